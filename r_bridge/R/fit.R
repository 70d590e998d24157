# A fit is a plain list. Saved fits must open for ever: to change what a field means, raise
# `fit_format` and read the older fits in migrations.R.

fit_format <- 1L

# `described` comes from mixrank/r/replies.py.
# `computed` holds the calls behind the items that R computed.
new_fit <- function(described, call = NULL, computed = NULL) {
  fields <- unpack_fields(described)
  fields$call <- call
  if (!is.null(fields$checks)) {
    fields$checks$blocks <- as.list(fields$checks$blocks)
    fields$checks$formula <- with_computed(fields$checks$formula, computed)
    fields$checks$specification <- unpack_model(fields$checks$specification, computed)
  }
  fields["pvalues"] <- list(named_vector(fields$pvalues))
  structure(c(list(format_version = fit_format), fields), class = "mixrank")
}

new_classes <- function(described, call = NULL, recipes = NULL, computed = NULL) {
  fields <- Filter(Negate(is.null), unpack_fields(described))
  given <- if (is.null(call)) c(fields$roles, fields$keys, fields["missing"]) else as.list(call)
  of_rows <- c(role_arguments, key_arguments, "subset", "missing", "na_values")
  of_rows <- c(of_rows, names(weighting_roles), weighting_options)
  has_waves <- !is.null(fields[["transitions"]])
  has_paths <- !is.null(fields[["effects"]])
  fields$specification <- if (!has_waves) {
    model <- fields$specification
    model <- if (has_paths) path_model(model) else unpack_model(model, computed)
    c(model, given[intersect(names(given), of_rows)])
  }
  fields$params <- named_vector(fields[["params"]])
  fields$wave_entropy <- named_vector(fields[["wave_entropy"]])
  if (!is.null(fields[["coefficients"]][["basis"]])) {
    fields$coefficients <- new_estimates(fields$coefficients, "coefficients")
  }
  fields$call <- call
  fields$recipes <- recipes
  class <- c("mixrank_transitions"[has_waves], "mixrank_paths"[has_paths], "mixrank_classes")
  structure(c(list(format_version = fit_format), fields), class = class)
}

with_computed <- function(formula, computed) {
  structure(formula, computed = if (length(computed) > 0L) computed)
}

# The arguments of fit_classes() but for those that describe the rows.
unpack_model <- function(model, computed) {
  first <- list(
    formula = with_computed(model$formula, computed), n_classes = model$n_classes,
    links = if (length(model$links) > 0L) stats::setNames(model$links, model$kinds),
    traits = model$traits
  )
  c(first, model[setdiff(names(model), c(names(first), "kinds", key_arguments))])
}

unpack_fields <- function(fields) {
  fields$dropped <- vapply(fields$dropped, as.double, 0)
  fields
}

# A pandas Series comes as a table of its names and its values.
named_vector <- function(series) if (!is.null(series)) stats::setNames(series$value, series$name)

# For a result that was made in Python, and so has no call.
new_result <- function(described) {
  described <- with_result_frames(described)
  if (!is.null(described[["models"]])) {
    return(new_comparison(described))
  }
  if (is.null(described[["method"]])) new_classes(described) else new_fit(described)
}

as_classes <- function(classes) as_fit(classes, "mixrank_classes", "fit_classes")

as_fit <- function(fit, class = "mixrank", maker = class) {
  if (!inherits(fit, class)) {
    refuse(
      "The object is of class ", quoted(class(fit)[[1L]]), ". Give a fit made by ", maker, "()",
      if (is_data(fit)) " first, and the data after it",
      if (inherits(fit, "mixrank_comparison") && maker == "fit_classes") {
        ", or one of the table's, such as table$best or table$fits[[2]]"
      }, "."
    )
  }
  if (!isTRUE(fit$format_version <= fit_format)) {
    refuse("This fit was saved by a later version of mixrank. Update the package to read it.")
  }
  fit
}

# The statements at the default level are stored with the fit; Python works out the others.
statement <- function(fit, name, level) {
  if (identical(level, as_fit(fit)$level)) {
    return(fit[[name]])
  }
  ask_python(as_fit(fit), name, level = level)
}

# A public property or method of the fit in Python, or a question in mixrank/r/fitted.py.
ask_python <- function(.fit, .name, ...) {
  arguments <- list(...)
  arguments <- Map(plain_argument, arguments, names(arguments))
  call_python("ask", json = .fit$json, name = .name, arguments = arguments)
}
