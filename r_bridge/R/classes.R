#' What are the classes, and who is in them?
#'
#' Fits latent classes, the same every time. They are numbered from 1, largest first. Standard
#' errors are large-sample sandwich estimates under the survey design, and take the number
#' of classes as known.
#'
#' @inheritParams mixrank
#' @param formula The items, as for [mixrank()]. Covariates go on the right, as in
#'   `cbind(a, b, c) ~ age + sex`; they are passed to [regress()], and do not move the classes.
#' @param n_classes From 1 to 50. By default, the whole model is the one that the checks of
#'   [mixrank()] choose.
#' @param links Items that are associated within classes, as in `list(c("a", "b"), c("c", "d"))`. A
#'   pair of ordered items gets a trend, with one parameter a class, and any other a free table. A
#'   name chooses the kind, as in `list(table = c("a", "b"), trend = c("c", "d"))`.
#' @param traits How many normal traits there are within the classes, from 0 to 8.
#' @param start Classes fitted to some of the same items. This fit starts from them, and keeps their
#'   number, their order and their names.
#' @param starts How many random starts to run to convergence besides the search, up to 10,000. They
#'   have a fixed seed. The best fit is kept, and the summary says how many of them reached it.
#' @param constraints Parameters that are held equal or fixed, by their names in [params()], as in
#'   `list(c("a=1[class 2]", "b=1[class 2]"), list("c=1[class 1]", 0))`. The classes take the order
#'   in which these fit best, unless there is a `start`, whose own constraints are the default. The
#'   summary tests them against the free model.
#' @param density Of the continuous items within classes. `"histogram"` assumes no shape. `"normal"`
#'   and `"t"`, which has long tails, are latent profile models. Those take a rating or a sum
#'   score as a measurement too, unless it is marked `ordered()`. By default, or with `"auto"`,
#'   mixrank chooses the density and its form; but with `links`, `traits` or `ratings` it takes
#'   histograms, and with `start` that fit's model.
#' @param variances,covariances Of a profile model, as in tidyLPA: `"equal"` or `"varying"`, and for
#'   the covariances `"zero"`, the default. The variances are equal unless the covariances vary.
#'   Either alone implies `density = "normal"`.
#' @param min_sd No class of a profile model is narrower, in any direction, than this share of the
#'   items' standard deviations. None is ever narrower than their rounding.
#' @param ratings With `"ordinal"`, classes differ on an ordered item by one shift, and not by a
#'   `"free"` chance for each answer.
#' @param counts The distribution of the items marked `Count(x)`: `"poisson"`, the default,
#'   `"negative_binomial"` or `"zero_inflated"`.
#' @param groups A column of observed groups, each with its own shares of the same classes. It is
#'   given as `weights` is. See [invariance()].
#' @param free The names of the items whose profiles differ between the groups too, or `"all"`.
#' @param within A column of schools or clinics. They fall into latent types, which differ in their
#'   shares of the classes. Each is a PSU, unless the design has larger ones. With `groups` too,
#'   each group has its own shares in each type.
#' @param n_types The number of those types. By default it is the least that the rank tests allow.
#' @param missing As for [mixrank()]. `"fiml"` is full-information maximum likelihood.
#' @param ... Not used. Another program's keyword, such as `nclass`, gets its translation.
#' @return A list of class `"mixrank_classes"`, which holds no rows and no reference to Python. Its
#'   fields include `n_classes`, `nobs`, `llf`, `n_params`, `aic`, `bic`, `entropy`, `notes`,
#'   `dropped`, `call`, `params` (see [vcov.mixrank_classes()]), `specification` (the arguments, but
#'   for the data, that fit this model again through [do.call()]), `json` (for Python's
#'   `ClassResults.from_json()`) and these data frames:
#'
#' | Field | One row for each |
#' |---|---|
#' | `shares` | class, with its prevalence |
#' | `profiles` | item, answer and class, with the item-response probability |
#' | `coefficients` | class and covariate, if the formula has any |
#' | `path` | number of classes fitted on the way, with its fit indices |
#' | `residuals` | pair of items, with its bivariate residual, a sign of local dependence |
#' | `classification` | likeliest class, with the mean posterior probability of each class |
#' | `group_shares` | group, type of school or both, and class |
#' | `types` | type, with its share of the schools |
#' | `type_path` | number of types fitted, with its BIC and the rank test of one fewer |
#' | `tree` | merge of the two classes that are most often confused |
#' @seealso [summary.mixrank_classes()], [predict.mixrank_classes()], [regress()],
#'   [plot.mixrank_classes()], [update.mixrank()], [compare_classes()], [rename()], [report()].
#' @examplesIf mixrank_available()
#' classes <- fit_classes(~ Q1 + Q2 + Q3 + Q4 + Q5, lsat7, n_classes = 2, freq = count)
#' classes
#' head(augment(classes, lsat7))
#' @export
fit_classes <- function(formula = ~., data = NULL, n_classes = NULL, freq = NULL, weights = NULL,
                        strata = NULL, psu = NULL, design = NULL, subset = NULL, missing = "fiml",
                        na_values = NULL, links = NULL, traits = 0, start = NULL, density = NULL,
                        variances = NULL, covariances = NULL, min_sd = NULL, ratings = NULL,
                        groups = NULL, free = NULL, within = NULL, n_types = NULL, ...,
                        starts = 0, counts = NULL, constraints = NULL, replicates = NULL,
                        replicate_method = NULL, fay = NULL, replicate_scale = NULL,
                        calibration = NULL, fpc = NULL, imputations = NULL) {
  check_arguments(..., .caller = "fit_classes")
  given <- read_arguments(environment(), classes = TRUE)
  options <- model_options(environment(), given, fit_classes)
  options$start <- if (!is.null(start)) as_classes(start)$json
  described <- call_python("fit_classes", request = pack_request(given), options = options)
  call <- fit_call("fit_classes", environment())
  classes <- new_classes(described, call, given$recipes, given$items$calls)
  if (!has_own_covariates(given$formula)) {
    return(classes)
  }
  items <- c(given$items$read[given$items$items], given$items$computed)
  made <- regression_matrix(
    classes, given$formula[[3L]], environment(given$formula), given$sample, items
  )
  keys <- given$items$read[unlist(given$keys)]
  sample <- pack_sample(given$sample, c(items, made$columns, keys))
  described <- apply_verb(classes, "with_covariates", sample, made$formula)
  new_classes(described, call, given$recipes, given$items$calls)
}

# Every argument of the `caller`, whose `frame` this is, goes to Python under its own name, but for
# those that describe the rows.
model_options <- function(frame, given, caller) {
  arguments <- names(formals(caller))
  apart <- c(about_rows(arguments), weighting_options, "missing", "na_values", "...")
  values <- mget(setdiff(arguments, c(apart, "formula", "waves", "links", "covariates")), frame)
  links <- if ("links" %in% arguments) list(links = pack_links(frame$links))
  c(Map(plain_argument, values, names(values)), links, given$keys)
}

pack_links <- function(links) {
  if (length(links) == 0L) {
    return(NULL)
  }
  if (!is.list(links)) {
    links <- list(links)
  }
  is_link <- function(items) is.character(items) && is.null(dim(items)) && length(items) > 1L
  if (is.data.frame(links) || !all(vapply(links, is_link, NA))) {
    refuse("`links` must be a list of pairs of items, as in list(c(\"a\", \"b\")).")
  }
  kinds <- if (is.null(names(links))) "" else names(links)
  unname(Map(function(items, kind) list(items = bare(items), kind = kind), links, kinds))
}
