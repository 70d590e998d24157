#' Fitted classes in poLCA's shapes
#'
#' For scripts that read the fields of a poLCA fit. The result has the class `"poLCA"`, so that
#' package's `print()`, `plot()`, `poLCA.entropy()` and `poLCA.table()` take it. It needs Python and
#' the data, which it finds as [fitted.mixrank_classes()] does.
#'
#' @param classes Classes made by [fit_classes()], of categorical items that are independent within
#'   the classes, with no groups or schools.
#' @param data The fitted data or design.
#' @return A list with these fields. A row with a `freq` is repeated so many times.
#'
#' | Field | Content |
#' |---|---|
#' | `probs`, `probs.se` | for each item, a matrix of classes by answers |
#' | `P`, `P.se` | the classes' shares |
#' | `posterior`, `predclass`, `y` | for each row used: its chances, its class, its answers from 1 |
#' | `llik`, `aic`, `bic`, `npar`, `resid.df` | the fit |
#' | `N`, `Nobs` | the rows used, and those with every answer |
#' | `predcell`, `Gsq`, `Chisq` | the complete patterns' observed and expected counts |
#' | `coeff`, `coeff.se` | the log odds against class 1, or `NA` without covariates |
#'
#' The standard errors are sandwich estimates. The coefficients are those of two steps, so the
#' other fields do not depend on the covariates. With weights the observed counts are weighted, and
#' `Gsq` and `Chisq` are not chi-square. `coeff.V` is `NA`, and `numiter` is 0, as neither is kept.
#' @examplesIf mixrank_available()
#' lc <- as_polca(fit_classes(~., lsat7, n_classes = 2, freq = count))
#' lc$probs$Q1
#' lc$Gsq
#' @export
as_polca <- function(classes, data = NULL) {
  check_polca(as_classes(classes))
  used <- used_rows(classes, data, user_frame(environment()))
  probs <- polca_matrices(classes$profiles, "estimate")
  shares <- classes$shares$estimate
  each <- rep(seq_along(used$counts), used$counts)
  answers <- lapply(used$answers[names(probs)], function(codes) replace(codes, codes < 1L, NA))
  posterior <- unname(used$posterior[each, , drop = FALSE])
  npar <- classes$glance$n_params
  fields <- list(
    llik = classes$llf, attempts = classes$llf, probs.start = unname(lapply(probs, unname)),
    probs = probs, probs.se = lapply(polca_matrices(classes$profiles, "std_error"), unname),
    P = shares, P.se = classes$shares$std_error,
    posterior = posterior, predclass = max.col(posterior, "first"),
    numiter = 0, maxiter = Inf, probs.start.ok = TRUE, eflag = !classes$glance$converged,
    npar = npar, aic = classes$aic, bic = classes$bic,
    y = list2DF(lapply(answers, `[`, each)), x = data.frame(X.Intercept. = rep(1, length(each))),
    N = classes$nobs, Nobs = sum(used$counts[stats::complete.cases(list2DF(answers))]),
    resid.df = min(classes$nobs, prod(vapply(probs, ncol, 0L)) - 1) - npar,
    call = classes[["call"]]
  )
  masses <- used$masses * classes$nobs / sum(used$masses)
  cells <- polca_cells(list2DF(answers), masses, probs, shares)
  structure(c(fields, cells, polca_coefficients(classes[["coefficients"]])), class = "poLCA")
}

check_polca <- function(classes) {
  model <- classes[["specification"]]
  found <- c(
    "groups, schools or waves" = any(c("group_shares", "transitions") %in% names(classes)),
    "trajectories or regressions" = inherits(classes, "mixrank_paths"),
    "count items" = !is.null(model$counts),
    "continuous items" = all(summaries %in% classes$profiles$level),
    "links or traits" = length(model$links) > 0L || isTRUE(model$traits > 0L),
    "blocks" = classes$glance$n_items < length(unique(classes$profiles$item))
  )
  if (any(found)) {
    refuse(
      "poLCA's fields cannot hold a model with ", names(which(found))[[1L]], ". Use tidy(), ",
      "fitted() and glance(), or fit categorical items with `n_classes` alone."
    )
  }
}

polca_matrices <- function(profiles, column) {
  lapply(split(profiles, factor(profiles$item, unique(profiles$item))), function(rows) {
    levels <- unique(rows$level)
    class <- as.integer(rows$class)
    is_number <- !anyNA(suppressWarnings(as.numeric(levels)))
    values <- matrix(NA_real_, max(class), length(levels), dimnames = list(
      paste0("class ", seq_len(max(class)), ": "),
      if (is_number) paste0("Pr(", levels, ")") else levels
    ))
    replace(values, cbind(class, match(rows$level, levels)), rows[[column]])
  })
}

polca_cells <- function(answers, masses, probs, shares) {
  complete <- which(stats::complete.cases(answers))
  if (length(complete) == 0L) {
    return(list(predcell = NA, Gsq = NA, Chisq = NA))
  }
  complete <- complete[do.call(order, unname(answers[complete, ]))]
  is_new <- !duplicated(answers[complete, ])
  cells <- answers[complete[is_new], ]
  observed <- as.vector(rowsum(masses[complete], cumsum(is_new)))
  given_class <- Reduce(`*`, Map(function(p, codes) p[, codes, drop = FALSE], probs, cells))
  expected <- sum(observed) * as.vector(shares %*% given_class)
  list(
    predcell = data.frame(
      cells, observed = observed, expected = round(expected, 3L),
      row.names = NULL, check.names = FALSE
    ),
    Gsq = 2 * sum(observed * log(observed / expected)),
    # A pattern that nobody gave adds its expected count.
    Chisq = sum((observed - expected)^2 / expected) + sum(observed) - sum(expected)
  )
}

polca_coefficients <- function(table) {
  if (is.null(table)) {
    return(list(coeff = NA, coeff.se = NA, coeff.V = NA))
  }
  terms <- sub("^Intercept$", "(Intercept)", unique(table$term))
  by_class <- function(values) matrix(values, length(terms), dimnames = list(terms, NULL))
  list(coeff = by_class(table$estimate), coeff.se = by_class(table$std_error), coeff.V = NA)
}

# Not `x`, `y` or `time`, which other packages try on any model.
polca_fields <- c(
  "probs", "probs.se", "probs.start", "P", "P.se", "posterior", "predclass", "predcell", "llik",
  "Gsq", "Chisq", "npar", "resid.df", "N", "Nobs", "coeff", "coeff.se", "coeff.V", "numiter",
  "attempts", "eflag"
)

# A warning and no error, since a program may tell the two kinds of fit apart by is.null().
field_or_hint <- function(fit, name, remedy) {
  value <- .subset2(fit, name, exact = FALSE)
  if (is.null(value) && name %in% polca_fields) {
    caution("`$", name, "` is a field of poLCA's, and is NULL here. Use ", remedy, "$", name, ".")
  } else if (is.null(value) && name == "pprob") {
    caution("`$pprob` is a field of lcmm's, and is NULL here. Use fitted(fit) or augment().")
  }
  value
}

#' @export
`$.mixrank_classes` <- function(x, name) field_or_hint(x, name, "as_polca(fit)")

#' @export
`$.mixrank` <- function(x, name) field_or_hint(x, name, "as_polca(fit_classes(...))")

#' @export
`$.mixrank_comparison` <- function(x, name) field_or_hint(x, name, "as_polca(table$fits[[k]])")
