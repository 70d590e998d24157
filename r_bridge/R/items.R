# The columns behind a formula's items.

# Python says which columns the formula uses, so that only those are sent. Returns the `formula`
# with the names that it selects among, and the columns `read` from the data or `computed` here.
gather_items <- function(formula, sample, na_values) {
  env <- environment(formula)
  translated <- translate_formula(formula, sample$data)
  calls <- translated$computed
  columns <- as.list(sample$data)
  named <- c(translated$columns, unlist(lapply(calls, all.vars)))
  outer <- if (!is.null(env)) variables_named(setdiff(named, names(columns)), env)
  outer <- Filter(function(value) is.atomic(value) && NROW(value) == nrow(sample$data), outer)
  columns <- c(columns[!names(columns) %in% names(calls)], outer)
  names <- as_utf8(names(columns), "A column name")

  selection <- call_python(
    "select",
    formula = translated$text,
    names = names,
    reserved = as_utf8(c(sample$reserved, names(outer))),
    computed = lapply(calls, function(term) intersect(as_utf8(all.vars(term)), names))
  )
  used <- function(x) x[as_utf8(names(x)) %in% selection$columns]
  list(
    formula = selection$formula,
    read = used(columns),
    computed = lapply(used(calls), computed_column, columns, nrow(sample$data), env, na_values)
  )
}

computed_column <- function(term, columns, rows, env, na_values) {
  used <- intersect(all.vars(term), names(columns))
  inputs <- lapply(stats::setNames(nm = used), function(name) {
    column <- without_declared_missing(columns[[name]])
    codes <- unlist(if (is.null(names(na_values))) na_values else na_values[[name]])
    labels <- attr(column, "labels", exact = TRUE)
    values <- if (is.factor(column)) column else bare(column)
    missing <- values %in% c(codes, bare(labels)[names(labels) %in% codes])
    if (any(missing)) replace(column, missing, NA) else column
  })
  value <- evaluate(term, inputs, env)
  if (NROW(value) != rows) {
    refuse(
      "`", deparse1(term), "` gives ", NROW(value), " values for ", rows, " rows. ",
      "An item needs one value a row."
    )
  }
  value
}

# Missing codes describe the columns sent: not the others, nor the results of computed terms.
na_values_for <- function(na_values, sample, items) {
  read <- names(items$read)
  if (!is.null(names(na_values))) {
    sent <- c(read, unlist(lapply(sample$roles, `[[`, "name")))
    return(na_values[!names(na_values) %in% setdiff(names(sample$data), sent)])
  }
  if (is.null(na_values) || length(items$computed) == 0L) {
    return(na_values)
  }
  stats::setNames(rep(list(na_values), length(read)), read)
}
