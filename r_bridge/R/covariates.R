# The right side of a regression formula as a model matrix. Python reads each operand, so that
# selections, labels and missing codes mean what they mean among the items. R's terms() and
# model.matrix() do the rest, on names of our own: v1_, v2_ and so on.

regression_operators <- c("+", "-", ":", "*", "/", "^", "%in%", "(")

# `side` with `change` applied to each operand that is not a number.
map_operands <- function(side, change) {
  name <- called(side)
  if (name == "offset") {
    refuse("The regression takes no offset. Leave out `", deparse1(side), "`.")
  }
  if (name == "|") {
    refuse("'|' has no meaning among covariates. Join them with '+'.")
  }
  if (!name %in% regression_operators) {
    return(if (is.numeric(side)) side else change(side))
  }
  # Elsewhere age^2 is silently age, which nobody means.
  if (name == "^" && is.name(side[[2L]]) && side[[2L]] != ".") {
    refuse(
      "`", deparse1(side), "` does not cross covariates. ",
      "Name the columns to cross, or put arithmetic inside I()."
    )
  }
  for (at in seq_along(side)[-1L]) {
    side[[at]] <- map_operands(side[[at]], change)
  }
  side
}

operands_of <- function(side) {
  operands <- list()
  map_operands(side, function(operand) {
    operands <<- c(operands, list(operand))
    operand
  })
  operands
}

joined_by <- function(operator, terms) Reduce(function(a, b) call(operator, a, b), terms)

# For choosing the items, whose selections leave out the covariates.
sum_of_operands <- function(side) {
  operands <- operands_of(side)
  if (length(operands) == 0L) 1 else joined_by("+", operands)
}

# Returns the `columns` and the `formula` to regress with, and the columns of the data `behind`
# them. The formula has a grid for each column `over`, or with NULL for the first few.
covariate_matrix <- function(classes, side, env, sample, items, over = character(), at = NULL) {
  terms <- formula_columns(translate_operands(operands_of(side), sample$data, env), sample)
  selection <- select_columns("select_operands", terms, items = behind_items(classes, items))
  model <- model_terms(side, selection$operands)
  used <- match(rownames(attr(model, "factors")), variable_names(selection$variables))
  variables <- selection$variables[used]
  sources <- unique(unlist(lapply(variables, `[[`, "sources")))
  further <- gather_further(terms, sources, classes$recipes$na_values)
  values <- c(further$read, further$computed)
  inputs <- unlist(lapply(terms$calls[names(further$computed)], all.vars))
  inputs <- Filter(is_plain_vector, terms$columns[setdiff(inputs, c(names(values), names(items)))])
  inputs <- inputs[!vapply(inputs, inherits, NA, c("Date", "POSIXt", "difftime", "NULL"))]
  behind <- lapply(variables, columns_behind_variable, terms)
  over <- varied_columns(over, behind, c(names(further$read), names(inputs)))
  coded <- apply_verb(
    classes, "code", pack_sample(sample, c(items, lapply(values, as_one_column), inputs)),
    list(
      selection = selection$formula, used = used, over = over, at = plain_argument(at, "at"),
      originals = as_utf8(c(names(further$read), names(inputs)))
    )
  )
  rows <- if (is.null(sample$rows)) coded$rows else sample$rows[coded$rows]
  codings <- Map(code_variable, variables, coded$frame, list(values), list(rows))
  names(codings) <- rownames(attr(model, "factors"))
  matrix <- labelled_matrix(model, codings)

  columns <- lapply(seq_along(matrix$terms), function(at) {
    replace(rep(NA_real_, nrow(sample$data)), rows, matrix$values[, at])
  })
  names(columns) <- paste0("(column ", seq_along(columns), ")")
  formula <- list(
    terms = matrix$terms, columns = names(columns), products = matrix$terms[matrix$is_product],
    wholes = matrix$wholes, intercept = attr(model, "intercept") == 1L, labels = coded$labels,
    notes = coded$notes, grids = lapply(coded$examples, mean_rows, model, codings, behind, coded)
  )
  list(columns = columns, formula = formula, behind = unique(unlist(behind)))
}

