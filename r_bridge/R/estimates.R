# What regress(), outcome() and predict_shares() return: a data frame that tidy() can read.

# `found$basis` comes from mixrank/r/replies.py. It is kept by term, so rows may be reordered.
new_estimates <- function(found, component) {
  table <- found$table
  basis <- c(found$basis, list(component = component, term = row_terms(table, component)))
  table <- do.call(structure, c(list(table), found$attributes))
  structure(table, basis = basis, class = c("mixrank_estimates", frame_classes))
}

#' @export
`[.mixrank_estimates` <- function(x, ...) {
  part <- NextMethod()
  if (!is.data.frame(part)) {
    return(part)
  }
  if (identical(names(part), names(x)) && !is.null(attr(part, "basis"))) part else plain_table(part)
}

#' @export
as.data.frame.mixrank_estimates <- function(x, ...) as.data.frame(plain_table(x), ...)

plain_table <- function(table) structure(table, basis = NULL, class = frame_classes)

basis_of <- function(table) {
  if (is.null(attr(table, "basis")) || !all(c("class", estimate_columns) %in% names(table))) {
    refuse("This table has lost some of its parts. Give it as regress() or outcome() made it.")
  }
  attr(table, "basis")
}

estimate_columns <- c("estimate", "std_error", "conf_low", "conf_high")

#' @rdname tidy.mixrank_classes
#' @export
tidy.mixrank_estimates <- function(x, conf.int = TRUE, conf.level = 0.95, # nolint: object_name.
                                   ..., exponentiate = FALSE, effects = NULL, parametric = NULL) {
  warn_unused(...)
  basis <- basis_of(x)
  check_flag(exponentiate, "exponentiate")
  if (exponentiate && basis$component != "coefficients" && !any(basis$family != "normal")) {
    refuse_exponentiate()
  }
  table <- plain_table(x)
  terms <- row_terms(table, basis$component)
  if (!is_stored_level(conf.level)) {
    at <- match(terms, basis$term)
    if (anyNA(at)) {
      refuse("This table has rows that were added or renamed. Tidy it first, and change it then.")
    }
    rows <- c(table[estimate_columns], list(df = basis$df[at], size = basis$size[at]))
    bounds <- call_python("intervals", level = plain_argument(conf.level, "level"), table = rows)
    table[names(bounds)] <- bounds
    if (basis$component == "coefficients") {
      table[c("odds_ratio_low", "odds_ratio_high")] <- lapply(bounds, exp)
    }
  }
  if (exponentiate && basis$component == "effects") {
    ratios <- c("estimate", "conf.low", "conf.high")
    table <- with_broom(table, terms, is_tested = TRUE)
    return(replace(table, ratios, exp(table[ratios])))
  }
  with_broom(table, terms, exponentiate, basis$component == "effects")
}

#' @export
plot.mixrank_estimates <- function(x, ...) {
  refuse("Draw this table with ggplot2::autoplot(), or shares over a covariate with plot_shares().")
}

#' @export
glance.mixrank_estimates <- function(x, ...) {
  warn_unused(...)
  basis <- basis_of(x)
  df <- interval_df(basis$design_df)
  result_frame(data.frame(n_classes = basis$n_classes, nobs = basis$nobs, df.residual = df))
}

#' @export
nobs.mixrank_estimates <- function(object, ...) basis_of(object)$nobs

#' @export
df.residual.mixrank_estimates <- function(object, ...) {
  basis <- basis_of(object)
  complete_df(basis$design_df, basis$nobs, length(basis$term))
}

# Without a design the intervals are normal.
interval_df <- function(design_df) if (is.na(design_df)) Inf else design_df

# The degrees of freedom of complete data, which mice::pool() needs to be finite.
complete_df <- function(design_df, nobs, parameters) {
  if (is.na(design_df)) max(nobs - parameters, 1) else design_df
}
