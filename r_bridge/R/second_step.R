#' Relate fitted classes to other columns
#'
#' `regress()` explains the classes by covariates, with the two-step multinomial logit.
#' `outcome()` compares the classes on one column, by the BCH method. The profiles stay as they
#' were fitted, and the standard errors include their uncertainty. Both need Python.
#'
#' @param classes Classes made by [fit_classes()].
#' @param covariates A formula such as `~ region * sex + poly(age, 2)`, column names, or one string
#'   in Python's syntax. The columns are those of [model.matrix()], without levels that have no
#'   rows. A factor, ordered or not, is compared with its first level unless it has [contrasts()].
#' @param column A column's name, or a formula with one term. Numbers give means, and factors and
#'   text give the share of each answer.
#' @param data The fitted data or design, or a subgroup of them, with the further columns. The fit's
#' `freq`, `weights`,
#'   `strata`, `psu` and `subset` are read from it again.
#' @return A data frame with `estimate`, `std_error`, `conf_low`, `conf_high` and `p_value`.
#'   `regress()` has a row for each `class` and `term`, with the log odds against class 1.
#'   `outcome()` has one for each `level` and `class`, and its p-value tests that all classes are
#'   alike.
#' @examplesIf mixrank_available()
#' classes <- fit_classes(~ Q1 + Q2 + Q3 + Q4, lsat7, n_classes = 2, freq = count)
#' regress(classes, ~Q5, lsat7)
#' outcome(classes, "Q5", lsat7)
#' @export
regress <- function(classes, covariates, data = NULL) {
  second_step(classes, "regress", covariates, data, user_frame(environment()))
}

#' @rdname regress
#' @export
outcome <- function(classes, column, data = NULL) {
  second_step(classes, "outcome", column, data, user_frame(environment()))
}

second_step <- function(classes, verb, formula, data, env) {
  classes <- as_classes(classes)
  if (is.null(data)) {
    refuse("Fitted classes hold no rows. Give the fitted data as `data`.")
  }
  tryCatch(force(formula), error = function(error) {
    refuse("Name the columns in quotes or in a formula, as in ~ age: ", conditionMessage(error))
  })
  if (inherits(formula, "formula") && length(formula) == 3L) {
    refuse("The classes are the left side already. Give only a right side, as in ~ age.")
  }
  sample <- fitted_sample(classes, data, env)
  items <- item_columns(classes, sample$data, env)
  is_named <- is.character(formula) && length(formula) > 0L && all(formula %in% names(sample$data))
  if (verb == "regress" && (is_named || inherits(formula, "formula"))) {
    side <- if (is_named) joined_by("+", lapply(formula, as.name)) else formula[[2L]]
    made <- covariate_matrix(classes, side, environment(formula), sample, items)
    return(apply_classes(classes, verb, made$sample, made$formula))
  }
  terms <- formula_columns(translate_formula(formula, sample$data), sample)
  selection <- select_columns("select_further", terms, items = behind_items(classes, items))
  further <- gather_further(terms, selection$further, classes$recipes$na_values)
  columns <- c(items, further$read, further$computed)
  apply_classes(classes, verb, pack_sample(sample, columns), selection$formula)
}

behind_items <- function(classes, items) {
  as_utf8(c(names(items), unlist(lapply(classes$recipes$items, `[[`, "inputs"))))
}
