#' Relate fitted classes to other columns
#'
#' `regress()` explains the classes by covariates, with the multinomial logit. `predict_shares()`
#' gives the classes' shares over one covariate, with the others at their means, and
#' `plot_shares()` draws them. `outcome()` compares the classes on other columns, by the BCH method.
#' The profiles stay as they were fitted, and the standard errors include their uncertainty. All
#' need Python.
#'
#' @param classes Classes made by [fit_classes()]. Outcomes also take what [fit_transitions()] gave,
#'   and then use the last wave's classes.
#' @param covariates A formula such as `~ region * sex + poly(age, 2)`, column names with or without
#'   quotes, or one string in Python's syntax. The columns are those of [model.matrix()], without
#'   levels that have no rows. A factor, ordered or not, is compared with its first level unless it
#'   has [contrasts()].
#' @param column Columns' names with or without quotes, or a formula such as
#'   `~ income + factor(vote)`. Numbers give means, and factors and text give each answer's share.
#' @param data The fitted data or design, or a subgroup of them, with the further columns. The fit's
#'   `freq`, `weights`, `strata`, `psu` and `subset` are read from it again.
#' @param reference The class that the others are compared with, by number or name. The first by
#'   default.
#' @param one_step Whether to fit the profiles again with the covariates, as poLCA does. The
#'   coefficients then have that fit's `llf`, `n_params` and `shares` as attributes.
#' @param direct The names of items that the covariates also act on directly, alike in every class.
#'   `list(q3 = "age")` chooses the terms. It implies one step. The effects come in further rows,
#'   which have an `item` and a `level`, and no `class`.
#' @param over The name of the column to vary. The first of the covariates by default.
#' @param at Its values. A number gives way to the nearest that some row has. By default they are
#'   all its answers, or up to 25 numbers.
#' @param adjust Covariates, written as `covariates` are. The estimates are then those at their
#'   means, from a linear model whose slopes all classes share. The slopes follow in further rows,
#'   which have a `term` and no `class`.
#' @param pairwise Whether to give the difference of each pair of classes.
#' @param ... Arguments to [graphics::plot.default()]. `col` is by class.
#' @return A data frame with `estimate`, `std_error`, `conf_low` and `conf_high`. `regress()` has a
#'   row for each `class` and `term`, with the log odds, their `p_value`, the `odds_ratio` with its
#'   interval, and the Wald test of the whole term: `statistic`, `df`, `df_resid` (finite for an F)
#'   and `joint_p_value`. `predict_shares()` has one for each `value` and `class`, which
#'   `plot_shares()` returns invisibly. `outcome()` has one for each `level` and `class`, and for
#'   each `outcome` if there are several, with a test that all classes are alike. A pairwise row is
#'   `class` less `versus`, with `p_adjusted` by Holm's method. [tidy.mixrank_estimates()],
#'   `confint()`, `glance()`, `nobs()` and `ggplot2::autoplot()` take each of these tables.
#' @examplesIf mixrank_available()
#' classes <- fit_classes(~ Q1 + Q2 + Q3 + Q4, lsat7, n_classes = 2, freq = count)
#' regress(classes, ~Q5, lsat7)
#' predict_shares(classes, ~Q5, lsat7)
#' outcome(classes, "Q5", lsat7)
#' @export
regress <- function(classes, covariates, data = NULL, reference = NULL, one_step = FALSE,
                    direct = NULL) {
  rows <- step_rows(environment())
  options <- list(reference = reference, one_step = one_step, direct = direct)
  new_estimates(with_covariates(rows, "regress", covariates, options), "coefficients")
}

#' @rdname regress
#' @export
predict_shares <- function(classes, covariates, data = NULL, over = NULL, at = NULL,
                           one_step = FALSE) {
  rows <- step_rows(environment())
  new_estimates(shares_over(rows, covariates, over, at, one_step), "curve")
}

#' @rdname regress
#' @export
plot_shares <- function(classes, covariates, data = NULL, over = NULL, at = NULL,
                        one_step = FALSE, ...) {
  rows <- step_rows(environment())
  found <- shares_over(rows, covariates, over, at, one_step)
  draw_chart(found$figure, list(...))
  invisible(new_estimates(found, "curve"))
}

