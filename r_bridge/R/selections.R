# tidyselect's helpers in a formula, as selections in Python's syntax. tidyselect is not needed.

pattern_helpers <- c("starts_with", "ends_with", "contains", "matches")

# The others, with the arguments that they take here. Each gives names of the columns of `data`.
name_helpers <- list(
  any_of = function(x, data) intersect(helper_names(x), names(data)),
  last_col = function(offset = 0L, data) names(data)[max(length(data) - offset, 0L)],
  num_range = function(prefix, range, suffix = "", width = NULL, data) {
    numbers <- formatC(range, width = c(width, 0L)[[1L]], flag = "0", format = "d")
    intersect(paste0(prefix, numbers, suffix), names(data))
  },
  where = function(fn, data) {
    if (!is.function(fn)) {
      stop("it takes a function, such as is.factor or function(x) is.numeric(x)")
    }
    names(data)[vapply(data, fn, NA)]
  }
)

tidyselect_helpers <- c(
  pattern_helpers, names(name_helpers), "all_of", "everything", "one_of", "group_cols"
)

helper_names <- function(x) {
  if (!is.character(x)) {
    stop("it takes column names, as text")
  }
  x
}

is_selection <- function(term, env) {
  switch(called(term),
    "!" = is_selection(term[[2L]], env),
    is_helper(term, env)
  )
}

# A function of the user's may have a helper's name.
is_helper <- function(term, env) {
  name <- called(term)
  if (!name %in% tidyselect_helpers) {
    return(FALSE)
  }
  own <- get0(name, env, mode = "function")
  is.null(own) || isNamespace(environment(own)) || called(term[[1L]]) == "::" ||
    name %in% c(pattern_helpers, "all_of") && length(term) == 2L
}

translate_selection <- function(term, scope) {
  name <- called(term)
  if (name == "!") {
    paste0(". - (", translate_selection(term[[2L]], scope), ")")
  } else if (name %in% pattern_helpers) {
    select_by_pattern(term, name, scope)
  } else if (name %in% names(name_helpers)) {
    select_by_name(term, name, scope)
  } else if (name == "all_of" && length(term) == 2L) {
    translate_names(strings_of(term, scope), scope)
  } else if (name == "everything" && length(term) == 1L) {
    "."
  } else {
    refuse_helper(term, "is not supported")
  }
}

select_by_pattern <- function(term, name, scope) {
  usage <- function(match, ignore.case = FALSE) ignore.case # nolint: object_name.
  matched <- tryCatch(match.call(usage, term), error = function(error) NULL)
  if (is.null(matched$match)) {
    refuse_helper(term, "takes only the text to match and `ignore.case` here")
  }
  texts <- strings_of(term = as.call(list(term[[1L]], matched$match)), scope)
  ignores_case <- evaluate(c(matched$ignore.case, FALSE)[[1L]], NULL, scope$env)
  if (!isTRUE(ignores_case) && !isFALSE(ignores_case)) {
    refuse_helper(term, "needs TRUE or FALSE as `ignore.case`")
  }
  if (ignores_case) {
    texts <- paste0(
      "(?i)", if (name == "starts_with") "^", if (name == "matches") texts else literal(texts),
      if (name == "ends_with") "$"
    )
    name <- "matches"
  }
  paste0(name, "(", enquote_text(texts, "'"), ")", collapse = " + ")
}

# As a pattern, so that the columns count as selected: those of the design are then left out.
select_by_name <- function(term, name, scope) {
  call <- as.call(c(name_helpers[[name]], as.list(term)[-1L], list(data = quote(.mixrank_data))))
  columns <- tryCatch(
    eval(call, list(.mixrank_data = scope$data), scope$env),
    error = function(error) {
      cause <- conditionMessage(error)
      refuse_helper(term, paste("failed, because", cause))
    }
  )
  if (length(columns) > 0L) {
    pattern <- paste0("^(", paste(literal(columns), collapse = "|"), ")\\Z")
    paste0("matches(", enquote_text(pattern, "'"), ")")
  } else if (name == "any_of") {
    ". - ."
  } else {
    refuse_helper(term, "selects no column")
  }
}

literal <- function(text) gsub("([][\\\\^$.|?*+(){}])", "\\\\\\1", as_utf8(text), perl = TRUE)

refuse_helper <- function(term, fault) {
  refuse(
    "The selection `", deparse1(term), "` ", fault, ". ",
    "Correct it, or put the columns' names in a vector and write all_of(names)."
  )
}

# Any other call is evaluated as a column, where a helper would fail in tidyselect's words.
check_no_selection <- function(term, env, whole = term) {
  if (is_helper(term, env)) {
    refuse(
      "The selection `", deparse1(term), "` cannot stand inside `", deparse1(whole), "`. ",
      "Join selections with + and -, and put a negated one in brackets."
    )
  }
  for (part in Filter(is.call, as.list(term)[-1L])) {
    check_no_selection(part, env, whole)
  }
}

check_inside_formula <- function(expression, frame) {
  if (called(expression) %in% tidyselect_helpers && is_helper(expression, user_frame(frame))) {
    refuse("A selection belongs in a formula. Write ~ ", deparse1(expression), ".")
  }
}
