# A table of counts as a sample, with one row a cell.

table_sample <- function(table) {
  if (inherits(table, "svytable")) {
    refuse(
      "A svytable holds estimates for the population, but a table's cells must count respondents. ",
      "Give the design instead, as in mixrank(~ a + b, design = design)."
    )
  }
  table <- provideDimnames(as.table(table))
  if (is.numeric(table) && !anyNA(table)) {
    lapply(seq_along(dim(table)), check_no_margin, table)
  }
  if (is.numeric(table) && any(table != round(table), na.rm = TRUE)) {
    refuse(
      "The table has fractional cells, but its cells must count respondents. Give the counts or, ",
      "for a weighted sample, the rows with `weights` or `design`."
    )
  }
  cells <- expand.grid(dimnames(table), KEEP.OUT.ATTRS = FALSE, stringsAsFactors = TRUE)
  list(data = cells, roles = list(freq = list(values = as.vector(table), name = NULL)))
}

# What a margin may be called, and what it then holds.
margin_functions <- c(
  sum = "sum", total = "sum", all = "sum", mean = "mean", median = "median", min = "min",
  max = "max"
)

# addmargins() leaves no mark on a table, so a margin is known by its name and its cells.
check_no_margin <- function(dimension, table) {
  levels <- dimnames(table)[[dimension]]
  cells <- matrix(aperm(table, c(dimension, seq_along(dim(table))[-dimension])), length(levels))
  summarises <- function(level, others, name) {
    length(others) > 0L && any(cells[level, ] != 0) && isTRUE(all.equal(
      cells[level, ], apply(cells[others, , drop = FALSE], 2L, get(name, asNamespace("stats"))),
      tolerance = 1e-12
    ))
  }
  functions <- margin_functions[tolower(levels)]
  for (level in which(!is.na(functions))) {
    if (summarises(level, which(is.na(functions)), functions[[level]])) {
      refuse(
        "The table's level ", quoted(levels[[level]]), " is a margin, which would count its ",
        "respondents again. Give the table as it was before addmargins()."
      )
    }
  }
  last <- length(levels)
  if (last > 2L && summarises(last, seq_len(last - 1L), "sum")) {
    caution(
      "The table's level ", quoted(levels[[last]]), " is the sum of the levels before it, and ",
      "was counted as an answer. If it is a margin, give the table without it."
    )
  }
}
