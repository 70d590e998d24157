#' Who moves between the classes?
#'
#' Fits latent classes at two or more waves, and the chances of moving between them. The classes
#' are numbered from the largest at the first wave.
#'
#' @inheritParams fit_classes
#' @param waves For wide data, a list with the items of each wave, as in
#'   `list(~ a1 + b1, ~ a2 + b2)`. They are paired by their names, or in order where the names say
#'   nothing, and go by the first wave's names. For long data, one formula. One item is enough from
#'   three waves on.
#' @param data A data frame with a row for each person, or for each person and wave.
#' @param n_classes From 1 to 20, or one such number for each wave. By default it is the least that
#'   the rank tests allow.
#' @param paired For wide data whose waves have different items: the columns that are one item, as
#'   in `list(c("a1", "a2"))`, or `FALSE` if there are none. Any other column is an item of its own.
#' @param id,time In long data, the columns of the person and the wave, given as `weights` is.
#'   Waves in words are put in the order of time. If that is not certain, number them, or give an
#'   ordered factor.
#' @param free The names of the items whose profiles may change from wave to wave, or `"all"`.
#' @param groups,within A column of the persons' observed groups, and one of their schools or
#'   clinics, which fall into latent types. Each group and each type has its own shares at the first
#'   wave, and its own transitions.
#' @param equal_transitions Whether all steps have one transition matrix.
#' @param covariates As in `~ age + sex`. The first wave's class and the moves are regressed on them
#'   in a second step. If one changes between the waves, each wave's value acts on its class.
#' @param varying For wide data, the columns of each covariate that changes, as in
#'   `list(stress = c("stress1", "stress2"))`. Its name is then used in `covariates`.
#' @param at The values of covariates at which to give the transitions, as in
#'   `list(age = c(20, 60))`. A name alone, as in `"sex"`, stands for all of a factor's levels.
#' @param missing As for [mixrank()]. By default everyone counts with the answers and the waves
#'   that they gave.
#' @return A list like that of [fit_classes()], of class `"mixrank_transitions"`. Its `shares` are
#'   the first wave's, `wave_shares` has all the waves', and `transitions` has the chance of going
#'   `from` a class at a `wave` `to` a class at the next. `coefficients` has the log odds of a move
#'   against staying, and with no `from`, those of the first wave's class. `path` has the rank tests
#'   and BIC, if they chose the number of classes. `transitions_at` has the transitions at the
#'   values `at`, with the other covariates at their means, and `wave_entropy` each wave's entropy.
#'
#'   `tidy()` returns the transitions. `predict()` returns a row for each person and wave, with the
#'   likeliest class and the chance of each. [summary()], [glance()], [augment()], [rename()],
#'   [params()], [vcov()], [simulate()], [invariance()], [predict_types()], [compare_classes()] and
#'   [report()] take the fit too. [outcome()] and [regress_outcome()] use the last wave's classes.
#' @examplesIf mixrank_available()
#' set.seed(1)
#' first <- rbinom(500, 1, 0.4)
#' second <- rbinom(500, 1, 0.1 + 0.7 * first)
#' answers <- function(class) replicate(3, rbinom(500, 1, 0.15 + 0.7 * class))
#' panel <- data.frame(answers(first), answers(second))
#' moves <- fit_transitions(list(names(panel)[1:3], names(panel)[4:6]), panel, n_classes = 2)
#' tidy(moves)
#' plot(moves)
#' @export
fit_transitions <- function(waves, data = NULL, n_classes = NULL, id = NULL, time = NULL,
                            free = NULL, equal_transitions = FALSE, covariates = NULL, freq = NULL,
                            weights = NULL, strata = NULL, psu = NULL, design = NULL,
                            subset = NULL, missing = "fiml", na_values = NULL, links = NULL,
                            density = NULL, variances = NULL, covariances = NULL, ratings = NULL,
                            ..., groups = NULL, within = NULL, n_types = NULL, traits = 0,
                            min_sd = NULL, starts = 0, counts = NULL, constraints = NULL,
                            paired = NULL, varying = NULL, at = NULL, replicates = NULL,
                            replicate_method = NULL, fay = NULL, replicate_scale = NULL,
                            calibration = NULL, fpc = NULL, imputations = NULL) {
  check_arguments(..., .caller = "fit_transitions")
  given <- read_waves(environment())
  further <- NULL
  if (!is.null(covariates)) {
    further <- wave_covariates(given, one_sided(covariates), as.list(varying))
    given$items$read[names(further$columns)] <- further$columns
  }
  described <- call_python(
    "fit_transitions",
    request = pack_request(given), later = given$later,
    covariates = further$formula, options = model_options(environment(), given, fit_transitions)
  )
  new_classes(described, transitions_call(environment()), given$recipes)
}

# What `read_arguments()` gives, with the columns of all waves and the `later` ones' formulas.
read_waves <- function(frame) {
  given <- first_two(frame)
  waves <- given$formula
  waves <- if (is.list(waves) && length(waves) > 0L) unname(waves) else list(waves)
  if (any(vapply(waves, function(wave) inherits(wave, "formula") && length(wave) == 3L, NA))) {
    refuse("A wave's formula has only a right side, as in ~ a + b. Give `covariates` apart.")
  }
  inputs <- list(formula = waves[[1L]], data = data_or_design(given$data, frame$design))
  given <- read_arguments(frame, classes = TRUE, inputs)
  given$later <- list()
  for (formula in waves[-1L]) {
    wave <- gather_items(formula, given$sample, given$na_values, TRUE)
    given$later <- c(given$later, list(wave$formula))
    given["na_values"] <- given$recipes["na_values"] <- list(wave$na_values)
    given$sample$notes <- c(given$sample$notes, wave$notes)
    for (part in c("read", "computed")) {
      given$items[[part]][names(wave[[part]])] <- wave[[part]]
    }
    given$items$items <- union(given$items$items, wave$items)
    given$recipes$items <- c(given$recipes$items, wave$recipes)
  }
  given
}

# As `further_columns()`. Only Python has the column that a `varying` name stands for, so it
# computes all the terms then.
wave_covariates <- function(given, formula, varying) {
  items <- c(given$items$read[given$items$items], given$items$computed)
  rows <- list(classes = given, sample = given$sample, items = items)
  data <- given$sample$data
  added <- setdiff(names(varying), names(data))
  rows$sample$data[added] <- NA
  if (length(varying) > 0L) {
    formula <- regression_text(formula, rows$sample$data)
  }
  further <- further_columns(rows, formula)
  by_wave <- lapply(as.list(data)[intersect(unlist(varying), names(data))], in_order)
  further$columns[c(added, names(by_wave))] <- NULL
  further$columns <- c(further$columns, by_wave)
  further
}