# As `covariate_matrix()`, for a regression of the classes. If items differ between the groups, it
# must include those, or it would take their effect on the items for one on the classes.
regression_matrix <- function(classes, side, env, sample, ...) {
  made <- covariate_matrix(classes, side, env, sample, ...)
  if (length(classes[["specification"]]$free) == 0L) {
    return(made)
  }
  name <- classes$keys$groups
  term <- c(classes$recipes[["keys"]]$groups$term, as.name(name))[[1L]]
  is_operand <- any(vapply(operands_of(side), identical, NA, term))
  if (!is_operand && !(is.name(term) && as_utf8(term) %in% made$behind)) {
    is_coded <- is.name(term) && !is.numeric(column_of(term, sample))
    side <- call("+", side, if (is_coded) term else call("factor", term))
    made <- covariate_matrix(classes, side, env, sample, ...)
    made$formula$notes <- c(made$formula$notes, paste0(
      "Some items differ between the groups of ", quoted(name), ", so the regression includes them."
    ))
  }
  made$formula$groups <- name
  made
}

variable_names <- function(variables) paste0("v", seq_along(variables), "_")

# The terms over Python's variables. The attribute "written" gives their places as written.
model_terms <- function(side, operands) {
  at <- 0L
  side <- map_operands(side, function(operand) {
    at <<- at + 1L
    products <- lapply(operands[[at]], function(numbers) {
      joined_by(":", lapply(paste0("v", unlist(numbers), "_"), as.name))
    })
    call("(", if (length(products) == 0L) quote(v0_ - v0_) else joined_by("+", products))
  })
  written <- attr(terms_of(main_effects_first(side), keep.order = TRUE), "term.labels")
  if (length(written) == 0L) {
    refuse("No covariate is named. Give at least one, as in ~ age + sex.")
  }
  # Made anew, so that a variable that was taken out costs no rows.
  has_intercept <- attr(terms_of(side), "intercept") == 1L
  model <- stats::terms(stats::reformulate(written, intercept = has_intercept))
  parts <- function(labels) lapply(strsplit(labels, ":", fixed = TRUE), sort)
  structure(
    model,
    written = match(parts(attr(model, "term.labels")), parts(written)), products = products_in(side)
  )
}

# The variables of each product with `:`, in the order written.
products_in <- function(side) {
  inner <- if (is.call(side)) do.call(c, lapply(as.list(side)[-1L], products_in))
  c(if (called(side) == ":") list(all.vars(side)), inner)
}

terms_of <- function(side, ...) {
  tryCatch(stats::terms(stats::as.formula(call("~", side)), ...), error = function(error) {
    refuse("The covariates do not give terms: ", conditionMessage(error), ". Correct them.")
  })
}

# Each crossing as the sum of its terms. Elsewhere the terms keep the order written.
main_effects_first <- function(side) {
  if (called(side) %in% c("*", "/", "^")) {
    labels <- c(attr(terms_of(side), "term.labels"), "v0_ - v0_")
    return(call("(", str2lang(paste(labels, collapse = " + "))))
  }
  for (at in if (is.call(side)) seq_along(side)[-1L]) {
    side[[at]] <- main_effects_first(side[[at]])
  }
  side
}

# Python needs only the gaps of a matrix. A censored time is no pair of covariates, and is refused.
as_one_column <- function(x) {
  if (NCOL(x) > 1L && is.numeric(x) && !inherits(x, "Surv")) bare(x[, 1L]) + 0 * rowSums(x) else x
}

