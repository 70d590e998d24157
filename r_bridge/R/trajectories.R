#' Who follows which curve, or which regression?
#'
#' `fit_trajectories()` fits growth mixtures and group-based trajectories, from long or wide data.
#' `fit_regressions()` fits classes that have different regressions. Both give the same fit every
#' time. Their units are persons, so weights and design columns must be the same in all of a
#' person's rows.
#'
#' Python makes the columns of the formulas, so that the curves and new persons get the fitted
#' knots and levels. The terms may use R's operators, `I()`, `factor()`, `poly()`, `bs()`,
#' `scale()`, `log()`, `exp()` and `sqrt()`, and numbers from your workspace. `cr(age, df = 4)` is a
#' natural cubic spline. A factor is compared with its first level, unless it is written as in
#' `C(brand, contr.sum)`. Compute anything else as a column of the data.
#'
#' @inheritParams fit_classes
#' @param formula The response, and the terms whose effects differ by class, as in
#'   `score ~ age + I(age^2)`. A binomial response has two values, or is
#'   `cbind(successes, failures)`. For wide data give the response's columns, as in
#'   `~ y1 + y2 + y3`; or with `times`, a formula such as `cbind(y1, y2, y3) ~ time + sex`.
#' @param data A data frame or a survey design, with a row for each response, or for wide data a row
#'   for each person.
#' @param n_classes By default mixrank chooses it, and the fit says by which rule.
#' @param id The column of the person, given as `weights` is. Without it, each row of a regression
#'   is a person.
#' @param time The column of the time. By default it is the formula's first column that changes
#'   within persons.
#' @param times The time of each column of wide data, by default 0, 1, 2 and so on. Its term is
#'   called `time`.
#' @param degree Of the polynomial in time, for a list of columns.
#' @param shared Terms whose effects are the same in all classes, as in `~ sex`.
#' @param random The normal random effects: `NULL`, `~ 1`, `~ age` or other terms. With `"auto"`,
#'   BIC chooses among none, an intercept, and an intercept with a slope in time.
#' @param covariances,variances `"equal"` or `"varying"` between the classes: the covariances of the
#'   random effects; and the residual variance, the dispersion or the extra zeros.
#' @param by_time Whether each time has its own residual variance.
#' @param family `"normal"`, `"binomial"`, `"poisson"`, `"negative_binomial"` or `"zero_inflated"`.
#'   Only a normal response has random effects.
#' @param constraints Parameters that are held equal or fixed, by their names in [params()], as in
#'   `list(list("age[class 1]", 0))`. The summary tests them against the free model.
#' @param missing By default a person counts with their complete rows. `"drop"` leaves out the
#'   persons who have an incomplete one.
#' @return A list like that of [fit_classes()], of class `"mixrank_paths"`. Its `effects` has the
#'   coefficients, with no `class` where they are shared; `variances` has the other parameters; and
#'   `profiles` has the curves with their bands. `tidy()` returns the effects. See
#'   [predict.mixrank_paths()] for the persons' classes and the plots. [summary()], [glance()],
#'   [vcov()], [confint()], [augment()], [rename()], [regress()], [outcome()], [compare_classes()],
#'   [update()] and [report()] take the fit too.
#' @examplesIf mixrank_available()
#' chicks <- fit_trajectories(weight ~ Time, ChickWeight, 2, id = Chick, random = NULL)
#' tidy(chicks)
#' plot(chicks, data = ChickWeight)
#' @export
fit_trajectories <- function(formula, data = NULL, n_classes = NULL, id = NULL, time = NULL,
                             times = NULL, degree = 1, shared = NULL, random = "auto",
                             covariances = "equal", variances = "equal", by_time = FALSE,
                             family = "normal", freq = NULL, weights = NULL, strata = NULL,
                             psu = NULL, design = NULL, subset = NULL, missing = "fiml",
                             na_values = NULL, ..., starts = 0, constraints = NULL,
                             replicates = NULL, replicate_method = NULL, fay = NULL,
                             replicate_scale = NULL, calibration = NULL, fpc = NULL,
                             imputations = NULL) {
  check_arguments(..., .caller = "fit_trajectories")
  fit_paths(environment(), "fit_trajectories")
}

