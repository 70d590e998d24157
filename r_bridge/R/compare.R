#' @rdname mixrank
#' @export
compare <- function(formula = ~., data = NULL, freq = NULL, weights = NULL, strata = NULL,
                    psu = NULL, design = NULL, subset = NULL, missing = "fiml", na_values = NULL,
                    by = NULL, ...,
                    replicates = NULL,
                    replicate_method = NULL, fay = NULL, replicate_scale = NULL,
                    calibration = NULL, fpc = NULL, imputations = NULL) {
  check_arguments(..., .caller = "compare")
  given <- read_arguments(environment())
  table <- call_python("compare", request = pack_request(given), options = given$keys)
  if (!is.null(given$groups)) {
    table[[1L]] <- as_in_data(table[[1L]], given$groups$values)
    names(table)[[1L]] <- given$groups$name
  }
  table
}

is_time <- function(x) inherits(x, c("Date", "POSIXt", "difftime"))

# Python gives back the labels of categories as text.
as_in_data <- function(labels, column) {
  if (is.factor(column) || is_time(column)) {
    text <- as.character(column)
    column[match(trimws(labels), trimws(replace(text, is.na(text) & !is.na(column), "<NA>")))]
  } else {
    labels
  }
}
