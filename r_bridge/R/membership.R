#' Who is in which class
#'
#' A row counts with the answers that it has; with none, it gets `NA`. A count or
#' rating that the fitted sample never gave counts as the nearest one, and any other new answer as
#' missing. A warning names each of these cases. Both functions need Python, and the data, because a
#' fit holds no rows. A computed item, such as `log(x)`, is computed again with the constants that
#' it had in the fit. If it depends on the other rows, as `cut(x, 3)` does, new rows get a warning.
#'
#' @param object,x Classes made by [fit_classes()].
#' @param newdata,data The fitted data or new rows, with the columns of the items and of any groups
#'   or schools. A table stands for its cells. `augment()` takes either name.
#' @param type `"class"` for each row's likeliest class, or `"prob"` for its posterior probability
#'   of each.
#' @param n_classes Cut the fit's `tree` where so many classes are left. They are numbered in the
#'   order of their first classes.
#' @param weights Whether also to add the BCH weights `bch_1`, `bch_2` and so on, as Mplus saves
#'   them. A model that is weighted by one of them, times any sampling weight, is that of one class.
#'   Some are negative.
#' @param ... Not used, with a warning.
#' @return `predict()` returns an integer for each row, or a matrix with a column for each class.
#'   `augment()` returns the data with the columns `latent_class`, `prob_1`, `prob_2` and so on. A
#'   survey design stays a design, and a matrix or a table becomes a data frame. Named classes
#'   give a factor, and columns such as `prob_Low`.
#' @examplesIf mixrank_available()
#' classes <- fit_classes(~., lsat7, n_classes = 2, freq = count)
#' predict(classes, data.frame(Q1 = 1, Q2 = 0, Q3 = NA, Q4 = 1, Q5 = 1), type = "prob")
#' @importFrom stats predict
#' @export
predict.mixrank_classes <- function(object, newdata = NULL, type = c("class", "prob"), ...,
                                    n_classes = NULL) {
  warn_unused(...)
  type <- one_choice(type, c("class", "prob"), "type")
  table <- membership(object, rows_of(newdata, "newdata"), user_frame(environment()), n_classes)
  if (type == "class") {
    return(table$latent_class)
  }
  chances <- as.matrix(table[-1L])
  dimnames(chances) <- list(NULL, sub("^prob_", "", colnames(chances)))
  chances
}

#' @rdname predict.mixrank_classes
#' @export
augment.mixrank_classes <- function(x, data = NULL, newdata = NULL, ..., n_classes = NULL,
                                    weights = FALSE) {
  warn_unused(...)
  if (!is.null(newdata)) {
    data <- newdata
  }
  rows <- rows_of(data, "data")
  added <- membership(x, rows, user_frame(environment()), n_classes, weights)
  if (length(taken <- intersect(names(added), names(rows))) > 0L) {
    refuse(
      "The data already have a column ", quoted(taken[[1L]]), ", which augment() would add. ",
      "Rename or remove it, or use predict()."
    )
  }
  rows[names(added)] <- added
  if (!is_design(data) || is_imputed(data)) {
    return(rows)
  }
  data$variables <- rows
  data
}

rows_of <- function(data, argument) {
  if (is.null(data)) {
    refuse("Fitted classes hold no rows. Give the rows as `", argument, "`.")
  }
  sample <- as_sample(data)
  rows <- sample$data
  if (!is.null(sample$roles$freq)) {
    rows[[make.unique(c(names(rows), "Freq"))[[length(rows) + 1L]]]] <- sample$roles$freq$values
  }
  rows
}

membership <- function(classes, rows, env, n_classes = NULL, weights = FALSE) {
  options <- plain_options(list(n_classes = n_classes, weights = weights))
  apply_verb(classes, "membership", rows_to_classify(classes, rows, env), options = options)
}

rows_to_classify <- function(classes, rows, env) {
  columns <- c(item_columns(as_classes(classes), rows, env), key_columns(classes, rows, env))
  # Schools, and the persons of long data, come once in each imputation.
  is_repeated <- !is.null(classes[["keys"]]$id) || !is.null(classes[["types"]])
  if (is_repeated && !is.null(classes$roles$imputations)) {
    columns[[classes$roles$imputations]] <- rows[[classes$roles$imputations]]
  }
  # A school's type rests on its rows as they were counted and weighted.
  masses <- if (!is.null(classes[["types"]])) unlist(classes$roles[c("freq", "weights")])
  pack_sample(list(), c(columns, as.list(rows)[intersect(masses, names(rows))]))
}

apply_verb <- function(classes, verb, sample, formula = NULL, ...) {
  call_python(
    "apply_classes",
    json = classes$json, verb = verb, sample = sample, na_values = classes$recipes$na_values,
    formula = formula, ...
  )
}