#' @rdname fit_trajectories
#' @export
fit_regressions <- function(formula, data = NULL, n_classes = NULL, id = NULL, shared = NULL,
                            family = "normal", variances = "equal", freq = NULL, weights = NULL,
                            strata = NULL, psu = NULL, design = NULL, subset = NULL,
                            missing = "fiml", na_values = NULL, ..., starts = 0, constraints = NULL,
                            replicates = NULL, replicate_method = NULL, fay = NULL,
                            replicate_scale = NULL, calibration = NULL, fpc = NULL,
                            imputations = NULL) {
  check_arguments(..., .caller = "fit_regressions")
  fit_paths(environment(), "fit_regressions")
}

# `frame` holds the arguments of the function that is named by `caller`.
fit_paths <- function(frame, caller) {
  inputs <- formula_and_data(frame)
  further <- intersect(c("shared", "random"), ls(frame))
  call <- fit_call(caller, frame)
  for (name in intersect(further, names(call))) { # A formula's environment may hold the data.
    call[name] <- list(bare(call[[name]]))
  }
  gather_terms <- function(formula, sample, na_values, ...) {
    for (name in further) {
      frame[[name]] <- regression_text(frame[[name]], sample$data)
    }
    text <- regression_text(formula, sample$data)
    chosen <- call_python(
      "select_paths",
      caller = caller, formula = text, options = model_options(frame, list(), get(caller)),
      names = as_utf8(names(sample$data), "A column name"), reserved = as_utf8(sample$reserved)
    )
    read <- with_names(as.list(sample$data), chosen$columns)
    if (length(coded <- names(Filter(function(x) !is.null(attr(x, "contrasts")), read))) > 0L) {
      refuse(
        quoted(coded), " has contrasts of its own, which this model does not read. Remove them, ",
        "and write C(x, contr.sum) or the like in the formula."
      )
    }
    list(
      formula = text, read = lapply(read, in_order), terms = names(read), na_values = na_values,
      responses = chosen$responses
    )
  }
  given <- read_arguments(frame, classes = TRUE, inputs, gather_terms)
  described <- call_python(
    "fit_paths",
    caller = caller, request = pack_request(given), responses = given$items$responses,
    options = model_options(frame, given, get(caller))
  )
  new_classes(described, call, given$recipes)
}

# A formula, or one side of it, in Python's syntax. Anything else is passed on as it is.
regression_text <- function(formula, data) {
  if (!is.language(formula)) {
    return(plain_argument(formula, "formula"))
  }
  sub("^~", "", term_text(formula, new_scope(data, environment(formula))))
}

term_text <- function(term, scope) {
  if (is.name(term)) {
    return(name_or_number(as.character(term), scope$data, scope$env))
  }
  if (!is.call(term)) {
    return(deparse1(term))
  }
  if (is_selection(term, scope$env)) {
    return(translate_operand(term, scope))
  }
  if (called(term) %in% c("|", "||")) {
    refuse("`", deparse1(term), "` is not read here. Give `id`, and `random` as in ~ age.")
  }
  call_text(called(term), vapply(as.list(term)[-1L], term_text, "", scope))
}

# A function or an operator, with the texts of its arguments.
call_text <- function(name, parts) {
  if (!grepl("^[A-Za-z.(]", name)) {
    sign <- if (name %in% c(":", "^")) name else paste0(" ", name, " ")
    return(paste0(if (length(parts) == 1L) name, paste(parts, collapse = sign)))
  }
  inside <- toString(paste0(sub("(.)$", "\\1=", names(parts)), parts))
  switch(name,
    "(" = paste0("(", inside, ")"),
    c = paste0("[", inside, "]"),
    paste0(sub("^(as[.])?factor$", "C", name), "(", inside, ")")
  )
}

# A name that is no column may stand for numbers of the workspace, such as a centre or knots.
name_or_number <- function(name, data, env) {
  value <- if (!name %in% names(data) && !is.null(env)) get0(name, env, mode = "numeric")
  if (length(value) == 0L || length(value) == nrow(data)) {
    return(if (name == ".") name else python_name(name))
  }
  numbers <- toString(sprintf("%.15g", value))
  sprintf(if (length(value) > 1L) "[%s]" else if (value < 0) "(%s)" else "%s", numbers)
}

# The arguments that fit the model again, but for those that describe the rows.
path_model <- function(model) {
  is_given <- !vapply(model, is.null, NA) | names(model) == "random"
  model[is_given & !names(model) %in% c("links", "kinds", key_arguments)]
}
