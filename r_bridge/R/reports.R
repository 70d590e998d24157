#' Reports of a fit
#'
#' These read what is stored in the fit, so they need no Python unless the level is not 0.95.
#'
#' @param x,object,fit A fit made by [mixrank()]; for `format()`, its summary.
#' @param full Whether to add the details: the checks, the tests, the data and the guarantees.
#' @param type The markup of the summary.
#' @param level,conf.level The confidence level. A summary at another level than 0.95 has a
#'   further section, with the lower bound and the intervals at that level.
#' @param conf.int Accepted as in broom; the intervals are always there.
#' @param row.names,optional,... Not used. `summary()`, `tidy()` and `glance()` warn of them.
#' @return `summary()` returns the report, which prints as text and which `format()` turns
#'   into one string. `tidy()` and `as.data.frame()` return a data frame with one row for each
#'   number of classes, and `glance()` one with a single row; the columns are those of Python's
#'   mixrank. `tidy()` adds broom's: `estimate`, `conf.low` and `conf.high` are of the singular
#'   value, which has no `std.error`, and `p.value` tests that there are at most so many classes.
#'   `nobs()` returns the number of respondents used. `methods_sentence()` returns a
#'   description of the analysis for a paper. In a knitr document that becomes HTML or LaTeX, a
#'   summary is set as tables.
#' @examplesIf mixrank_available()
#' fit <- mixrank(~., lsat7, freq = count)
#' summary(fit)
#' tidy(fit)
#' glance(fit)
#' methods_sentence(fit)
#' writeLines(format(summary(fit), "latex"))
#' @export
summary.mixrank <- function(object, level = 0.95, ..., full = FALSE) {
  warn_unused(...)
  structure(statement(object, summary_field(object, full), level), class = "summary.mixrank")
}

#' @rdname summary.mixrank
#' @export
format.summary.mixrank <- function(x, type = c("text", "html", "latex"), ...) {
  x[[one_choice(type, c("text", "html", "latex"), "type")]]
}

#' @export
print.summary.mixrank <- function(x, ...) {
  writeLines(format(x))
  invisible(x)
}

#' @rdname summary.mixrank
#' @export
print.mixrank <- function(x, ...) {
  fit <- as_fit(x)
  writeLines(c(
    wrapped(fit[["checks"]]$text),
    wrapped(paste0(
      if (is.null(fit[["checks"]])) "mixrank" else "For independent items", ": at least ",
      count_classes(fit$n_components), " (method \"", fit$method, "\", ", count_rows(fit), ")"
    )),
    lost_rows_line(fit),
    if (fit$at_ceiling) "That is the most these items can show, so there may be more.",
    note_lines(fit),
    "See summary() for the evidence and the lower confidence bound."
  ))
  invisible(x)
}

wrapped <- function(lines) strwrap(lines, width = 80L, exdent = 2L)

count_classes <- function(n) paste(n, if (n == 1L) "class" else "classes")

count_rows <- function(fit) {
  paste(format(fit$nobs, big.mark = ",", scientific = FALSE), c(fit[["units"]], "rows")[[1L]])
}

lost_rows_line <- function(fit) {
  # Python has its own sentence, with a remedy, if many rows had missing answers.
  many <- fit[["lost_rows"]]
  dropped <- fit[["dropped"]]
  dropped <- dropped[dropped > 0 & (is.null(many) | names(dropped) != "missing answers")]
  counts <- function(rows) format(rows, big.mark = ",", scientific = FALSE, trim = TRUE)
  others <- if (length(dropped) > 0L) {
    paste0(
      counts(sum(dropped)), if (!is.null(many)) " more",
      if (sum(dropped) == 1) " row was" else " rows were",
      " dropped (", paste0(names(dropped), ": ", counts(dropped), collapse = "; "), ")"
    )
  }
  wrapped(paste0(c(many, others), ".", recycle0 = TRUE))
}

note_lines <- function(fit) wrapped(paste("Note:", fit$notes, recycle0 = TRUE))

#' @rdname summary.mixrank
#' @export
tidy.mixrank <- function(x, conf.int = TRUE, conf.level = 0.95, ...) { # nolint: object_name.
  warn_unused(...)
  table <- as_fit(x)$tidy
  bounds <- statement(x, "conf_int", conf.level)
  result_frame(cbind(table[setdiff(names(table), broom_names)],
    term = paste0("singular value[", table$classes, "]"), estimate = table$singular_value,
    std.error = NA_real_, p.value = table$p_value, conf.low = bounds$lower[table$classes],
    conf.high = bounds$upper[table$classes]
  ))
}

#' @rdname summary.mixrank
#' @export
glance.mixrank <- function(x, ...) {
  warn_unused(...)
  as_fit(x)$glance
}

#' @rdname summary.mixrank
#' @export
as.data.frame.mixrank <- function(x, row.names = NULL, # nolint: object_name.
                                  optional = FALSE, ...) {
  as.data.frame(as_fit(x)$tidy)
}

#' @rdname summary.mixrank
#' @importFrom stats nobs
#' @export
nobs.mixrank <- function(object, ...) as_fit(object)$nobs

#' @rdname summary.mixrank
#' @export
methods_sentence <- function(fit) as_fit(fit)$methods_sentence
