#' The model behind fitted classes
#'
#' `params()` gives the free parameters as a named vector: the shares and the chances, less the
#' first of each set, and then those of links and traits. It is what `coef()` is for other models;
#' here `coef()` is the data frame of the covariates' coefficients. `vcov()` gives the parameters'
#' sandwich covariance under the survey design, and `simulate()` draws independent rows from the
#' fitted model. These two need Python.
#'
#' @param object What [fit_classes()] or [fit_transitions()] gave. Of transitions, `simulate()`
#'   draws persons who answer at every wave, in the fitted layout and without covariates.
#' @param nsim,nobs The number of rows to draw, under either name. By default, as many as were
#'   fitted.
#' @param seed A whole number. By default it comes from R's generator, so [set.seed()] works.
#' @param ... Not used, with a warning.
#' @return `vcov()` returns a matrix, to single precision. `simulate()` returns a data frame with a
#'   column for each column of an item. A continuous item takes one of a few fitted quantiles within
#'   its bin.
#' @examplesIf mixrank_available()
#' classes <- fit_classes(~., lsat7, n_classes = 2, freq = count)
#' cbind(estimate = params(classes), std_error = sqrt(diag(vcov(classes))))
#' simulate(classes, 5, seed = 1)
#' @importFrom stats vcov
#' @export
vcov.mixrank_classes <- function(object, ...) {
  warn_unused(...)
  table <- ask_python(as_classes(object), "cov_params")
  matrix(unlist(table[-1L]), nrow(table), dimnames = list(table[[1L]], table[[1L]]))
}

#' @rdname vcov.mixrank_classes
#' @export
params <- function(object) saved_or_asked(as_classes(object), "params", named_vector)

#' @rdname vcov.mixrank_classes
#' @importFrom stats simulate
#' @export
simulate.mixrank_classes <- function(object, nsim = object$nobs, seed = NULL, nobs = nsim, ...) {
  warn_unused(...)
  if (is.null(seed)) {
    seed <- sample.int(.Machine$integer.max, 1L)
  }
  as.data.frame(ask_python(as_classes(object), "simulate", nobs = nobs, seed = seed))
}
