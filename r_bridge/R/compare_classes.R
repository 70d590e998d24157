#' The table of models
#'
#' Fits 1 to `max_classes` latent classes once, and gives every information criterion and test.
#' A p-value in the row of k classes tests k - 1 classes.
#'
#' @inheritParams fit_classes
#' @param formula The items, as for [mixrank()], or the waves of [fit_transitions()]. Any fit stands
#'   for its own model and design, and takes only the data and the arguments of the table.
#' @param id,time,paired,equal_transitions As for [fit_transitions()]. With groups, schools or
#'   waves, there is no G-squared, VLMR or bootstrap test.
#' @param max_classes From 1 to 50. By default it is 6, or one more than is recommended.
#' @param bootstrap The most samples for each bootstrap likelihood-ratio test, such as 199; 0 for no
#'   such test. A test stops once its verdict at 5% is settled. A survey design is refused.
#' @param seed Of those samples. The same seed gives the same table.
#' @param n_jobs The processes that draw them, if that is slow; -1 for every core.
#' @param vlmr The form of the Vuong-Lo-Mendell-Rubin test. `"mplus"` rejects a true number of
#'   classes too often, and `"corrected"` allows for the search for the added class.
#' @param traits,density,variances,covariances,ratings,counts As for [fit_classes()]. Vectors give
#'   several models, by pairing their entries as tidyLPA does.
#' @param x,object A table made by `compare_classes()`.
#' @param full Whether the summary adds what each column means, and the data.
#' @param criteria Those to draw, by their names in `tidy()`. Choosing them needs Python.
#' @param row.names,optional Not used.
#' @param ... For `plot()`, arguments to [graphics::plot.default()]. Elsewhere not used.
#' @return A list of class `"mixrank_comparison"`, which holds no rows. `best` is the
#'   recommended fit, which [fit_classes()] gives without a number. `fits[[k]]` is the fit of
#'   `k` classes; of several models it is the one with the least BIC,
#'   and `models` has them all by name. `choices` says what each criterion and test chooses.
#'   `tidy()` gives the table, `summary()` marks and explains the choices, and `plot()` draws the
#'   elbow plot. None of these needs Python.
#' @examplesIf mixrank_available()
#' table <- compare_classes(~., lsat7, max_classes = 3, freq = count)
#' table
#' table$best
#' @export
compare_classes <- function(formula = ~., data = NULL, max_classes = NULL, bootstrap = 0,
                            freq = NULL,
                            weights = NULL, strata = NULL, psu = NULL, design = NULL,
                            subset = NULL, missing = "fiml", na_values = NULL, seed = 0,
                            n_jobs = -1, links = NULL, traits = 0, density = NULL,
                            variances = NULL, covariances = NULL, min_sd = NULL, ratings = NULL,
                            ..., starts = 0, vlmr = "corrected", counts = NULL, groups = NULL,
                            free = NULL, within = NULL, n_types = NULL, id = NULL, time = NULL,
                            paired = NULL, equal_transitions = FALSE, replicates = NULL,
                            replicate_method = NULL, fay = NULL, replicate_scale = NULL,
                            calibration = NULL, fpc = NULL, imputations = NULL) {
  check_arguments(..., .caller = "compare_classes")
  items <- first_two(environment())$formula
  if (inherits(items, "mixrank_classes")) {
    return(compare_like(environment()))
  }
  is_wide <- is.list(items) && !is_data(items)
  given <- if (is_wide) read_waves(environment()) else read_arguments(environment(), TRUE)
  if (has_own_covariates(given$formula)) {
    refuse(
      "The number of classes is chosen without covariates. Leave them out of the formula, and ",
      "pass them to regress() with the fit that you choose."
    )
  }
  options <- Filter(Negate(is.null), model_options(environment(), given, compare_classes))
  described <- call_python(
    "compare_classes",
    request = pack_request(given), options = options, later = as.list(given$later)
  )
  if (is_wide || !is.null(given$keys[["id"]])) {
    call <- if (length(described$models) == 1L) transitions_call(environment())
    if (!is.null(call)) names(call)[names(call) == "formula"] <- "waves"
    return(new_comparison(described, call[!names(call) %in% table_arguments], given$recipes))
  }
  call <- fit_call("fit_classes", environment())
  # Each fit's call names its own model.
  own <- setdiff(c(names(options), "max_classes"), c("links", key_arguments))
  new_comparison(described, call[!names(call) %in% own], given$recipes, given$items$calls)
}

table_arguments <- c("max_classes", "bootstrap", "seed", "n_jobs", "vlmr")

