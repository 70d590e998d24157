# A column as a record of plain vectors, and back. mixrank/files/r_wire.py is the other end.
# In a record, `values` (and `high`) have one entry a row.

pack_column <- function(x, name) {
  what <- paste("Column", quoted(name))
  # Not length(), which counts the rows of a Surv.
  if (is.array(x) && prod(dim(x)) == NROW(x)) {
    dim(x) <- NULL # as scale() and tapply() leave it
  }
  if (inherits(x, c("Date", "POSIXt"))) {
    return(list(kind = "datetime", values = as.double(as.POSIXct(x))))
  }
  if (inherits(x, "difftime")) {
    return(list(kind = "duration", values = as.double(x, units = "secs")))
  }
  if (inherits(x, "integer64")) {
    return(pack_integer64(x))
  }
  if (is.factor(x)) {
    return(pack_factor(x, what))
  }
  if (!is_plain_vector(x)) {
    return(list(kind = "unusable", values = logical(NROW(x))))
  }
  pack_vector(x, what)
}

is_plain_vector <- function(x) {
  is.null(dim(x)) && typeof(x) %in% c("logical", "integer", "double", "character")
}

pack_vector <- function(x, what) {
  values <- bare(without_declared_missing(x))
  record <- if (is.character(values)) {
    pack_text(values, what)
  } else {
    list(kind = typeof(values), values = values)
  }
  c(record, pack_labels(x, what))
}

# The first rows nearly always hold every answer, which saves hashing the whole column twice.
pack_text <- function(text, what) {
  levels <- unique(c(NA, utils::head(text, 1000L)))
  codes <- match(text, levels)
  if (anyNA(codes)) {
    levels <- c(levels, unique(text[is.na(codes)]))
    codes <- match(text, levels)
  }
  list(kind = "text", values = codes, levels = as_utf8(levels, what))
}

bare <- function(x) {
  attributes(x) <- NULL
  x
}

pack_factor <- function(x, what) {
  levels <- levels(x)
  # addNA() makes "no answer" an answer, which needs a name.
  levels[is.na(levels)] <- "<NA>"
  list(
    kind = "factor", values = as.integer(bare(x)), levels = as_utf8(levels, what),
    ordered = is.ordered(x)
  )
}

# bit64 keeps 64-bit integers in the bits of doubles. They travel as two 32-bit halves.
pack_integer64 <- function(x) {
  bytes <- writeBin(bare(x), raw(), endian = "little")
  halves <- matrix(readBin(bytes, "integer", 2L * length(x), 4L, endian = "little"), nrow = 2L)
  list(kind = "integer64", values = halves[1L, ], high = halves[2L, ])
}

pack_labels <- function(x, what) {
  labels <- attr(x, "labels", exact = TRUE)
  if (!is.atomic(labels) || is.null(names(labels))) {
    return(NULL)
  }
  codes <- bare(labels)
  kept <- !is.na(codes) & !is_declared_missing(codes, x)
  list(label_codes = codes[kept], label_names = as_utf8(names(labels)[kept], what))
}

pack_variable_label <- function(x, name) {
  label <- attr(x, "label", exact = TRUE)
  if (is.character(label) && length(label) == 1L && !is.na(label)) {
    list(label = as_utf8(bare(label), paste("The label of", quoted(name))))
  }
}

# SPSS's user-missing codes, which haven keeps as data and lists in attributes.
is_declared_missing <- function(values, column) {
  declared <- values %in% attr(column, "na_values", exact = TRUE)
  range <- attr(column, "na_range", exact = TRUE)
  if (length(range) == 2L) {
    declared <- declared | !is.na(values) & values >= range[[1L]] & values <= range[[2L]]
  }
  declared
}

without_declared_missing <- function(x) {
  if (!any(c("na_values", "na_range") %in% names(attributes(x)))) {
    return(x)
  }
  values <- bare(x)
  values[is_declared_missing(values, x)] <- NA
  attributes(values) <- attributes(x)
  values
}

# Rows are picked from records because `[` strips the labels off a column.
take_rows <- function(record, rows) {
  fields <- intersect(c("values", "high"), names(record))
  record[fields] <- lapply(record[fields], `[`, rows)
  record
}

pack_frame <- function(columns, rows = NULL) {
  records <- unname(Map(function(x, name) {
    c(pack_column(x, name), pack_variable_label(x, name))
  }, columns, names(columns)))
  if (!is.null(rows)) {
    records <- lapply(records, take_rows, rows)
  }
  names <- as_utf8(names(columns), "A column name")
  list(names = names, columns = records)
}

unpack_column <- function(record) {
  values <- record$values
  switch(record$kind,
    logical = as.logical(values),
    number = replace(values, is.na(values), NA), # pandas writes NA as NaN
    text = record$levels[values],
    factor = structure(
      values,
      levels = record$levels, class = c(if (record$ordered) "ordered", "factor")
    ),
    values
  )
}

unpack_frame <- function(frame, rows) {
  structure(
    lapply(frame$columns, unpack_column),
    names = frame$names, row.names = .set_row_names(rows), class = "data.frame"
  )
}
