# The right side of a regression formula, in the terms that Python's formulas have.

expand_covariates <- function(side) {
  operators <- c("+", "-", ":", "*", "/", "^", "%in%", "(")
  expand <- function(term, removed = FALSE) {
    name <- called(term)
    if (name == "offset" || is.numeric(term) && (term == 0) != removed) {
      refuse(
        "The regression always has an intercept and no offset, so it cannot take `",
        deparse1(side), "`. Leave that part out."
      )
    }
    if (name %in% c("*", "^")) {
      return(call("(", crossed_terms(term)))
    }
    if (name %in% c("/", "%in%")) {
      refuse(
        "Nested covariates such as `", deparse1(term), "` are not supported. ",
        "Write the products with `:`, or a ratio inside I()."
      )
    }
    for (at in if (name %in% operators) seq_along(term)[-1L]) {
      term[[at]] <- expand(term[[at]], xor(removed, name == "-" && at == length(term)))
    }
    term
  }
  expand(side)
}

# a * b as a + b + a:b, by R's own rules.
crossed_terms <- function(term) {
  labels <- tryCatch(
    attr(stats::terms(stats::as.formula(call("~", term))), "term.labels"),
    error = function(error) NULL
  )
  if (length(labels) == 0L || called(term) == "^" && !is.call(term[[2L]])) {
    refuse(
      "`", deparse1(term), "` does not cross covariates. ",
      "Name the columns to cross, or put arithmetic inside I()."
    )
  }
  str2lang(paste(labels, collapse = " + "))
}
