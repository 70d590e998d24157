#' Compare fits by their likelihood
#'
#' `anova()` sets each fit against the one before it. There is a chi-square p-value only where that
#' distribution holds in large samples: the two have the same number of classes, one is the other
#' with more links, freer ratings, freer variances or covariances, groups, free items or unequal
#' transitions, and there are no survey design and no imputations. Elsewhere the heading says what
#' to use. The fits must be of the same data. It needs Python.
#'
#' One fit with covariates gives the Wald test of each term. A table made by [compare_classes()]
#' gives its tests of the number of classes, and needs no Python.
#'
#' @param object,... Fits made by [fit_classes()] or [fit_transitions()], or one table of models.
#' @return A data frame of class `"anova"`.
#' @examplesIf mixrank_available()
#' plain <- fit_classes(~., lsat7, n_classes = 2, freq = count)
#' anova(plain, update(plain, links = list(c("Q2", "Q3"))))
#' @importFrom stats anova
#' @export
anova.mixrank_classes <- function(object, ...) {
  others <- list(...)
  # The test is chosen for the user, who may have named glm's from habit.
  if (isTRUE(others[["test"]] %in% c("Chisq", "LRT"))) {
    others[["test"]] <- NULL
  }
  fits <- lapply(unname(c(list(object), others)), as_classes)
  found <- call_python("anova", jsons = lapply(fits, `[[`, "json"))
  table <- found$table
  if (length(fits) > 1L) {
    names(table) <- c("Classes", "npar", "logLik", "AIC", "BIC", "LR stat", "Df", "Pr(>Chisq)")
    return(as_anova(table, "Likelihood ratios, each against the model above", found$reasons))
  }
  row.names(table) <- table$term
  table <- if (any(is.finite(table$df_resid))) {
    stats::setNames(table[-1L], c("F", "Df", "Den Df", "Pr(>F)"))
  } else {
    stats::setNames(table[c("statistic", "df", "p_value")], c("Chisq", "Df", "Pr(>Chisq)"))
  }
  as_anova(table, "Wald tests of each term, given all the others")
}

#' @rdname anova.mixrank_classes
#' @export
anova.mixrank_comparison <- function(object, ...) {
  warn_unused(...)
  table <- as_comparison(object)$tidy
  if (!is.null(table[["model"]])) {
    row.names(table) <- paste0(table$model, ": ", table$n_classes)
  }
  shown <- c(
    Classes = "n_classes", npar = "n_params", logLik = "llf", AIC = "aic", BIC = "bic",
    "Pr(VLMR)" = "vlmr_p", "Pr(bootstrap)" = "blrt_p", "Pr(rank)" = "rank_p"
  )
  shown <- shown[shown %in% names(Filter(function(column) !all(is.na(column)), table))]
  as_anova(stats::setNames(table[shown], names(shown)), "Tests against one class fewer")
}

as_anova <- function(table, title, notes = NULL) {
  heading <- c(title, strwrap(notes, 80L, exdent = 2L), "")
  structure(table, heading = heading, class = c("anova", "data.frame"))
}
