# Data frames of results. Their class changes only how they print.

#' How results print
#'
#' A data frame of results prints rounded and within `getOption("width")`. If it is too wide, its
#' least important columns are only named below it, and long texts become footnotes. Empty cells are
#' `NA`. A column that you have rounded stays so. The frame keeps all its columns and digits, and is
#' an ordinary data frame in all else.
#'
#' @param x A data frame of results, such as `classes$profiles` or what [regress()] or `tidy()`
#'   gives.
#' @param digits With a number of significant digits, it prints whole, as other data frames do. So
#'   does `as.data.frame(x)`.
#' @param row.names,... As for [print.data.frame()].
#' @return `x`, invisibly.
#' @export
print.mixrank_frame <- function(x, ..., digits = NULL, row.names = TRUE) { # nolint: object_name.
  table <- as.data.frame(x)
  is_flat <- all(vapply(table, function(column) is.atomic(column) && is.null(dim(column)), NA))
  if (is.null(digits) && is_flat && all(dim(table) > 0L)) {
    print_fitted(table, row.names, ...)
  } else {
    print(table, ..., digits = digits, row.names = row.names)
  }
  invisible(x)
}

result_frame <- function(table) {
  structure(table, class = union(setdiff(class(table), frame_classes), frame_classes))
}

frame_classes <- c("mixrank_frame", "data.frame")

# S4's methods for data frames, such as DBI's, take a subclass only if it is declared.
.onLoad <- function(libname, pkgname) {
  methods::setOldClass(c("mixrank_estimates", frame_classes), where = asNamespace(pkgname))
}

# A reply from Python, with every data frame in it marked.
with_result_frames <- function(value) {
  if (is.data.frame(value)) {
    return(result_frame(value))
  }
  if (is.list(value)) lapply(value, with_result_frames) else value
}

print_fitted <- function(table, row_names, ...) {
  cells <- rounded_cells(table)
  room <- getOption("width") - 1L - if (isFALSE(row_names)) 0L else text_width(row.names(table))
  notes <- character()
  if (sum(column_widths(cells)) > room) {
    if ("std.error" %in% names(cells) && match("term", names(cells), 0L) > 1L) {
      cells$term <- NULL # That of tidy() repeats the columns before it.
    }
    for (at in seq_along(cells)) {
      long <- nchar(encodeString(cells[[at]]), "width") > 0.75 * room
      notes <- union(notes, cells[[at]][long])
      cells[[at]][long] <- paste0("[", match(cells[[at]][long], notes), "]")
    }
    cells <- cells[columns_that_fit(cells, room)]
  }
  print(cells, ..., row.names = row_names)
  notes <- paste0("[", seq_along(notes), "] ", notes, recycle0 = TRUE)
  if (length(left_out <- setdiff(names(table), names(cells))) > 0L) {
    notes <- c(notes, paste0("Not shown: ", toString(left_out), ". See as.data.frame()."))
  }
  writeLines(strwrap(notes, getOption("width"), exdent = 2L))
}

text_width <- function(text) max(nchar(encodeString(text), "width"))

column_widths <- function(cells) 1L + mapply(function(...) text_width(c(...)), names(cells), cells)

# The columns that may be left out, from the most telling to the least. A set stays or goes whole.
minor_columns <- list(
  c("conf_low", "conf_high", "conf.low", "conf.high"), "odds_ratio", "joint_p_value",
  c("odds_ratio_low", "odds_ratio_high"), c("statistic", "df", "df_resid"),
  c("joint_statistic", "joint_df", "joint_df_resid")
)

# If the others do not fit by themselves, print() continues them below, and then there is room.
columns_that_fit <- function(cells, room) {
  widths <- column_widths(cells)
  filled <- vapply(cells, function(column) any(nzchar(column)), NA)
  shown <- filled & !names(cells) %in% unlist(minor_columns)
  if (sum(widths[shown]) > room || !any(shown)) {
    return(filled | !any(filled))
  }
  for (set in minor_columns) {
    more <- shown | filled & names(cells) %in% set
    shown <- if (sum(widths[more]) <= room) more else shown
  }
  shown
}

# An estimate and its interval get the decimals that their standard error calls for.
rounded_cells <- function(table) {
  error <- Find(is.numeric, table[names(table) %in% c("std_error", "std.error")])
  cell_text <- function(column, name) {
    text <- if (!is.double(column) || is.object(column)) {
      as.character(column)
    } else if (is_short(column)) {
      format(column, digits = 15L, scientific = FALSE)
    } else if (grepl("^(joint_)?p[_.](value|adjusted|equal)$|_p$", name)) {
      ifelse(column < 0.001, "<0.001", sprintf("%.3f", column))
    } else if (!is.null(error) && grepl("^(estimate$|std[_.]error$|conf[_.]|odds_ratio)", name)) {
      with_decimals(column, decimals_for(error))
    } else {
      number_text(column, name)
    }
    replace(text, is.na(column), "")
  }
  table[] <- Map(cell_text, table, names(table))
  table
}

# As are counts, ids, and numbers that the user has rounded.
is_short <- function(numbers) {
  numbers <- numbers[is.finite(numbers)]
  all(numbers == round(numbers, 6L) & abs(numbers) < 1e15)
}

# Three, but two digits of a smaller error, and one decimal beside large ones. An error below 1e-10
# is that of an estimate on its boundary.
decimals_for <- function(error) {
  usable <- is.finite(error) & error > 1e-10
  decimals <- rep(if (any(usable) && all(error[usable] >= 10)) 1L else 3L, length(error))
  small <- usable & error < 0.001
  replace(decimals, small, 1L - as.integer(floor(log10(error[small]))))
}

number_text <- function(numbers, name) {
  sizes <- abs(numbers[is.finite(numbers)])
  if (all(sizes < 0.01) && !startsWith(name, "prob_")) {
    sprintf("%.2g", numbers)
  } else {
    with_decimals(numbers, if (all(sizes >= 100)) 1L else 3L)
  }
}

# Padded, so that the points are in line.
with_decimals <- function(numbers, decimals) {
  text <- sprintf("%.*f", decimals, round(numbers, decimals) + 0) # Adding 0 takes the sign off -0.
  huge <- which(abs(numbers) >= 1e9)
  paste0(replace(text, huge, sprintf("%.3g", numbers[huge])), strrep(" ", max(decimals) - decimals))
}
