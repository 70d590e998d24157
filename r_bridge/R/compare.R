#' @rdname mixrank
#' @export
compare <- function(formula = ~., data = NULL, freq = NULL, weights = NULL, strata = NULL,
                    psu = NULL, design = NULL, subset = NULL, missing = "drop", na_values = NULL,
                    by = NULL) {
  given <- read_arguments(environment())
  table <- call_python("compare", request = pack_request(given), by = given$groups$sent_as)
  table <- unpack_frame(table)
  if (!is.null(given$groups)) {
    table[[1L]] <- as_in_data(table[[1L]], given$groups$values)
    names(table)[[1L]] <- given$groups$name
  }
  table
}

# The column of `by`, or NULL. It travels beside the items, so that it keeps its value labels.
read_groups <- function(frame, sample) {
  value <- masked_argument("by", frame, sample$data)
  if (is.null(value)) {
    return(NULL)
  }
  groups <- named_column("by", value, written("by", frame), sample$data)
  groups$name <- c(groups$name, short_text(groups$expression), "group")[[1L]]
  # The groups may be the strata, which are sent as bare ids.
  taken <- groups$name %in% unlist(lapply(sample$roles, `[[`, "name"))
  groups$sent_as <- if (taken) paste0("(", groups$name, ")") else groups$name
  groups$sent <- if (is_time(groups$values)) factor(groups$values) else groups$values
  groups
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
