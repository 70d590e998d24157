#' @rdname fit_transitions
#' @param x,object What `fit_transitions()` gave.
#' @param ... For `plot()`, as in [plot.mixrank_classes()]. Not used otherwise.
#' @export
print.mixrank_transitions <- function(x, ...) {
  fit <- as_classes(x)
  labels <- unique(fit$wave_shares$wave)
  writeLines(c(
    heading_lines(fit, of = paste(" at", length(labels), "waves")),
    if (!is.numeric(labels)) wrapped(paste0("The waves are in the order ", toString(labels), ".")),
    lost_rows_line(fit),
    structure_lines(fit),
    note_lines(fit),
    "See summary() for the profiles and the intervals, and plot() for the flow."
  ))
  invisible(x)
}

#' @rdname fit_transitions
#' @param newdata The fitted persons or new ones, in the fitted layout.
#' @export
predict.mixrank_transitions <- function(object, newdata = NULL, ...) {
  warn_unused(...)
  rows <- rows_to_classify(object, rows_of(newdata, "newdata"), user_frame(environment()))
  apply_verb(object, "waves", rows)
}

#' @rdname fit_transitions
#' @param kind `"flow"` draws the moves as bands, and `"waves"` the shares at each wave.
#'   `"profiles"` and `"tree"` are as for fitted classes.
#' @param wave The wave whose profiles to draw. They are pooled by default.
#' @export
plot.mixrank_transitions <- function(x, ..., kind = "flow", wave = NULL) {
  plot.mixrank_classes(x, ..., kind = kind, group = wave)
}
