#' The fitted rows' chances of each class
#'
#' A fit holds no rows, so `fitted()` looks for the data of its call where `fitted()` is called, as
#' [update.mixrank()] does. It needs Python.
#'
#' @param object Classes made by [fit_classes()] or [fit_transitions()].
#' @param data The fitted data or design, if the call no longer leads to them. Other rows are
#'   refused: give those to [predict.mixrank_classes()].
#' @param ... Not used, with a warning.
#' @return A matrix of posterior probabilities, with a column for each class, and a row for each
#'   row of the data that the fit used, under its row name. Transitions give what `predict()` gives
#'   for the data.
#' @examplesIf mixrank_available()
#' head(fitted(fit_classes(~., lsat7, n_classes = 2, freq = count)))
#' @importFrom stats fitted
#' @export
fitted.mixrank_classes <- function(object, data = NULL, ...) {
  warn_unused(...)
  used_rows(object, data, user_frame(environment()))$posterior
}

#' @rdname fitted.mixrank_classes
#' @export
fitted.mixrank_transitions <- function(object, data = NULL, ...) {
  warn_unused(...)
  env <- user_frame(environment())
  rows <- rows_of(data_of_call(object, data, env), "data")
  apply_verb(object, "waves", rows_to_classify(object, rows, env))
}

data_of_call <- function(classes, data, env) {
  if (!is.null(data)) {
    return(data)
  }
  written <- as.list(as_classes(classes)[["call"]])
  for (term in written[intersect(data_arguments, names(written))]) {
    found <- tryCatch(eval(term, env), error = function(error) NULL)
    if (is.list(found) || is_data(found)) {
      return(found)
    }
  }
  refuse(
    "Fitted classes hold no rows, and the data of their call cannot be found from here. Give the ",
    "fitted data as `data`."
  )
}

# The fitted rows' `posterior`, `counts`, `masses` and `answers`, which count from 1.
used_rows <- function(classes, data, env) {
  data <- data_of_call(classes, data, env)
  rows <- fitted_rows(classes, data, env)
  sample <- rows$sample
  # The fit dropped the rows of no group or school.
  for (key in key_columns(classes, sample$data, env)) {
    sample <- keep_rows(sample, which(!is.na(without_declared_missing(key)[rows_sent(sample)])))
  }
  found <- apply_verb(classes, "fitted_rows", pack_sample(sample, rows$items))
  places <- rows_sent(sample)[found$rows]
  # A computed item needs all the rows, and the doubts about the unused ones are beside the point.
  every <- rows_of(data, "data")
  columns <- c(rows$items, key_columns(classes, every, env))
  masses <- if (!is.null(classes[["types"]])) unlist(classes$roles[c("freq", "weights")])
  columns <- c(columns, as.list(every)[intersect(masses, names(every))])
  table <- apply_verb(classes, "membership", pack_sample(list(rows = places), columns))
  posterior <- as.matrix(table[-1L])
  dimnames(posterior) <- list(row.names(sample$data)[places], sub("^prob_", "", names(table)[-1L]))
  counts <- if (is.null(sample$roles$freq)) 1L else bare(sample$roles$freq$values)[found$rows]
  c(found, list(posterior = posterior, counts = rep_len(counts, length(places))))
}
