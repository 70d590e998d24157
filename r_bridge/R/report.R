#' Write a paper's methods, tables and figures
#'
#' Writes the count and its checks, the table of models, the classes, their classification,
#' covariates and outcomes, figures, a method section and its references, in APA style. It needs
#' Python.
#'
#' @inheritParams regress
#' @param path `.docx` gives a Word file, and `.html` one web page. The tables alone, with every
#'   number as a number, go to the sheets of `.xlsx`, one below the other to `.csv`, or each to a
#'   CSV file of its own in an existing folder. An earlier report is replaced, and any other file
#'   is refused.
#' @param ... What [mixrank()], [compare_classes()] and [fit_classes()] gave: at most one of each.
#'   Or what [fit_transitions()] gave. Trajectories and regressions count as fitted classes.
#' @param data The fitted data or design, which covariates and outcomes need.
#' @param outcomes As `column` of [outcome()]; or the `formula` of [regress_outcome()], with
#'   `adjust` as its `shared`; or a list of both.
#' @param items The items of the profile plot, from the top.
#' @param title Of the report.
#' @param complete With `data`, whether also to compute the count with its checks, and the table of
#'   models, where they are not among the results; and the tests of invariance.
#' @return The path, invisibly.
#' @examplesIf mixrank_available()
#' classes <- fit_classes(~ Q1 + Q2 + Q3 + Q4, lsat7, n_classes = 2, freq = count)
#' report(tempfile(fileext = ".xlsx"), classes, data = lsat7, covariates = ~Q5, complete = FALSE)
#' @export
report <- function(path, ..., data = NULL, covariates = NULL, reference = NULL, one_step = FALSE,
                   outcomes = NULL, adjust = NULL, items = NULL, title = NULL, complete = TRUE,
                   direct = NULL) {
  if (is.list(path)) {
    refuse("The file comes first, as in report(\"paper.docx\", classes, data = data).")
  }
  check_string(path, "path")
  read_bare_names(environment())
  write <- function(results, options = list()) {
    call_python("report", path = as_utf8(path.expand(path)), results = results, options = options)
  }
  write(list()) # The path is checked before the work starts.
  results <- results_by_kind(list(...))
  json <- lapply(results, `[[`, "json")
  fit <- if (is.null(results$classes)) results$models$fits[[1L]] else results$classes
  steps <- !vapply(list(covariates, outcomes), is.null, NA)
  if (any(steps) && any(is.null(results$classes), is.null(data))) {
    refuse("Covariates and outcomes need fitted classes and their rows. Pass a fit, and `data`.")
  }
  rows <- if (!is.null(data) && !is.null(fit)) fitted_rows(fit, data, user_frame(environment()))
  # What no step has taken goes on to Python, which says what it lacks.
  options <- list(items = items, title = title, complete = complete)
  of_covariates <- list(reference = reference, one_step = one_step, direct = direct)
  if (steps[[1L]]) {
    json$classes <- with_covariates(rows, "regressed", covariates, of_covariates, over = NULL)
    rows$classes$json <- json$classes
  } else {
    options <- c(options, of_covariates)
  }
  if (steps[[2L]]) {
    json$classes <- with_all_outcomes(rows, outcomes, adjust)
  } else if (!is.null(adjust)) {
    options$adjust <- TRUE
  }
  if (isTRUE(complete) && !is.null(rows)) {
    json <- completed(json, rows)
  }
  write(json, plain_options(options))
  invisible(path)
}

# The JSON of the classes with these outcomes, of which some may be regressions.
with_all_outcomes <- function(rows, outcomes, adjust) {
  outcomes <- if (is.list(outcomes)) outcomes else list(outcomes)
  is_model <- vapply(outcomes, is_two_sided, NA)
  if (!all(is_model)) {
    columns <- if (sum(!is_model) == 1L) outcomes[!is_model][[1L]] else unlist(outcomes[!is_model])
    rows$classes$json <- with_outcomes(rows, "compared", columns, adjust)
  }
  for (formula in outcomes[is_model]) {
    rows$classes$json <- with_outcome_model(rows, "modelled", formula, adjust)
  }
  rows$classes$json
}

# With the count, the table of models, the tests of invariance and the patterns, where they apply.
completed <- function(json, rows) {
  fit <- rows$classes
  sample <- pack_sample(rows$sample, c(rows$items, key_columns(fit, rows$sample$data, rows$env)))
  lacking <- c(count = "counted", models = "tabled")[setdiff(c("count", "models"), names(json))]
  if (inherits(fit, "mixrank_paths")) {
    lacking <- lacking[names(lacking) != "count"]
  }
  if (!inherits(fit, "mixrank_transitions")) {
    json <- c(json, lapply(lacking, function(verb) apply_verb(fit, verb, sample)))
  }
  if (!is.null(json$classes)) {
    fit$json <- json$classes
    json$classes <- apply_verb(fit, "tested", sample)
  }
  json
}

results_by_kind <- function(results) {
  classes <- c(count = "mixrank", models = "mixrank_comparison", classes = "mixrank_classes")
  given <- vapply(results, function(each) c(intersect(class(each), classes), "")[[1L]], "")
  if (length(results) == 0L || !all(given %in% classes) || anyDuplicated(given) > 0L) {
    refuse(
      "A report takes at most one result each of mixrank(), compare_classes() and fit_classes(). ",
      "Put the results after the path, and name the other arguments, as in data = data."
    )
  }
  stats::setNames(Map(as_fit, results, given), names(classes)[match(given, classes)])
}
