# What users type from habit: bare names of columns, the data first, and a range of numbers. Each
# works, or is refused with what to type. `frame` holds the arguments as they were given.

# These take bare names, as in outcome(fit, income, data).
term_arguments <- c("column", "outcomes", "covariates", "adjust", "shared", "random")

# Makes formulas of bare names where those are taken, and refuses them where they are not.
read_bare_names <- function(frame) {
  given <- setdiff(names(call_of(frame)$arguments), c("", "..."))
  given <- setdiff(given, setdiff(about_rows(given), data_arguments))
  values <- lapply(stats::setNames(nm = given), function(name) {
    tryCatch(frame[[name]], error = identity)
  })
  data <- Find(is_data, values[intersect(c(data_arguments, "formula", "waves"), given)])
  read_values(values, frame, columns = if (!is.null(data)) names(as_sample(data)$data))
}

# `columns` is evaluated only if it is needed, since a design takes time to read.
read_values <- function(values, frame, columns) {
  for (name in names(values)) {
    value <- values[[name]]
    if (name %in% term_arguments && !names_terms(value, columns)) {
      frame[[name]] <- bare_terms(name, frame, value, columns)
    } else if (inherits(value, "error")) {
      refuse_bare_names(name, frame, columns)
      stop(value)
    }
  }
}

# A variable of the workspace that holds names or a formula goes before a column that is so named.
names_terms <- function(value, columns) {
  if (is.character(value)) {
    return(anyDuplicated(value) == 0L || all(value %in% columns))
  }
  is.null(value) || isFALSE(value) || inherits(value, "formula") || is.vector(value, "list")
}

bare_terms <- function(name, frame, value, columns) {
  terms <- written(name, frame)
  if (!any(variables_of(terms) %in% columns) && !is_selection(terms, user_frame(frame))) {
    example <- if (called(terms) == "$") deparse1(terms[[3L]]) else "age"
    refuse(
      "`", name, "` must name columns of `data`, as in ~ ", example, " or \"", example, "\"",
      if (inherits(value, "error")) paste(":", conditionMessage(value)), "."
    )
  }
  if (called(terms) == "c") {
    terms <- joined_by("+", as.list(terms)[-1L])
  }
  env <- written_in(name, frame)
  stats::as.formula(call("~", terms), if (is.null(env)) user_frame(frame) else env)
}

refuse_bare_names <- function(name, frame, columns) {
  expression <- written(name, frame)
  check_inside_formula(expression, frame)
  named <- intersect(variables_of(expression), columns)
  if (length(named) == 0L || !all(variables_of(expression) %in% named)) {
    return(invisible())
  }
  if (name %in% c("formula", "waves", "data")) {
    refuse("Put ", quoted(named), " in a formula, as in ~ a + b + c for items, or y ~ x.")
  }
  quotes <- stats::setNames(as.list(named), named)
  refuse(
    "`", name, "` takes names in quotes. Write ", name, " = ",
    deparse1(do.call(substitute, list(expression, quotes))), "."
  )
}

# As in data |> fit_classes(~ a + b), where the items arrive as `data`.
is_data_first <- function(frame) is_data(frame[[first_argument(frame)]]) && !is_data(frame$data)

# The `formula` and the `data`, in whichever order they came.
first_two <- function(frame) {
  first <- frame[[first_argument(frame)]]
  if (!is_data_first(frame)) {
    return(list(formula = first, data = frame$data))
  }
  list(formula = if (is.null(frame$data)) ~. else frame$data, data = first)
}

first_argument <- function(frame) intersect(c("waves", "formula"), ls(frame))[[1L]]

check_numbers <- function(frame, caller) {
  # R puts the empty name in place of an argument that has no default, and was left out.
  if (identical(written(first_argument(frame), frame), quote(expr = ))) { # nolint: spaces_inside.
    refuse(caller, "() needs `", first_argument(frame), "`. See the examples in ?", caller, ".")
  }
  is_misplaced <- is_data_first(frame) && is.numeric(frame$data)
  name <- intersect(c("n_classes", "max_classes"), ls(frame))
  number <- if (is_misplaced) frame$data else unlist(mget(name, frame))
  # Transitions take a number for each wave.
  if (is.numeric(number) && sum(!is.na(number)) > 1L && caller != "fit_transitions") {
    most <- paste0("max_classes = ", max(number, na.rm = TRUE), ")")
    refuse(switch(caller,
      fit_trajectories = ,
      fit_regressions = paste0(
        caller, "() fits one number of classes. For a range, fit one and then call ",
        "compare_classes(fit, data, ", most, "."
      ),
      paste0(
        "For a range of numbers of classes, call compare_classes(..., ", most, ". Its $fits[[k]] ",
        "is the fit of k classes, and $best is the recommended one."
      )
    ))
  }
  if (is_misplaced && length(name) > 0L) {
    refuse("After the data come the items. Name the number, as in ", name, " = ", number[1L], ".")
  }
}