# Returns the variable's `values` on the rows used, and the `labels` of the columns that it can
# give, by what model.matrix() will add to its name.
code_variable <- function(variable, coded, values, rows) {
  name <- variable$name
  given <- with_names(values, name)[1L][[1L]]
  if (NCOL(given) > 1L) {
    given <- matrix(as.double(given), nrow(given))[rows, , drop = FALSE]
    colnames(given) <- paste0("m", seq_len(ncol(given)))
    labels <- paste0(name, "[", seq_len(ncol(given)), "]")
    return(list(values = given, name = name, labels = stats::setNames(labels, colnames(given))))
  }
  is_truth <- is.logical(given) && !is.factor(coded)
  if (!is_truth && !is.factor(coded)) {
    return(list(values = as.double(coded), name = name, labels = c(name)))
  }
  if (startsWith(name, "C(") && is.factor(given)) {
    name <- deparse1(str2lang(name)[[2L]], backtick = FALSE)
  }
  coded <- if (is_truth) factor(coded, 0:1, c("False", "True")) else coded
  answers <- paste0(name, "[", levels(coded), "]")
  answers[is_truth & levels(coded) == "True"] <- name
  contrasts <- contrasts_for(given, levels(coded), name)
  levels(coded) <- paste0("l", seq_along(answers))
  labels <- if (is_treatment(contrasts)) {
    answers[max.col(t(contrasts), "first")]
  } else {
    paste0(name, "[", contrast_names(contrasts), "]")
  }
  colnames(contrasts) <- paste0("c", seq_along(labels))
  attr(coded, "contrasts") <- contrasts
  list(
    values = coded, name = name,
    labels = stats::setNames(c(answers, labels), c(levels(coded), colnames(contrasts)))
  )
}

# For the levels that have rows. An ordered factor has treatment contrasts unless it is given
# others.
contrasts_for <- function(given, levels, name) {
  chosen <- attr(given, "contrasts", exact = TRUE)
  if (is.null(chosen)) {
    chosen <- getOption("contrasts")[[1L + isTRUE(attr(given, "was_ordered"))]]
    chosen <- if (identical(chosen, "contr.poly")) "contr.treatment" else chosen
  }
  if (is.character(chosen)) {
    return(as.matrix(get(chosen, mode = "function", envir = globalenv())(levels)))
  }
  known <- as_utf8(replace(levels(given), is.na(levels(given)), "<NA>"))
  kept <- as.matrix(chosen)[match(levels, known), , drop = FALSE]
  decomposed <- qr(cbind(1, kept))
  kept[, sort(decomposed$pivot[seq_len(decomposed$rank)])[-1L] - 1L, drop = FALSE]
}

is_treatment <- function(contrasts) {
  all(contrasts %in% 0:1) && all(colSums(contrasts) == 1) && ncol(contrasts) == nrow(contrasts) - 1L
}

contrast_names <- function(contrasts) {
  names <- c(colnames(contrasts), character(ncol(contrasts)))[seq_len(ncol(contrasts))]
  ifelse(grepl("^[0-9]*$", names), paste("contrast", seq_along(names)), names)
}

# Without the intercept, and in the order in which the terms were written.
labelled_matrix <- function(model, codings) {
  frame <- structure(
    lapply(codings, `[[`, "values"),
    row.names = .set_row_names(NROW(codings[[1L]]$values)), class = "data.frame", terms = model
  )
  widths <- vapply(frame, function(x) if (is.factor(x)) nlevels(x) - 1 else NCOL(x), 0)
  if (sum(apply(attr(model, "factors") > 0L, 2L, function(has) prod(widths[has]))) > 200) {
    refuse("The covariates have more than 200 terms. Use fewer, or merge their answers.")
  }
  values <- stats::model.matrix(model, frame)
  term <- attr(values, "assign")
  parts <- strsplit(colnames(values)[term > 0L], ":", fixed = TRUE)
  parts <- lapply(parts, function(each) {
    variables <- sub("_.*", "_", each)
    product <- Find(function(product) all(variables %in% product), attr(model, "products"))
    each[order(match(variables, product))]
  })
  label <- function(part) {
    labels <- codings[[sub("_.*", "_", part)]]$labels
    if (is.null(names(labels))) labels else labels[[sub(".*_", "", part)]]
  }
  # Within a term, the last factor's answers change fastest.
  places <- vapply(parts, function(each) {
    paste(sprintf("%04d", as.integer(sub("^v[0-9]+_[a-z]?", "0", each))), collapse = "")
  }, "")
  shown <- order(attr(model, "written")[term[term > 0L]], places, method = "radix")
  list(
    values = values[, term > 0L, drop = FALSE][, shown, drop = FALSE],
    terms = vapply(parts, function(each) paste(vapply(each, label, ""), collapse = ":"), "")[shown],
    wholes = vapply(parts, function(each) {
      paste(vapply(codings[sub("_.*", "_", each)], `[[`, "", "name"), collapse = ":")
    }, "")[shown],
    is_product = lengths(parts)[shown] > 1L
  )
}
