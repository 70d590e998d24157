# Replicate weights, a calibration and a finite population that are given as arguments.

# Each keyword, and what its columns' roles are called.
weighting_roles <- c(replicates = "replicate", calibration = "calibration", fpc = "fpc")
weighting_options <- c("replicate_method", "fay", "replicate_scale")

# Roles such as "replicate 1". Columns without names are sent under those of their roles.
numbered_roles <- function(kind, columns) {
  roles <- paste(kind, seq_along(columns), recycle0 = TRUE)
  names <- if (is.null(names(columns))) paste0("(", roles, ")", recycle0 = TRUE) else names(columns)
  stats::setNames(Map(list, values = columns, name = names), roles)
}

names_sent <- function(roles) if (length(roles) > 0L) unname(lapply(roles, `[[`, "name"))

is_numbered <- function(role) grepl(" ", role, fixed = TRUE)

with_weighting <- function(sample, frame, data) {
  for (keyword in names(weighting_roles)) {
    value <- columns_argument(keyword, frame, sample$data)
    if (is.null(value)) next
    check_beside_design(keyword, data)
    terms <- formula_columns(translate_formula(value, sample$data), sample)
    if (length(terms$calls) > 0L) {
      computed <- quoted(names(terms$calls))
      refuse("`", keyword, "` takes columns of the data. Add ", computed, " as one.")
    }
    found <- select_columns("select_weighting", terms, keyword = keyword)
    columns <- with_names(terms$columns, found$columns)
    sent <- if (is.null(sample$rows)) columns else lapply(columns, `[`, sample$rows)
    sample$roles <- c(sample$roles, numbered_roles(weighting_roles[[keyword]], sent))
    sample$reserved <- union(sample$reserved, names(columns))
    # A calibration is one formula, and the others are lists of columns.
    value <- if (keyword == "calibration") found$value else as.list(found$value)
    sample$keywords[[keyword]] <- value
  }
  sample$keywords <- c(sample$keywords, plain_options(mget(weighting_options, frame)))
  sample
}

# A formula or names. A bare column or selection counts as a formula.
columns_argument <- function(keyword, frame, data) {
  expression <- written(keyword, frame)
  is_column <- is.name(expression) && as.character(expression) %in% names(data)
  selections <- c("starts_with", "ends_with", "contains", "matches", "num_range")
  if (is_column || called(expression) %in% selections) {
    env <- written_in(keyword, frame)
    return(stats::as.formula(call("~", expression), if (is.null(env)) globalenv() else env))
  }
  value <- frame[[keyword]]
  if (!is.null(value) && !is.character(value) && !inherits(value, "formula")) {
    refuse("`", keyword, "` must name columns of the data, as in ~ a + b or c(\"a\", \"b\").")
  }
  value
}
