# From the arguments of mixrank() or compare() to what Python is sent.

# `frame` holds the arguments.
build_request <- function(frame) {
  inputs <- formula_and_data(frame)
  sample <- as_sample(inputs$data)
  for (role in c("freq", "weights", "strata", "psu")) {
    value <- masked_argument(role, frame, sample$data)
    if (!is.null(value) && is_design(inputs$data)) {
      refuse("The design already describes the sample. Leave out `", role, "`.")
    }
    if (!is.null(value)) {
      sample <- add_role(sample, role, value, written(role, frame))
    }
  }
  subset <- masked_argument("subset", frame, sample$data)
  if (!is.null(subset)) {
    sample <- apply_subset(sample, subset)
  }

  na_values <- plain_argument(frame$na_values, "na_values")
  items <- gather_items(inputs$formula, sample, na_values)
  list(
    formula = items$formula,
    sample = pack_sample(sample, c(items$read, items$computed)),
    missing = plain_argument(frame$missing, "missing"),
    na_values = na_values_for(na_values, sample, items)
  )
}

formula_and_data <- function(frame) {
  formula <- frame$formula
  data <- frame$data
  if (is_data(formula) && !is_data(data)) { # mixrank(data), or data |> mixrank(~ a + b)
    data <- formula
    formula <- if (is.null(frame$data)) ~. else frame$data
  }
  if (!is.null(frame$design)) {
    if (!is.null(data)) {
      refuse("A design holds its own data. Give `design` or `data`, not both.")
    }
    check_design(frame$design)
    data <- frame$design
  }
  list(formula = formula, data = if (is.null(data)) workspace_data(formula) else data)
}

# Without `data`, the formula's variables are found where it was written; this gives just the rows.
workspace_data <- function(formula) {
  names <- if (inherits(formula, "formula")) all.vars(formula)
  variables <- variables_named(names, environment(formula))
  if (length(variables) == 0L) {
    refuse("There are no data. Give `data` or `design`.")
  }
  data.frame(row.names = seq_len(max(vapply(variables, NROW, 0L))))
}

variables_named <- function(names, env) {
  values <- lapply(stats::setNames(nm = names), function(name) get0(name, env))
  Filter(function(value) !is.null(value) && !is.function(value), values)
}

# A role replaces the column of its name.
pack_sample <- function(sample, columns) {
  roles <- list()
  role_columns <- list()
  for (role in names(sample$roles)) {
    roles[[role]] <- c(sample$roles[[role]]$name, paste0("(", role, ")"))[[1L]]
    values <- without_declared_missing(sample$roles[[role]]$values)
    attr(values, "labels") <- NULL # A weight or an id is its number, whatever its label.
    role_columns[[roles[[role]]]] <- values
  }
  items <- pack_frame(columns[!names(columns) %in% names(role_columns)], sample$rows)
  frame <- Map(c, items, pack_frame(role_columns))
  list(frame = frame, roles = roles, notes = as.list(sample$notes))
}
