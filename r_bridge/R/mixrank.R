#' How many latent classes does a sample contain?
#'
#' `mixrank()` estimates the number of classes within which the items are independent, and says
#' how sure that is. Every answer is an "at least": data cannot rule out classes that are too
#' small or too alike to show. `compare()` gives every method's answer on the same sample.
#'
#' @section Formulas:
#' | Form | Meaning |
#' |---|---|
#' | `~ a + b + c`, `cbind(a, b, c) ~ 1` | items |
#' | `~ . - id` | every column but `id` and those that describe the design |
#' | `starts_with("Q")`, `ends_with()`, `contains()`, `matches()` | selections; case matters |
#' | `all_of(names)`, `any_of(names)` | the columns named in a character vector |
#' | `everything()`, `num_range()`, `last_col()`, `where()`, `!` | as in tidyselect |
#' | `options(x)`, `choice(a, b, c)` | an item for each option in a cell; one item from several |
#' | `a:b` | a block: one item, whose columns may depend on each other within a class |
#' | `factor(x)`, `ordered(x)`, `as.numeric(x)` | nominal, ordinal, continuous |
#' | `Count(x)` | a count, whose distribution is `counts` in [fit_classes()] |
#' | `log(x)`, `cut(x, 3)`, `I(x > 0)` | any other call gives one item |
#'
#' Selections take `ignore.case = TRUE`, and the patterns of `matches()` are Python's.
#' `~ a + b | c + d` tests that split of the items only. Without a marker, factors and text are
#' nominal, ordered factors are ordinal, and the type of a number is inferred from its values.
#' Text that is a customary rating scale is ordinal too. Blank text is missing, but `"NA"` and a
#' level from [addNA()] are answers. `summary(full = TRUE)` shows each item's type. A dot also
#' leaves out the columns behind computed weights, and any multiple of a design's weights.
#'
#' @section Checks:
#' The default method also looks for items that depend on each other within classes, and for a
#' continuous trait in place of classes. `fit$checks` has `n_components`, the number to work with;
#' `verdict`, which is `"classes"`, `"trait"` or `"unclear"`; `n_traits`; `blocks`, a list of the
#' columns that it joined; `formula`, a string with those blocks, for [update.mixrank()]; and
#' `specification`, the arguments of [fit_classes()] for the model that they chose. It is `NULL`
#' without the checks.
#'
#' @section Survey designs:
#' A design supplies its weights, strata and first-stage PSUs. With a design, or any of `weights`,
#' `strata` and `psu`, a subset is a subpopulation: rows outside it keep their place in the design.
#' `subset(design, ...)` gives the same estimate and p-values. Its held-out bound can differ,
#' because it forgets the PSUs that it empties.
#'
#' Replicate weights, calibration, raking, post-stratification and a finite population enter the
#' variances as they do in the survey package, and the imputations of a design are pooled. Designs
#' with two phases or a database are refused. PSUs that were drawn by size are treated as drawn with
#' replacement, and the fit's notes say so. They also say when a calibration is left out, because it
#' is within PSUs, is sparse or has over 500 totals, and when a finite population is, because it has
#' stages other than the PSUs and their rows.
#'
#' @param formula The items: a formula, a vector of column names, or one string in the syntax of
#'   Python's mixrank. The data may come first instead, as in `data |> mixrank(~ a + b)`.
#' @param data A data frame, a matrix with one row a respondent, a [table] of counts, or a survey
#'   design. Imputations come as a list of data frames, or as mice's `mids`, or from mitools.
#'   Value labels and user-missing codes from haven are honoured. The columns in use may have 2 GiB.
#' @param method `"calibrated"` tests each number of classes in turn, at a large-sample level.
#'   `"svt"` is the cautious threshold rule of Kwon and Mbakop (2021). `"ks"` is the rank test or
#'   information criteria of Kasahara and Shimotsu (2014).
#' @param freq How many respondents each row stands for: a bare column name, a string, a
#'   one-sided formula, or an expression with one value a row.
#' @param weights,strata,psu Sampling weights, strata and primary sampling units, written like
#'   `freq`.
#' @param design A design from `survey::svydesign()` or `survey::svrepdesign()`, in place of `data`.
#' @param replicates The columns of whole replicate weights, as in `~ starts_with("repw")`.
#' @param replicate_method How they were made: `"jk1"`, `"jkn"`, `"brr"`, `"fay"`, `"sdr"` or
#'   `"bootstrap"`.
#' @param fay Fay's coefficient, such as 0.5 in PISA.
#' @param replicate_scale What multiplies each replicate's squared deviation, in place of the
#'   method's own number.
#' @param calibration The variables whose totals the weights match, as in `~ sex:region + income`.
#' @param fpc For a finite population, the column with each stratum's number of PSUs, or the
#'   fraction drawn. A second column has the same for the rows of each PSU.
#' @param imputations The column that numbers stacked imputations, written like `freq`. One named
#'   like `.imp` is found by itself, and so are ids that repeat, which become `psu`. `FALSE`, here
#'   or as `psu`, says that the rows are unrelated.
#' @param subset A condition on the columns, or row numbers. `NA` counts as `FALSE`.
#' @param by A column, written like `freq`, for each of whose values `compare()` makes its table.
#'   Items are coded alike in all groups, and each group is a subpopulation of the design.
#' @param missing What to do with missing answers: use the answers that a row has (`"fiml"`, or
#'   `"pairwise"`), `"drop"` the row, `"raise"` an error, or count them as an answer (`"category"`).
#' @param na_values Codes that mean "no answer": `c(98, 99)` for every item, or
#'   `list(age = 999)` by column. Plain ones, such as 99 after a scale or "Refused", need no
#'   listing; `character()` keeps those as answers.
#' @param ... Options of the method, as in Python. `"calibrated"`: `alpha` (a number or
#'   `"auto"`), and `checks = FALSE` to skip the checks.
#'   `"svt"`: `delta`, `kernel`, `bandwidth` (a number, or numbers named by column),
#'   `threshold`, `search`. `"ks"`: `criterion`, `bins`, `combine`, `alpha`.
#' @return `mixrank()` returns a list of class `"mixrank"`. It holds no rows and no reference to
#'   Python, so [saveRDS()] keeps it whole. Its fields include `n_components` (the estimate),
#'   `checks` (the recommended model, with its own `n_components`),
#'   `nobs`, `ceiling` (the most classes these items can show), `at_ceiling`, `notes`, `dropped`
#'   (rows, by reason), `singular_values`, `tail_norms`, `threshold`, `pvalues` (named by m, for
#'   "at most m classes"), the data frames `items` and `splits`, `call`, and `json`, which
#'   Python's `MixRankResults.from_json()` reads.
#'
#'   `compare()` returns a data frame with one row for each method, with its default options, and
#'   for each criterion of `"ks"`. With `by` it has these for each group, which comes first.
#'
#'   Errors have class `"mixrank_error"`, and warnings `"mixrank_warning"`.
#' @references Kwon, C. and Mbakop, E. (2021). Estimation of the number of components of
#'   nonparametric multivariate finite mixture models. *The Annals of Statistics*.
#'
#'   Kasahara, H. and Shimotsu, K. (2014). Non-parametric identification and estimation of the
#'   number of components in multivariate mixtures. *Journal of the Royal Statistical Society B*.
#' @seealso [summary.mixrank()], [lower_bound()], [plot.mixrank()], [update.mixrank()],
#'   [fit_classes()], [power_study()], [mixrank_setup()].
#' @examplesIf mixrank_available()
#' fit <- mixrank(~ Q1 + Q2 + Q3 + Q4 + Q5, data = lsat7, freq = count)
#' summary(fit)
#'
#' # A table of counts, by the threshold rule
#' mixrank(occupationalStatus, method = "svt")
#'
#' # Petal length and width go together within a species, so they form a block
#' mixrank(~ Sepal.Width + Petal.Length:Petal.Width, iris, subset = Species != "setosa")
#'
#' compare(~., lsat7, freq = count)
#' @export
mixrank <- function(formula = ~., data = NULL, method = "calibrated", freq = NULL, weights = NULL,
                    strata = NULL, psu = NULL, design = NULL, subset = NULL, missing = "fiml",
                    na_values = NULL, ...,
                    replicates = NULL,
                    replicate_method = NULL, fay = NULL, replicate_scale = NULL,
                    calibration = NULL, fpc = NULL, imputations = NULL) {
  check_arguments(..., .caller = "mixrank")
  given <- read_arguments(environment())
  options <- plain_options(list(method = method, ...))
  described <- call_python("estimate", request = pack_request(given), options = options)
  new_fit(described, fit_call("mixrank", environment(), list(...)), given$items$calls)
}
