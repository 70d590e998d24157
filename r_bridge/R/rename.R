#' Name the classes
#'
#' Every table, plot and prediction then uses the names, and has the class as a factor. It needs
#' Python. Anything other than fitted classes goes to the `rename()` that this one masks, such as
#' dplyr's, and dplyr's `rename()` takes fitted classes too.
#'
#' @param .data Classes made by [fit_classes()] or [fit_transitions()].
#' @param ... One vector with a name for each class in order, as in `c("Low", "High")`. Or pairs
#'   such as `High = 2, Low = 1`, of a new name and a class's number or present name; if every class
#'   has one, they also give the new order. `c("2" = "High", "1" = "Low")` does the same.
#' @return New classes.
#' @examplesIf mixrank_available()
#' classes <- fit_classes(~., lsat7, n_classes = 2, freq = count)
#' rename(classes, Low = 2, High = 1)
#' @export
rename <- function(.data, ...) {
  if (inherits(.data, "mixrank_classes")) {
    return(rename_classes(.data, ...))
  }
  found <- lapply(search(), function(at) get0("rename", as.environment(at), "function", FALSE))
  masked <- Find(function(each) !is.null(each) && !identical(each, rename), found)
  if (is.null(masked)) as_classes(.data) else masked(.data, ...)
}

#' @rawNamespace S3method(dplyr::rename, mixrank_classes, rename_classes)
rename_classes <- function(.data, ...) {
  classes <- as_classes(.data)
  described <- call_python(
    "ask",
    json = classes$json, name = "rename", arguments = list(names = new_names(list(...)))
  )
  renamed <- new_classes(described, classes[["call"]], classes[["recipes"]])
  if (!is.null(classes[["specification"]])) {
    renamed$specification <- classes$specification
  }
  renamed
}

new_names <- function(given) {
  if (length(given) == 1L && is.null(names(given))) {
    new <- unlist(given[[1L]])
    keys <- names(new)
  } else {
    new <- names(given)
    keys <- as.character(unlist(given))
  }
  is_text <- (is.character(new) || is.factor(new)) && !anyNA(new)
  if (!is_text || !is.null(keys) && (length(keys) != length(new) || anyDuplicated(keys) > 0L)) {
    refuse("Give one name for each class, as in c(\"Low\", \"High\"), or as in Low = 2, High = 1.")
  }
  stats::setNames(as.list(as_utf8(new)), if (!is.null(keys)) as_utf8(keys))
}