#' @rdname regress
#' @export
outcome <- function(classes, column, data = NULL, adjust = NULL, pairwise = FALSE) {
  rows <- step_rows(environment())
  if (is_two_sided(column)) {
    refuse("Give only the outcome, as in ~ income. For income ~ sex, call regress_outcome().")
  }
  found <- with_outcomes(rows, "outcome", column, adjust, list(pairwise = pairwise))
  new_estimates(found, "outcome")
}

#' Regress an outcome within each class
#'
#' Gives each class its own linear, logistic or Poisson regression, by the BCH method as Mplus has
#' it. The standard errors include the uncertainty of the classes. It needs Python.
#'
#' @inheritParams regress
#' @param formula The outcome and the terms whose effects differ by class, as in `income ~ sex`. The
#'   terms are as for [regress()].
#' @param shared A formula such as `~ age`, of further terms whose effects are the same in all
#'   classes.
#' @param family `"normal"`, `"binomial"` or `"poisson"`, or R's family with its usual link. By
#'   default an outcome with two values is binomial, for the log odds of the second; `Count(y)` is
#'   Poisson; and other numbers are normal.
#' @return A data frame with `class`, which is `NA` for a shared effect, `term`, `estimate`,
#'   `std_error`, `conf_low`, `conf_high`, `p_value` and `p_equal`: the Wald test that the whole
#'   term has the same effect in all classes. It has the methods of what [regress()] gives.
#' @examplesIf mixrank_available()
#' classes <- fit_classes(~ Q1 + Q2 + Q3, lsat7, n_classes = 2, freq = count)
#' regress_outcome(classes, Q5 ~ Q4, lsat7)
#' @export
regress_outcome <- function(classes, formula, data = NULL, shared = NULL, family = NULL) {
  rows <- step_rows(environment())
  found <- with_outcome_model(rows, "effects", formula, shared, family_name(family))
  found$basis$family <- found$family
  new_estimates(found, "effects")
}

#' The commonest patterns of answers
#'
#' Sets the commonest patterns of the categorical items' answers beside the counts that the classes
#' lead one to expect. It needs Python. The fit's `diagnostics` and `separation` need no data.
#'
#' @inheritParams regress
#' @param n The most patterns to list.
#' @return A data frame with each item's answer; the `observed` and `expected` counts, with weights
#'   scaled to a mean of 1; and the columns of [augment.mixrank_classes()]. A pattern with missing
#'   answers is expected among the rows that lack the same items.
#' @examplesIf mixrank_available()
#' patterns(fit_classes(~., lsat7, n_classes = 2, freq = count), lsat7, n = 5)
#' @export
patterns <- function(classes, data = NULL, n = 20) {
  rows <- step_rows(environment())
  options <- plain_options(list(n = n))
  apply_verb(rows$classes, "patterns", with_further(rows, list()), options = options)
}

# As `fitted_rows()`, for the function whose arguments are in `frame`.
step_rows <- function(frame) {
  rows <- fitted_rows(frame$classes, frame$data, user_frame(frame))
  read_bare_names(frame)
  rows
}

# The `classes`, with their `sample` and `items` in these data.
fitted_rows <- function(classes, data, env) {
  classes <- as_classes(classes)
  if (is.null(data)) {
    refuse("Fitted classes hold no rows. Give the fitted data as `data`.")
  }
  sample <- fitted_sample(classes, data, env)
  items <- item_columns(classes, sample$data, env)
  list(classes = classes, sample = sample, items = items, env = env)
}

shares_over <- function(rows, covariates, over, at, one_step) {
  check_string(over, "over")
  options <- list(over = over, at = at, one_step = one_step)
  with_covariates(rows, "shares", covariates, options, if (is.null(over)) TRUE else over, at)
}

with_covariates <- function(rows, verb, covariates, options, over = character(), at = NULL) {
  made <- covariate_columns(rows, covariates, regression_matrix, over, at)
  options <- plain_options(options)
  if (is.null(over) && is.null(made$formula$terms)) {
    options["over"] <- list(NULL) # Python then chooses the first few.
  }
  sample <- with_further(rows, made$columns)
  apply_verb(rows$classes, verb, sample, made$formula, options = options)
}

with_outcomes <- function(rows, verb, outcomes, adjust, options = list()) {
  made <- further_columns(rows, one_sided(outcomes))
  beside <- if (!is.null(adjust)) covariate_columns(rows, adjust, covariate_matrix)
  apply_outcomes(rows, verb, made, beside, options)
}

is_two_sided <- function(x) inherits(x, "formula") && length(x) == 3L