# The table of the model of the fit that is given as `formula`.
compare_like <- function(frame) {
  given <- setdiff(names(call_of(frame)$arguments), c("", "...", "formula", data_arguments))
  if (length(others <- setdiff(given, c(table_arguments, "starts"))) > 0L) {
    refuse("The fit brings its own model and design. Leave out `", others[[1L]], "`.")
  }
  inputs <- first_two(frame)
  rows <- fitted_rows(inputs$formula, data_or_design(inputs$data, frame$design), user_frame(frame))
  options <- plain_options(mget(given, frame))
  described <- apply_verb(rows$classes, "table", with_further(rows, list()), options = options)
  call <- rows$classes[["call"]]
  own <- c("n_classes", "n_types", "start", "covariates", "varying", "at")
  new_comparison(described, call[!names(call) %in% own], rows$classes$recipes)
}

# `call` is what each fit's own call starts from.
new_comparison <- function(described, call = NULL, recipes = NULL, computed = NULL) {
  as_one_fit <- function(each) {
    if (!is.null(each[["effects"]]) || !is.null(each[["transitions"]])) {
      model <- each$specification[intersect("random", names(each$specification))]
      model <- c(each["n_classes"], model)
      kept <- as.list(call[!names(call) %in% c(names(model), "constraints")])
      call <- if (!is.null(call)) as.call(c(kept, model))
      return(new_classes(each, call, recipes))
    }
    model <- unpack_model(each$specification, NULL)
    model <- Filter(Negate(is.null), model[names(model) != "formula"])
    model <- model[setdiff(names(model), names(call))]
    new_classes(each, if (!is.null(call)) as.call(c(as.list(call), model)), recipes, computed)
  }
  fields <- unpack_fields(described)
  fields$models <- lapply(described$models, lapply, as_one_fit)
  best <- described$fits
  fields$fits <- lapply(seq_along(best), function(k) fields$models[[best[[k]]]][[k]])
  fields$best <- if (!is.null(described$best)) as_one_fit(described$best)
  structure(c(list(format_version = fit_format), fields), class = "mixrank_comparison")
}

as_comparison <- function(table) as_fit(table, "mixrank_comparison", "compare_classes")

#' @rdname compare_classes
#' @export
print.mixrank_comparison <- function(x, ...) {
  table <- as_comparison(x)
  shown <- c("model", "n_classes", "n_types", "llf", "n_params", "aic", "bic", "entropy", "vlmr_p")
  rows <- table$tidy[intersect(shown, names(table$tidy))]
  rows$aic <- if (is.null(rows[["model"]])) rows$aic # The models' names need its room.
  rows$vlmr_p <- if (!all(is.na(rows$vlmr_p))) rows$vlmr_p
  if (!is.null(table$tidy$recommended)) {
    rows$best <- ifelse(table$tidy$recommended, "*", "")
  }
  # Cautions go below the table, so that each model keeps to one line.
  cautions <- unique(table$tidy$caution[nzchar(table$tidy$caution)])
  rows$note <- if (length(cautions) > 0L) letters[match(table$tidy$caution, cautions)]
  writeLines(paste0("mixrank: a table of models (", count_rows(table), ")"))
  writeLines(wrapped(table[["reasons"]]))
  print(result_frame(rows), row.names = FALSE)
  writeLines(c(
    wrapped(paste0(letters[seq_along(cautions)], ": ", cautions, recycle0 = TRUE)),
    strwrap(table$verdict, 80L), lost_rows_line(table), note_lines(table),
    "See summary() for every criterion and test, and $best or $fits[[k]] for a fit."
  ))
  invisible(x)
}

#' @rdname compare_classes
#' @export
summary.mixrank_comparison <- function(object, ..., full = FALSE) {
  warn_unused(...)
  structure(as_comparison(object)[[summary_field(object, full)]], class = "summary.mixrank")
}

#' @rdname compare_classes
#' @export
tidy.mixrank_comparison <- function(x, ...) {
  warn_unused(...)
  as_comparison(x)$tidy
}

#' @rdname compare_classes
#' @export
as.data.frame.mixrank_comparison <- function(x, row.names = NULL, # nolint: object_name.
                                             optional = FALSE, ...) {
  as.data.frame(as_comparison(x)$tidy)
}

#' @rdname compare_classes
#' @export
plot.mixrank_comparison <- function(x, ..., criteria = NULL) {
  table <- as_comparison(x)
  figure <- if (is.null(criteria)) table$figure else ask_python(table, "elbow", criteria = criteria)
  draw_chart(figure, list(...))
  invisible(table$tidy)
}
