# The columns behind a formula's items and covariates.

# Python says which columns the formula uses, so that only those are sent. Returns the `formula`
# with the names that it selects among; the columns `read` from the data or `computed` here; and
# which of them are the `items`, with the `calls` and `recipes` of those that were computed.
gather_items <- function(formula, sample, na_values, takes_covariates = FALSE) {
  terms <- formula_columns(translate_formula(formula, sample$data, takes_covariates), sample)
  later <- takes_covariates && has_own_covariates(formula)
  selection <- select_columns(
    "select", terms,
    takes_covariates = if (later) "later" else takes_covariates
  )
  found <- codes_in_inputs(terms, selection$columns, na_values, further = FALSE)
  na_values <- found$na_values
  items <- gather(terms, selection$columns, na_values)
  calls <- terms$calls[names(items$computed)]
  further <- gather_further(terms, selection$further, na_values)
  list(
    formula = selection$formula,
    items = names(items$read),
    read = c(items$read, further$read),
    computed = c(items$computed, further$computed),
    calls = calls, na_values = na_values, notes = found$notes,
    recipes = if (takes_covariates) {
      lapply(calls, item_recipe, terms$columns, terms$rows, terms$env)
    }
  )
}

has_own_covariates <- function(formula) {
  inherits(formula, "formula") && length(formula) == 3L && length(operands_of(formula[[3L]])) > 0L
}

# What a translated formula can draw on: the data, and variables where it was written.
formula_columns <- function(translated, sample) {
  env <- translated$env
  calls <- translated$computed
  columns <- as.list(sample$data)
  named <- c(translated$columns, unlist(lapply(calls, all.vars)))
  outer <- if (!is.null(env)) variables_named(setdiff(named, names(columns)), env)
  outer <- Filter(function(value) is.atomic(value) && NROW(value) == nrow(sample$data), outer)
  columns <- c(columns[!names(columns) %in% names(calls)], outer)
  names <- as_utf8(names(columns), "A column name")
  list(
    text = translated$text, columns = columns, calls = calls, env = env, rows = nrow(sample$data),
    names = names, reserved = as_utf8(c(sample$reserved, names(outer)))
  )
}

select_columns <- function(action, terms, ...) {
  inputs <- lapply(terms$calls, function(term) intersect(as_utf8(all.vars(term)), terms$names))
  call_python(
    action,
    formula = terms$text, names = terms$names, reserved = terms$reserved, computed = inputs, ...
  )
}

gather <- function(terms, names, na_values) {
  calls <- with_names(terms$calls, names)
  list(
    read = with_names(terms$columns, names),
    computed = lapply(calls, computed_column, terms$columns, terms$rows, terms$env, na_values)
  )
}

# Covariates or an outcome. Missing codes that name no column are for the items alone.
gather_further <- function(terms, names, na_values) {
  na_values <- codes_in_inputs(terms, names, na_values, further = TRUE)$na_values
  by_column <- na_values[setdiff(names(na_values), ".")]
  lapply(gather(terms, names, by_column), lapply, in_order)
}

# Python sorts the answers of an unordered factor, but in R the first level is the reference.
in_order <- function(x) {
  if (!is.factor(x)) {
    return(x)
  }
  structure(x, class = c("ordered", "factor"), was_ordered = is.ordered(x))
}

# Python finds codes such as 99 in what it is sent, but a call's inputs must lose theirs here.
# Returns `na_values` with those, and `notes`.
codes_in_inputs <- function(terms, names, na_values, further) {
  calls <- with_names(terms$calls, names)
  used <- intersect(unlist(lapply(calls, all.vars)), names(terms$columns))
  is_answer <- function(x) (is.factor(x) || is_plain_vector(x)) && !is_time(x)
  inputs <- Filter(is_answer, terms$columns[used])
  if (length(inputs) == 0L) {
    return(list(na_values = na_values))
  }
  given <- if (is.null(names(na_values))) list(. = na_values) else as.list(na_values)
  literals <- lapply(stats::setNames(nm = names(inputs)), function(name) {
    own <- Filter(function(term) name %in% all.vars(term), calls)
    as.character(unlist(lapply(own, constants_of)))
  })
  known <- given[names(given) %in% c(".", names(inputs))]
  found <- call_python(
    "select_codes",
    frame = pack_frame(inputs), na_values = if (length(known) > 0L) known, literals = literals,
    further = further
  )
  for (name in names(with_names(inputs, names(found$codes)))) {
    given[[name]] <- c(given[[name]], found$codes[[as_utf8(name)]])
  }
  given <- Filter(Negate(is.null), given)
  list(na_values = if (length(found$codes) > 0L) given else na_values, notes = found$notes)
}

constants_of <- function(term) {
  if (is.call(term)) lapply(as.list(term)[-1L], constants_of) else if (is.atomic(term)) term
}

# `names` come from Python, in UTF-8.
with_names <- function(x, names) x[as_utf8(names(x)) %in% names]

computed_column <- function(term, columns, rows, env, na_values) {
  used <- intersect(all.vars(term), names(columns))
  inputs <- lapply(stats::setNames(nm = used), function(name) {
    column <- without_declared_missing(columns[[name]])
    codes <- unlist(if (is.null(names(na_values))) na_values else na_values[c(name, ".")])
    labels <- attr(column, "labels", exact = TRUE)
    values <- if (is.factor(column)) column else bare(column)
    missing <- values %in% c(codes, bare(labels)[names(labels) %in% codes])
    if (any(missing)) replace(column, missing, NA) else column
  })
  value <- tryCatch(evaluate(term, inputs, env), mixrank_error = function(error) {
    without_gaps(term, inputs, rows, env, error)
  })
  if (NROW(value) != rows) {
    refuse(
      "`", deparse1(term), "` gives ", NROW(value), " values for ", rows, " rows. ",
      "A term needs one value a row."
    )
  }
  attr(value, "label") <- NULL # Arithmetic keeps its input's, which no longer describes it.
  value
}

# poly() refuses missing values, so it is given the other rows.
without_gaps <- function(term, inputs, rows, env, error) {
  complete <- which(Reduce(`&`, lapply(inputs, function(x) !is.na(x)), rep(TRUE, rows)))
  value <- tryCatch(eval(term, lapply(inputs, `[`, complete), env), error = function(other) NULL)
  if (!is.matrix(value) || nrow(value) != length(complete)) {
    stop(error)
  }
  value[match(seq_len(rows), complete), , drop = FALSE]
}

# Missing codes describe the columns sent: not the others, nor the results of computed terms.
na_values_for <- function(na_values, sample, items) {
  if (is.null(na_values) || length(items$computed) == 0L && is.null(names(na_values))) {
    return(na_values)
  }
  na_values <- if (is.null(names(na_values))) list(. = na_values) else as.list(na_values)
  for (name in if (length(items$computed) > 0L) items$items) {
    na_values[[name]] <- c(na_values[["."]], na_values[[name]])
  }
  sent <- c(names(items$read), unlist(lapply(sample$roles, `[[`, "name")))
  unsent <- c(setdiff(names(sample$data), sent), if (length(items$computed) > 0L) ".")
  na_values[!names(na_values) %in% unsent]
}
