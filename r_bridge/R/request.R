# From the arguments of mixrank() and its kin to what Python is sent.

role_arguments <- c("freq", "weights", "strata", "psu", "imputations")
# These name a column that sorts the rows, and is no item.
key_arguments <- c("by", "groups", "within", "id", "time")

build_request <- function(frame) pack_request(read_arguments(frame))

says_unrelated <- function(role, value) isFALSE(value) && role %in% c("psu", "imputations")

# `frame` holds the arguments. Only the class model takes covariates, or reads data again later.
read_arguments <- function(frame, classes = FALSE, inputs = formula_and_data(frame),
                           gather = gather_items) {
  sample <- as_sample(inputs$data)
  recipes <- list()
  for (role in c(role_arguments, "subset")) {
    if (role == "subset") {
      sample <- with_weighting(sample, frame, inputs$data)
    }
    value <- masked_argument(role, frame, sample$data)
    if (says_unrelated(role, value)) {
      sample$unrelated <- role
    } else if (!is.null(value)) {
      check_beside_design(role, inputs$data)
      sample <- describe_rows(sample, role, value, written(role, frame))
      recipes[[role]] <- if (classes) role_recipe(role, value, frame, sample$data)
    }
  }
  na_values <- plain_argument(frame$na_values, "na_values")
  keys <- read_keys(frame, sample)
  if (length(keys) == 0L) {
    check_ungrouped(inputs$data)
  }
  sample$reserved <- union(sample$reserved, unlist(lapply(keys, `[[`, "behind")))
  items <- gather(inputs$formula, sample, na_values, classes)
  na_values <- items$na_values
  sample$notes <- c(sample$notes, items$notes)
  sample$telling <- telling_columns(sample$data)
  # The time of trajectories is sent as a term.
  for (key in Filter(function(key) !key$sent_as %in% items$terms, keys)) {
    items$read[[key$sent_as]] <- key$sent
  }
  if (classes) {
    # Python keeps the missing codes of the columns that it is sent, for covariates named later.
    coded <- setdiff(intersect(names(na_values), names(sample$data)), names(items$read))
    items$read <- c(items$read, as.list(sample$data)[coded])
  }
  list(
    formula = inputs$formula, sample = sample, items = items, groups = keys$by,
    keys = lapply(keys, `[[`, "sent_as"),
    na_values = na_values, missing = plain_argument(frame$missing, "missing"),
    recipes = list(
      items = items$recipes, roles = recipes, keys = lapply(keys, `[[`, "recipe"),
      na_values = na_values, design = is_design(inputs$data)
    )
  )
}

# Ids, numbers of imputations and marks of previews, which Python reads whatever the formula is.
telling_columns <- function(data) {
  names <- names(data)[validEnc(names(data)) & !is.na(names(data))]
  found <- call_python("select_telling", names = as_utf8(names))
  columns <- Filter(is.atomic, with_names(as.list(data)[names], c(found$columns, found$signs)))
  columns[!as_utf8(names(columns)) %in% found$columns] <- list(logical(nrow(data)))
  columns
}

# They travel beside the items, so that they keep their value labels.
read_keys <- function(frame, sample) {
  read <- function(role) {
    value <- masked_argument(role, frame, sample$data)
    if (is.null(value)) {
      return(NULL)
    }
    key <- named_column(role, value, written(role, frame), sample$data)
    key$name <- c(key$name, short_text(key$expression), if (role == "by") "group" else role)[[1L]]
    # The groups may be the strata, which are sent as bare ids.
    ids <- sample$roles[!is_numbered(names(sample$roles))]
    taken <- key$name %in% unlist(lapply(ids, `[[`, "name"))
    taken <- taken && !(role == "within" && identical(key$values, sample$roles$psu$values))
    key$sent_as <- if (taken) paste0("(", key$name, ")") else key$name
    key$sent <- as_key(key$values)
    key$recipe <- role_recipe(role, value, frame, sample$data)
    key
  }
  Filter(Negate(is.null), lapply(stats::setNames(nm = intersect(key_arguments, ls(frame))), read))
}

as_key <- function(values) if (is_time(values)) factor(values) else values

check_beside_design <- function(role, data) {
  if (!role %in% c("subset", "imputations") && is_design(data)) {
    refuse("The design already describes the sample. Leave out `", role, "`.")
  }
}

describe_rows <- function(sample, role, value, expression) {
  if (role == "subset") {
    apply_subset(sample, value, expression)
  } else {
    add_role(sample, role, value, expression)
  }
}

pack_request <- function(given) {
  list(
    formula = given$items$formula,
    sample = pack_sample(given$sample, c(given$items$read, given$items$computed)),
    missing = given$missing,
    na_values = na_values_for(given$na_values, given$sample, given$items)
  )
}

formula_and_data <- function(frame) {
  for (argument in c("formula", "data")) {
    check_inside_formula(written(argument, frame), frame)
  }
  given <- first_two(frame)
  formula <- given$formula
  if (!is.null(attr(formula, "computed"))) {
    environment(formula) <- user_frame(frame)
  }
  data <- data_or_design(given$data, frame$design)
  list(formula = formula, data = if (is.null(data)) workspace_data(formula) else data)
}

data_or_design <- function(data, design) {
  if (is.null(design)) {
    return(data)
  }
  if (!is.null(data)) {
    refuse("A design holds its own data. Give `design` or `data`, not both.")
  }
  check_design(design)
  design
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

# A role replaces the column of its name, but a subset is named only for the report.
pack_sample <- function(sample, columns) {
  roles <- list()
  role_columns <- list()
  for (role in names(sample$roles)) {
    roles[[role]] <- c(sample$roles[[role]]$name, paste0("(", role, ")"))[[1L]]
    if (role == "subset" && roles[[role]] %in% c(names(columns), names(role_columns))) {
      roles[[role]] <- "(subset)"
    }
    values <- without_declared_missing(sample$roles[[role]]$values)
    if (!startsWith(role, "calibration")) {
      attr(values, "labels") <- NULL # A weight or an id is its number, whatever its label.
    } else if (roles[[role]] %in% c(names(columns), names(role_columns))) {
      next # It has another use too.
    }
    role_columns[[roles[[role]]]] <- values
  }
  columns <- c(columns, sample$telling[!names(sample$telling) %in% names(columns)])
  roles[setdiff(sample$unrelated, names(roles))] <- FALSE
  items <- pack_frame(columns[!names(columns) %in% names(role_columns)], sample$rows)
  frame <- Map(c, items, pack_frame(role_columns))
  list(
    frame = frame, roles = roles[!is_numbered(names(roles))], notes = as.list(sample$notes),
    keywords = Filter(Negate(is.null), as.list(sample$keywords))
  )
}
