#' What are the classes, and who is in them?
#'
#' Fits latent classes with no random starts and no assumed distribution. They are numbered from 1,
#' largest first. Standard errors are large-sample sandwich estimates under the survey design,
#' intervals are at 95%, and both take the number of classes as known.
#'
#' @inheritParams mixrank
#' @param formula The items, as for [mixrank()]. Covariates go on the right, as in
#'   `cbind(a, b, c) ~ age + sex`; they are passed to [regress()], and do not move the classes.
#' @param n_classes From 1 to 50. By default, the number and the blocks that the checks of
#'   [mixrank()] arrive at.
#' @param missing As for [mixrank()]. `"fiml"` is full-information maximum likelihood.
#' @return A list of class `"mixrank_classes"`, which holds no rows and no reference to Python. Its
#'   fields include `n_classes`, `nobs`, `llf`, `aic`, `bic`, `entropy`, `notes`, `dropped`, `call`,
#'   `json` (for Python's `ClassResults.from_json()`) and these data frames:
#'
#' | Field | One row for each |
#' |---|---|
#' | `shares` | class |
#' | `profiles` | item, answer and class |
#' | `coefficients` | class and covariate, if the formula has any |
#' | `path` | number of classes fitted on the way, with its fit indices |
#' | `residuals` | pair of items, with its bivariate residual |
#' | `classification` | likeliest class, with the mean chance of each class |
#' @seealso [summary.mixrank_classes()], [predict.mixrank_classes()], [regress()],
#'   [plot.mixrank_classes()], [update.mixrank()].
#' @examplesIf mixrank_available()
#' classes <- fit_classes(~ Q1 + Q2 + Q3 + Q4 + Q5, lsat7, n_classes = 2, freq = count)
#' classes
#' head(augment(classes, lsat7))
#' @export
fit_classes <- function(formula = ~., data = NULL, n_classes = NULL, freq = NULL, weights = NULL,
                        strata = NULL, psu = NULL, design = NULL, subset = NULL, missing = "drop",
                        na_values = NULL) {
  given <- read_arguments(environment(), classes = TRUE)
  described <- call_python(
    "fit_classes",
    request = pack_request(given), n_classes = plain_argument(n_classes, "n_classes")
  )
  call <- fit_call("fit_classes", environment())
  classes <- new_classes(described, call, given$recipes)
  if (!has_own_covariates(given$formula)) {
    return(classes)
  }
  items <- c(given$items$read[given$items$items], given$items$computed)
  made <- covariate_matrix(
    classes, given$formula[[3L]], environment(given$formula), given$sample, items
  )
  formula <- c(made$formula, list(notes = made$notes))
  new_classes(apply_verb(classes, "with_covariates", made$sample, formula), call, given$recipes)
}
