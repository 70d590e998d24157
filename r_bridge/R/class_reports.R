#' Reports of fitted classes
#'
#' These read what is stored in the fit, so they need no Python.
#'
#' @param x,object Classes made by [fit_classes()].
#' @param level The confidence level of the summary, which can only be 0.95. For others, see
#'   [tidy.mixrank_classes()] and [confint.mixrank_classes()].
#' @param full Whether to add the details: the data, the classification, the residuals and the
#'   smaller fits.
#' @param row.names,optional,... Not used. `summary()` and `glance()` warn of them.
#' @return `summary()` returns the report, as [summary.mixrank()] does. `as.data.frame()`
#'   returns the profiles, and `glance()` the fit in one row. `logLik()` returns the log-likelihood,
#'   with weights scaled to a mean of 1 and continuous items in bins, so that [AIC()] and [BIC()]
#'   work. `df.residual()` returns the degrees of freedom of the survey design, and without one
#'   the respondents less the parameters, though the intervals are then normal, so that
#'   `glance()` has `Inf`.
#' @examplesIf mixrank_available()
#' classes <- fit_classes(~., lsat7, n_classes = 2, freq = count)
#' summary(classes)
#' glance(classes)
#' BIC(classes)
#' @export
summary.mixrank_classes <- function(object, level = 0.95, ..., full = FALSE) {
  warn_unused(...)
  structure(at_level(object, level)[[summary_field(object, full)]], class = "summary.mixrank")
}

at_level <- function(classes, level) {
  if (!isTRUE(all.equal(level, as_classes(classes)$level))) {
    refuse(
      "The summary of fitted classes is at the level ", classes$level, " only. Use confint() ",
      "with `level`, or tidy() with `conf.level`."
    )
  }
  classes
}

#' @rdname summary.mixrank_classes
#' @export
print.mixrank_classes <- function(x, ...) {
  classes <- as_classes(x)
  writeLines(c(
    heading_lines(classes, share_list(classes$shares, classes[["names"]])),
    lost_rows_line(classes),
    wrapped(classes[["reasons"]]),
    structure_lines(classes),
    note_lines(classes),
    "See summary() for the profiles, and augment() for who is in each class."
  ))
  invisible(x)
}

#' @rdname summary.mixrank_classes
#' @export
glance.mixrank_classes <- function(x, ...) {
  warn_unused(...)
  row <- as_classes(x)$glance
  df <- interval_df(row$design_df)
  result_frame(cbind(row[names(row) != "llf"], logLik = x$llf, df.residual = df))
}

#' @rdname summary.mixrank_classes
#' @export
as.data.frame.mixrank_classes <- function(x, row.names = NULL, # nolint: object_name.
                                          optional = FALSE, ...) {
  as.data.frame(as_classes(x)$profiles)
}

#' @rdname summary.mixrank_classes
#' @export
nobs.mixrank_classes <- function(object, ...) as_classes(object)$nobs

#' @rdname summary.mixrank_classes
#' @importFrom stats df.residual
#' @export
df.residual.mixrank_classes <- function(object, ...) {
  classes <- as_classes(object)
  complete_df(classes$glance$design_df, classes$nobs, classes$glance$n_params)
}

#' @rdname summary.mixrank_classes
#' @importFrom stats logLik
#' @export
logLik.mixrank_classes <- function(object, ...) {
  warn_unused(...)
  classes <- as_classes(object)
  structure(classes$llf, df = classes$glance$n_params, nobs = classes$nobs, class = "logLik")
}
