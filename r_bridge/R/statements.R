#' How sure a fit is
#'
#' For independent rows `lower_bound()` holds at any sample size; with a survey design it is
#' approximate. The other statements rest on Kwon and Mbakop's theorem, whatever the method of the
#' fit, and also take the bandwidths as fixed in advance.
#'
#' At the default level and method, `lower_bound()`, `confint()` and `detectable()` read what is
#' stored in the fit. Other levels and methods, and `required_nobs()`, need Python.
#'
#' @param fit,object A fit made by [mixrank()].
#' @param level The confidence level.
#' @param method `"held_out"` for e-values on held-out rows, or `"theorem"`. The default is the
#'   theorem after `method = "svt"`, and held out otherwise. Choose before looking.
#' @param parm Which singular values, by position or row name; all by default.
#' @param strength A singular value, on the scale of `confint()`.
#' @param ... Not used, with a warning.
#' @return `lower_bound()`: a number of classes that the population has at least.
#'
#'   `confint()`: a matrix of `lower` and `upper` bounds that hold for all singular values at once.
#'
#'   `detectable()`: the singular value above which the theorem's bound has counted every component.
#'
#'   `required_nobs()`: the sample size that would reveal a component of that strength.
#' @examplesIf mixrank_available()
#' fit <- mixrank(occupationalStatus)
#' lower_bound(fit)
#' lower_bound(fit, level = 0.99)
#' confint(fit, 1:3)
#' detectable(fit)
#' required_nobs(fit, strength = 0.02)
#' @export
lower_bound <- function(fit, level = 0.95, method = NULL) {
  if (is.null(method)) {
    return(statement(fit, "lower_bound", level))
  }
  ask_python(as_fit(fit), "lower_bound", level = level, method = method)
}

#' @rdname lower_bound
#' @importFrom stats confint
#' @export
confint.mixrank <- function(object, parm, level = 0.95, ...) {
  warn_unused(...)
  table <- statement(object, "conf_int", level)
  bounds <- cbind(lower = table$lower, upper = table$upper)
  rownames(bounds) <- seq_len(nrow(bounds))
  if (missing(parm)) bounds else bounds[parm, , drop = FALSE]
}

#' @rdname lower_bound
#' @export
detectable <- function(fit, level = 0.95) statement(fit, "detectable", level)

#' @rdname lower_bound
#' @export
required_nobs <- function(fit, strength, level = 0.95) {
  ask_python(as_fit(fit), "required_nobs", strength = strength, level = level)
}
