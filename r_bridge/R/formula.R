# An R formula as a formula string for Python. What Python's formulas can say is translated;
# any other call is evaluated here, as lm() would, and travels as a column.

formula_operators <- c("+", "-", ":", "|", "*", "/", "^")
formula_transforms <- c("log", "sqrt", "abs")
formula_markers <- c(
  C = "C", factor = "C", as.factor = "C",
  O = "O", ordered = "O", as.ordered = "O",
  N = "N", as.numeric = "N", Count = "Count"
)

# Returns `text`; `columns`, the variables it names; `computed`, the calls to evaluate, by the
# name that `text` gives them; and `env`, where to evaluate them.
translate_formula <- function(formula, data, takes_covariates = FALSE) {
  scope <- new_scope(data, environment(formula))
  text <- if (inherits(formula, "formula")) {
    if (takes_covariates && length(formula) == 3L) {
      formula[[3L]] <- sum_of_operands(formula[[3L]])
    }
    translate_sides(formula, scope, takes_covariates)
  } else if (!is.character(formula) || length(formula) == 0L || anyNA(formula)) {
    refuse("`formula` must be a formula such as ~ a + b + c, a string, or column names.")
  } else if (length(formula) == 1L) {
    # The checks' formula names the items that R computed for the fit, and brings their calls.
    scope$found$computed <- as.list(attr(formula, "computed"))
    bare(formula)
  } else {
    translate_names(formula, scope)
  }
  c(list(text = text), as.list(scope$found))
}

# As translate_formula(), with one text for each operand.
translate_operands <- function(operands, data, env) {
  scope <- new_scope(data, env)
  text <- vapply(operands, translate_operand, "", scope)
  c(list(text = text), as.list(scope$found))
}

new_scope <- function(data, env) {
  found <- list2env(list(columns = character(), computed = list(), env = env))
  list(found = found, data = data, env = env)
}

translate_sides <- function(formula, scope, takes_covariates) {
  right <- translate_term(formula[[length(formula)]], scope)
  if (length(formula) == 2L) {
    return(right)
  }
  left <- formula[[2L]]
  if (right == "1" && called(left) == "cbind") {
    return(paste(vapply(as.list(left)[-1L], translate_term, "", scope), collapse = " + "))
  }
  items <- translate_term(left, scope)
  if ((right == "1" || takes_covariates) && deparse1(left) %in% names(scope$found$computed)) {
    refuse(
      "`", deparse1(left), "` does not list the items. ",
      "Write cbind(a, b, c) ~ 1, or give a matrix of items as `data`."
    )
  }
  # Python explains why a count of classes takes no covariates.
  paste(items, "~", right)
}

translate_term <- function(term, scope) {
  # A long formula nests to the left; a loop keeps it off the stack.
  operations <- list()
  while (called(term) %in% formula_operators && length(term) == 3L) {
    operations <- c(list(term), operations)
    term <- term[[2L]]
  }
  first <- translate_operand(term, scope)
  rest <- vapply(operations, function(operation) {
    operator <- if (called(operation) == ":") ":" else paste0(" ", called(operation), " ")
    paste0(operator, translate_term(operation[[3L]], scope))
  }, "")
  paste(c(first, rest), collapse = "")
}

translate_operand <- function(term, scope) {
  if (identical(term, quote(.))) {
    return(".")
  }
  if (is.numeric(term)) {
    return(as.character(term))
  }
  if (is.name(term) || is.character(term)) {
    return(translate_names(as.character(term), scope))
  }
  name <- called(term)
  if (is_selection(term, scope$env)) {
    return(paste0("(", translate_selection(term, scope), ")"))
  }
  if (lists_terms(term)) {
    return(translate_items(term, sub("^c$", "cbind", name), scope))
  }
  if (length(term) == 2L) translate_call(term, name, scope) else compute(term, scope)
}

lists_terms <- function(term) {
  called(term) %in% c("cbind", "options", "choice") || called(term) == "c" && length(term) > 2L
}

# A call whose arguments are terms, apart from the separator of options().
translate_items <- function(term, name, scope) {
  arguments <- if (name == "options" && length(term) == 3L) {
    c(translate_term(term[[2L]], scope), enquote_text(strings_of(term[-2L], scope), "'"))
  } else {
    vapply(as.list(term)[-1L], translate_term, "", scope)
  }
  paste0(name, "(", paste(arguments, collapse = ", "), ")")
}

translate_call <- function(term, name, scope) {
  argument <- term[[2L]]
  if (name == "(") {
    paste0("(", translate_term(argument, scope), ")")
  } else if (name %in% c("+", "-")) {
    paste0(name, translate_term(argument, scope))
  } else if (name == "Q") {
    paste0("(", translate_names(strings_of(term, scope), scope), ")")
  } else if (name %in% names(formula_markers)) {
    paste0(formula_markers[[name]], "(", translate_marked(term, name, scope), ")")
  } else if (name %in% formula_transforms && is_plain_number(column_of(argument, scope))) {
    paste0(name, "(", translate_operand(argument, scope), ")")
  } else {
    compute(term, scope)
  }
}

# What goes inside C(), O(), N() or Count().
translate_marked <- function(term, name, scope) {
  argument <- term[[2L]]
  marker <- formula_markers[[name]]
  column <- column_of(argument, scope)
  # These conversions do more than mark a type: they sort text, or take a factor's codes.
  converts <- marker == "O" && is.character(column) || marker == "N" && !is.numeric(column)
  if (name != marker && (converts || !is.name(argument))) {
    compute(term, scope)
  } else {
    translate_operand(argument, scope)
  }
}

column_of <- function(term, scope) {
  if (is.name(term)) scope$data[[as.character(term)]]
}

is_plain_number <- function(x) is.numeric(x) && is.null(attr(x, "labels", exact = TRUE))

translate_names <- function(names, scope) {
  scope$found$columns <- union(scope$found$columns, names)
  paste(python_name(names), collapse = " + ")
}

compute <- function(term, scope) {
  check_no_selection(term, scope$env)
  name <- deparse1(term)
  if (called(term) == "C" && length(term) > 2L) { # With contrasts, for numbers and text too.
    term[1:2] <- list(quote(stats::C), call("as.factor", term[[2L]]))
  }
  scope$found$computed[[name]] <- term
  python_name(name)
}

strings_of <- function(term, scope) {
  strings <- evaluate(term[[2L]], NULL, scope$env)
  if (!is.character(strings) || length(strings) == 0L || anyNA(strings)) {
    refuse("The argument of ", deparse1(term), " must be text, such as \"Q\".")
  }
  strings
}

evaluate <- function(expression, data, env) {
  tryCatch(eval(expression, data, env), error = function(error) {
    refuse("Cannot evaluate `", deparse1(expression), "`: ", conditionMessage(error))
  })
}

# The name of the function that a term calls, without its package; "" if it is not a call.
called <- function(term) {
  if (!is.call(term)) {
    return("")
  }
  head <- term[[1L]]
  if (called(head) == "::") {
    head <- head[[3L]]
  }
  if (is.name(head)) as.character(head) else ""
}

python_name <- function(names) {
  names <- as_utf8(names, "A column name")
  plain <- grepl("^[A-Za-z][A-Za-z0-9_.]*$", names, perl = TRUE)
  constant <- names %in% c("TRUE", "True", "FALSE", "False")
  ifelse(plain & !constant, names, enquote_text(names, "`"))
}

enquote_text <- function(text, mark) {
  escaped <- gsub(paste0("([\\\\", mark, "])"), "\\\\\\1", as_utf8(text), perl = TRUE)
  paste0(mark, escaped, mark)
}
