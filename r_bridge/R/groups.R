#' Are the classes the same in all groups, or at all waves?
#'
#' `invariance()` fits nested models and tests each against the next freer one, and tests each item
#' that is not free. The tests are large-sample, and allow for the survey design. `predict_types()`
#' says which type each school is of. Both need Python.
#'
#' @param classes What [fit_classes()] gave with `groups`, or [fit_transitions()]. For
#'   `predict_types()`, what either gave with `within`.
#' @param data The fitted data or design. `predict_types()` also takes new schools.
#' @return `invariance()` returns a list of two data frames. `models` has each `model` with its fit
#'   and a likelihood-ratio test against the row above. `items` has a score test for each `item`,
#'   with `p_adjusted` by Holm's method. `predict_types()` returns a row for each school, with its
#'   likeliest `type` and its chance of each.
#' @examplesIf mixrank_available()
#' classes <- fit_classes(~ Q1 + Q2 + Q3 + Q4, lsat7, n_classes = 2, freq = count, groups = Q5)
#' classes$group_shares
#' invariance(classes, lsat7)
#' @export
invariance <- function(classes, data = NULL) {
  rows <- fitted_rows(classes, data, user_frame(environment()))
  columns <- c(rows$items, key_columns(classes, rows$sample$data, rows$env))
  apply_verb(classes, "invariance", pack_sample(rows$sample, columns))
}

#' @rdname invariance
#' @export
predict_types <- function(classes, data = NULL) {
  rows <- rows_to_classify(classes, rows_of(data, "data"), user_frame(environment()))
  apply_verb(classes, "predict_types", rows)
}
