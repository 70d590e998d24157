# Which columns describe the sample, and so are no items of a dot or a selection.

# For `freq`, `weights`, `strata` or `psu`, whose `expression` evaluated to `value`.
columns_behind <- function(role, value, expression, data) {
  named <- intersect(c(variables_of(expression), columns_picked(expression)), names(data))
  if (length(named) > 0L) {
    named
  } else if (role %in% c("freq", "weights")) {
    columns_behind_weights(value, data)
  } else {
    columns_equal_to(value, data)
  }
}

design_variables <- function(design) {
  data <- design$variables
  terms <- c(
    names(cluster_terms(design)), names(design$allprob), colnames(design$fpc$popsize),
    if (isTRUE(design$has.strata)) names(design$strata)
  )
  variables_in <- function(term) tryCatch(all.vars(str2lang(term)), error = function(e) NULL)
  named <- c(
    terms, unlist(lapply(setdiff(terms, names(data)), variables_in)),
    unlist(lapply(names(design$allprob), columns_in_mangled, names(data))),
    columns_in_call(design$call)
  )
  psu <- design$cluster[[1L]]
  unique(c(
    intersect(named, names(data)),
    columns_behind_weights(design$allprob[[1L]], data),
    if (anyDuplicated(psu) > 0L) columns_equal_to(psu, data),
    columns_equal_to(design$strata[[1L]], data)
  ))
}

# survey passes the weights' term through make.names(), so that I(w / 2) becomes "I.w.2.".
columns_in_mangled <- function(term, columns) {
  if (term %in% columns) {
    return(term)
  }
  if (term %in% make.names(columns)) {
    return(columns[make.names(columns) == term])
  }
  rest <- sub("^I[.]", ".", term)
  found <- character()
  # Longest first, so that "w.final" does not also name "w" and "final".
  for (column in columns[order(-nchar(columns, "bytes"))]) {
    piece <- paste0(".", sub("^X", "", make.names(paste0("X", column))), ".")
    if (!grepl("^[0-9.]*$", column) && grepl(piece, rest, fixed = TRUE)) {
      found <- c(found, column)
      rest <- gsub(piece, "..", rest, fixed = TRUE)
    }
  }
  found
}

# The columns that svydesign() was given as vectors, as in weights = data$base * data$adjustment.
columns_in_call <- function(call) {
  if (called(call) == "svydesign") {
    unlist(lapply(as.list(call)[intersect(c("weights", "probs"), names(call))], columns_picked))
  }
}

columns_picked <- function(term) {
  if (called(term) == "$" || called(term) == "[[" && is.character(term[[3L]])) {
    as.character(term[[3L]])
  } else if (is.call(term)) {
    unlist(lapply(Filter(is.call, as.list(term)), columns_picked))
  }
}

# A vector has lost its column's name, but not its values. Weights may be rescaled or inverted.
columns_behind_weights <- function(weights, data) {
  if (!is.numeric(weights)) {
    return(character())
  }
  multiples <- function(vector) {
    first <- which(is.finite(vector) & vector != 0)[1L]
    scaled <- function(column) if (is.numeric(column)) bare(column) / bare(column)[first]
    if (!is.na(first)) columns_equal_to(vector / vector[first], data, scaled)
  }
  c(multiples(bare(weights)), multiples(1 / bare(weights)))
}

columns_equal_to <- function(vector, data, transform = identity) {
  if (any(vector != vector[!is.na(vector)][1L], na.rm = TRUE)) {
    names(Filter(function(column) same_values(vector, transform(column)), data))
  }
}

same_values <- function(vector, column) {
  same <- function(rows) {
    plain <- function(x) if (is.factor(x)) as.character(x[rows]) else bare(x)[rows]
    isTRUE(all.equal(plain(vector), plain(column), tolerance = 1e-12))
  }
  # The first rows settle nearly every column.
  is.atomic(column) && length(column) == length(vector) &&
    same(seq_len(min(length(vector), 20L))) && same(seq_along(vector))
}