family_name <- function(family) {
  family <- if (is.function(family)) family() else family
  if (!inherits(family, "family")) {
    return(if (identical(family, "gaussian")) "normal" else family)
  }
  if (!paste(family$family, family$link) %in% usual_links) {
    refuse("`family` must be gaussian, binomial or poisson, with its usual link.")
  }
  family_name(family$family)
}

usual_links <- c("gaussian identity", "binomial logit", "poisson log")

# The classes' own terms and the shared ones are coded together, and Python is told the former too.
with_outcome_model <- function(rows, verb, formula, shared, family = NULL) {
  if (!is_two_sided(formula)) {
    refuse("Give the outcome and its terms as a formula, as in income ~ sex.")
  }
  own <- whole <- formula[-2L]
  if (!is.null(shared <- one_sided(shared))) {
    side <- if (is.character(shared)) joined_by("+", lapply(shared, as.name)) else shared[[2L]]
    labels <- lapply(list(own[[2L]], side), function(x) labels(terms_of(x, allowDotAsName = TRUE)))
    if (length(twice <- intersect(labels[[1L]], labels[[2L]])) > 0L) {
      refuse("The term ", quoted(twice), " is in the formula, and in `shared` too. Give it in one.")
    }
    whole[[2L]] <- call("+", own[[2L]], call("(", side))
  }
  coded <- function(terms) {
    if (length(all.vars(terms)) > 0L) covariate_columns(rows, terms, covariate_matrix)
  }
  made <- further_columns(rows, formula[-3L])
  beside <- coded(whole)
  first <- if (is.null(shared)) beside else suppressWarnings(coded(own))
  apply_outcomes(rows, verb, made, beside, list(family = family), own = first$formula)
}

apply_outcomes <- function(rows, verb, made, beside, options, ...) {
  if (length(both <- intersect(made$behind, beside$behind)) > 0L) {
    refuse(quoted(both), " is both an outcome and a covariate to adjust for. Use it as one.")
  }
  apply_verb(
    rows$classes, verb, with_further(rows, c(made$columns, beside$columns)),
    made$formula,
    adjust = beside$formula, options = plain_options(options), ...
  )
}

# The packed sample. Any groups or schools that the data have go along, for the standard errors.
with_further <- function(rows, columns) {
  columns <- c(rows$items[!names(rows$items) %in% names(columns)], columns)
  keys <- tryCatch(
    key_columns(rows$classes, rows$sample$data, rows$env),
    mixrank_error = function(error) NULL
  )
  pack_sample(rows$sample, c(columns, keys[!names(keys) %in% names(columns)]))
}

one_sided <- function(formula) {
  tryCatch(force(formula), error = function(error) {
    refuse("Name the columns, as in ~ age: ", conditionMessage(error))
  })
  if (inherits(formula, "formula") && length(formula) == 3L) {
    refuse("The classes are the left side already. Give only a right side, as in ~ age.")
  }
  formula
}

# What `make_matrix()` gives. A string in Python's syntax is left to Python.
covariate_columns <- function(rows, formula, make_matrix, ...) {
  formula <- one_sided(formula)
  names <- names(rows$sample$data)
  is_named <- is.character(formula) && length(formula) > 0L && all(formula %in% names)
  if (inherits(rows$classes, "mixrank_paths")) { # Only Python knows each person's rows.
    text <- if (is_named) joined_by("+", lapply(formula, as.name)) else formula
    return(further_columns(rows, regression_text(text, rows$sample$data)))
  }
  if (!is_named && !inherits(formula, "formula")) {
    return(further_columns(rows, formula))
  }
  side <- if (is_named) joined_by("+", lapply(formula, as.name)) else formula[[2L]]
  make_matrix(rows$classes, side, environment(formula), rows$sample, rows$items, ...)
}

further_columns <- function(rows, formula) {
  terms <- formula_columns(translate_formula(formula, rows$sample$data), rows$sample)
  items <- behind_items(rows$classes, rows$items)
  selection <- select_columns("select_further", terms, items = items)
  further <- gather_further(terms, selection$further, rows$classes$recipes$na_values)
  list(
    columns = c(further$read, further$computed), formula = selection$formula,
    behind = columns_behind_variable(list(sources = selection$further), terms)
  )
}

behind_items <- function(classes, items) {
  if (inherits(classes, "mixrank_paths")) { # A term may explain membership too.
    return(classes$responses)
  }
  as_utf8(c(names(items), unlist(lapply(classes$recipes$items, `[[`, "inputs"))))
}
