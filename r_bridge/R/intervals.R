#' Confidence intervals for fitted classes
#'
#' A share or a chance has a score interval, which stays between 0 and 1, and any other estimate
#' has Wald's. Under a survey design both use Student's t. At 0.95 they are the intervals of the
#' fit's tables. Python is needed for the parameters, and for other levels.
#'
#' @param object Classes made by [fit_classes()] or [fit_transitions()], or what [regress()],
#'   [outcome()] or [predict_shares()] gave.
#' @param parm Which rows, by name or position; all by default.
#' @param level The confidence level.
#' @param component A table, as for [tidy.mixrank_classes()]. By default the rows are the [params()]
#'   of classes, and the transitions of waves.
#' @param ... Not used, with a warning.
#' @return A matrix with the lower and the upper bound of each row.
#' @examplesIf mixrank_available()
#' classes <- fit_classes(~., lsat7, n_classes = 2, freq = count)
#' confint(classes, level = 0.9)
#' confint(classes, component = "shares")
#' @export
confint.mixrank_classes <- function(object, parm, level = 0.95, ..., component = NULL) {
  warn_unused(...)
  if (!is.null(component) || inherits(object, "mixrank_transitions")) {
    table <- tidy(object, conf.level = level, component = component)
    return(bounds_matrix(table[c("term", "conf.low", "conf.high")], parm, level))
  }
  bounds_matrix(ask_python(as_classes(object), "conf_int", level = level), parm, level)
}

#' @rdname confint.mixrank_classes
#' @export
confint.mixrank_estimates <- function(object, parm, level = 0.95, ...) {
  warn_unused(...)
  bounds_matrix(tidy(object, conf.level = level)[c("term", "conf.low", "conf.high")], parm, level)
}

# `table` has the names, the lower bounds and the upper bounds.
bounds_matrix <- function(table, parm, level) {
  tails <- format(50 * (1 + c(-level, level)), trim = TRUE, scientific = FALSE, digits = 3L)
  bounds <- cbind(table[[2L]], table[[3L]])
  dimnames(bounds) <- list(table[[1L]], paste(tails, "%"))
  if (missing(parm)) {
    return(bounds)
  }
  tryCatch(bounds[parm, , drop = FALSE], error = function(error) {
    refuse(
      "`parm` names a row that is not there. Give positions up to ", nrow(bounds),
      ", or names such as ", quoted(utils::head(rownames(bounds), 2L)), "."
    )
  })
}
