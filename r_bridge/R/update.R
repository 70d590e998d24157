#' Fit again with changes
#'
#' A fit keeps its call, but no rows and no environment. `update()` therefore looks for the data,
#' and for any other variable in the call, where `update()` is called.
#'
#' @param object,x A fit made by [mixrank()], [fit_classes()] or [fit_transitions()].
#' @param formula. A new formula, in which a dot stands for that side of the old one. After
#'   `cbind(a, b, c) ~ 1`, the right side of fitted classes is their covariates. Transitions take
#'   none: give `waves` or `covariates` by name.
#' @param ... Arguments to add or replace; `NULL` takes one away. `formula()` uses none.
#' @param evaluate `FALSE` returns the new call instead of its result.
#' @return `update()` returns the new fit. `formula()` returns the formula as it was written; a
#'   string in Python's syntax stays a string, so that nothing in it is run as R.
#' @examplesIf mixrank_available()
#' fit <- mixrank(~ Q1 + Q2 + Q3 + Q4 + Q5, lsat7, freq = count)
#' formula(update(fit, ~ . - Q5, method = "svt"))
#' @importFrom stats update
#' @export
update.mixrank <- function(object, formula., ..., evaluate = TRUE) { # nolint: object_name.
  env <- user_frame(environment())
  call <- stored_call(object)
  changes <- as.list(substitute(list(...)))[-1L]
  if (length(changes) > 0L && (is.null(names(changes)) || !all(nzchar(names(changes))))) {
    refuse("The changes must be named, as in update(fit, method = \"svt\").")
  }
  if (!missing(formula.)) {
    if (inherits(object, "mixrank_transitions")) {
      refuse("Transitions have several formulas. Name the new ones, as `waves` or `covariates`.")
    }
    call$formula <- updated_formula(call$formula, formula., inherits(object, "mixrank"))
  }
  replaced <- c(names(changes), if (any(data_arguments %in% names(changes))) data_arguments)
  call <- call[!names(call) %in% replaced]
  lost <- Filter(function(argument) not_kept %in% all.names(argument), as.list(call))
  if (length(lost) > 0L) {
    refuse(
      "The fit was given the values of `", names(lost)[[1L]], "`, and keeps no rows. ",
      "Give `", names(lost)[[1L]], "` again."
    )
  }
  if (!evaluate) {
    return(as.call(c(as.list(call), changes)))
  }
  # Passed on as dots, the changes still see the variables of the place where they were written.
  refit <- as.function(c(formals(function(...) NULL), as.call(c(as.list(call), quote(...)))), env)
  refit(...)
}

#' @rdname update.mixrank
#' @export
update.mixrank_classes <- update.mixrank

#' @rdname update.mixrank
#' @importFrom stats formula
#' @export
formula.mixrank <- function(x, ...) {
  warn_unused(...)
  name <- if (inherits(x, "mixrank_transitions")) "waves" else "formula"
  eval(stored_call(x)[[name]], user_frame(environment()))
}

#' @rdname update.mixrank
#' @export
formula.mixrank_classes <- formula.mixrank

data_arguments <- c("data", "design")
not_kept <- "(not kept)"

# The call to keep. What describes the rows is kept as written, and the rest as its value.
fit_call <- function(name, frame, options = list()) {
  given <- setdiff(names(call_of(frame)$arguments), c("", "...", "formula"))
  by_row <- about_rows(given)
  formula <- formula_and_data(frame)$formula
  if (is.character(formula) && length(formula) > 1L) {
    formula <- call("~", Reduce(function(a, b) call("+", a, b), lapply(formula, as.name)))
  }
  as.call(c(
    call("::", quote(mixrank), as.name(name)),
    list(formula = structure(bare(formula), computed = attr(formula, "computed"))),
    rows_as_written(by_row, frame), mget(setdiff(given, by_row), frame), options
  ))
}

rows_as_written <- function(arguments, frame) {
  expressions <- lapply(stats::setNames(nm = arguments), written, frame)
  if (is_data_first(frame)) {
    expressions$data <- written(first_argument(frame), frame)
  }
  # The dot of magrittr's pipe will stand for something else, if for anything.
  is_piped <- names(expressions) %in% data_arguments & vapply(expressions, identical, NA, quote(.))
  replace(lapply(expressions, without_rows), is_piped, list(as.name(not_kept)))
}

about_rows <- function(arguments) {
  of_rows <- c(data_arguments, role_arguments, names(weighting_roles), key_arguments)
  intersect(arguments, c(of_rows, "subset", "start"))
}

# As `fit_call()`. A formula is kept without its environment.
transitions_call <- function(frame) {
  given <- setdiff(names(call_of(frame)$arguments), c("", "..."))
  by_row <- about_rows(given)
  unbound <- function(value) if (inherits(value, "formula")) bare(value) else value
  values <- lapply(mget(setdiff(given, by_row), frame), unbound)
  if (is_data_first(frame)) {
    values[[first_argument(frame)]] <- unbound(first_two(frame)$formula)
  }
  if (is.list(values$waves)) {
    values$waves <- as.call(c(quote(list), lapply(values$waves, unbound)))
  }
  as.call(c(quote(mixrank::fit_transitions), values, rows_as_written(by_row, frame)))
}

# do.call() puts the values themselves in a call, and a formula's environment holds more.
without_rows <- function(expression) {
  if (is.call(expression) && called(expression) != "function") {
    return(as.call(lapply(as.list(bare(expression)), without_rows)))
  }
  small <- is.null(expression) || is.atomic(expression) && length(expression) == 1L
  if (is.language(expression) || small) expression else as.name(not_kept)
}

stored_call <- function(fit) {
  fit <- if (inherits(fit, "mixrank_classes")) as_classes(fit) else as_fit(fit)
  if (is.null(fit[["call"]])) {
    refuse(
      "This fit keeps no call, because it was made in Python or by an earlier version. ",
      "Make it again in R."
    )
  }
  fit[["call"]]
}

# stats::update.formula() would rewrite blocks, splits and selections as a regression's terms.
updated_formula <- function(old, new, counts_only) {
  if (!inherits(new, "formula")) {
    if (!is.character(new)) {
      refuse("The second argument must be a formula. Name other changes, as in data = other.")
    }
    return(new)
  }
  if (is.character(old)) {
    if (!"." %in% all.vars(new)) {
      return(new)
    }
    refuse("The old formula is a string, so a dot cannot stand for it. Give the whole formula.")
  }
  fill <- function(side, with) {
    if (identical(side, quote(.))) {
      return(with)
    }
    do.call(substitute, list(side, list(. = if (is.call(with)) call("(", with) else with)))
  }
  items <- old[[2L]]
  covariates <- if (length(old) == 3L) old[[3L]] else 1
  sides <- if (length(new) == 3L) {
    list(fill(new[[2L]], items), fill(new[[3L]], covariates))
  } else if (length(old) == 2L || counts_only) {
    list(fill(new[[2L]], items))
  } else {
    list(items, fill(new[[2L]], covariates))
  }
  stats::as.formula(as.call(c(quote(`~`), sides)), environment(new))
}
