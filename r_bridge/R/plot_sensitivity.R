#' How the threshold rule's estimate moves with its settings
#'
#' Refits `method = "svt"` for several values of `delta` and several multiples of the bandwidths,
#' and draws the estimates. `plot(fit, "sensitivity")` varies only the level, and needs no data.
#'
#' @inheritParams mixrank
#' @param ... Options of `"svt"`. The bandwidths drawn are multiples of those that they give.
#' @return The cells drawn, invisibly: `delta`, `multiple`, `n_components`, and whether the cell is
#'   the options' `own`. With no continuous item there is no bandwidth, and `multiple` is `NA`.
#' @examplesIf mixrank_available()
#' plot_sensitivity(~ eruptions + waiting, faithful)
#' @export
plot_sensitivity <- function(formula = ~., data = NULL, freq = NULL, weights = NULL, strata = NULL,
                             psu = NULL, design = NULL, subset = NULL, missing = "fiml",
                             na_values = NULL, ..., replicates = NULL, replicate_method = NULL,
                             fay = NULL, replicate_scale = NULL, calibration = NULL, fpc = NULL,
                             imputations = NULL) {
  request <- build_request(environment())
  cells <- call_python("refit", request = request, options = plain_options(list(...)))
  draw_grid(cells$figure, list())
  invisible(cells$table)
}
