#' Plot a fit
#'
#' Draws with base graphics what Python's `results.plot()` draws. The content is stored in the fit,
#' so no kind needs Python. A fit saved by version 0.1.0 has a plainer `"evidence"` and
#' `"spectrum"`, and asks Python for the others.
#'
#' @param x A fit made by [mixrank()].
#' @param kind `"evidence"` shows what decided the number of classes: p-values against their level,
#'   an information criterion, or tail norms against their threshold. A point is filled if its test
#'   rejects or its tail norm is counted, and the estimate is shaded. `"spectrum"` shows the first
#'   singular values with their simultaneous 95% band, and the tail norms. `"pairs"` shows
#'   how many classes each pair of items reveals. `"sensitivity"` shows the estimate against `alpha`
#'   or `delta`. `"dependence"` shows what the checks find between items within classes: a
#'   correlation, or Cramer's V for a nominal item.
#' @param ... Arguments to [graphics::plot.default()], such as `main`, `ylim` or `col`. A `sub`
#'   takes the place of the legend under a chart.
#' @return The numbers behind the picture, invisibly: `x` and `y`, and `lower` and `upper` or
#'   `cutoff` where there are any; for a picture of pairs, one row a pair. A p-value is given as at
#'   least `1e-12`.
#' @examplesIf mixrank_available()
#' fit <- mixrank(~., lsat7, freq = count)
#' plot(fit)
#' plot(fit, "spectrum", main = "LSAT, section 7")
#' @export
plot.mixrank <- function(x, kind = "evidence", ...) {
  fit <- as_fit(x)
  kind <- one_choice(kind, count_kinds, "kind")
  figure <- figure_of_count(fit, kind)
  draw <- if (is.null(figure$layers)) draw_grid else draw_chart
  draw(figure, list(...))
  invisible(switch(kind,
    evidence = evidence_rows(fit),
    spectrum = spectrum_rows(fit),
    pairs = pair_rows(figure, figure$names, c("n_components", "at_ceiling")),
    sensitivity = data.frame(Find(function(each) each$role == "steps", figure$layers)[c("x", "y")]),
    dependence = pair_rows(figure, figure$names[figure$items + 1L], c("correlation", "joined"))
  ))
}

count_kinds <- c("evidence", "spectrum", "pairs", "sensitivity", "dependence")

unrefused <- function(figure) if (is.null(figure$refusal)) figure else refuse(figure$refusal)

evidence_rows <- function(fit) {
  table <- fit$tidy
  rows <- function(y, ...) data.frame(x = table$classes, y = y, ...)[!is.na(y), ]
  if (any(!is.na(table$criterion))) {
    rows(table$criterion)
  } else if (any(!is.na(table$p_value))) {
    rows(pmax(table$p_value, 1e-12), cutoff = fit$glance$alpha)
  } else {
    rows(table$tail_norm, cutoff = table$threshold)
  }
}

spectrum_rows <- function(fit) {
  values <- fit$singular_values
  data.frame(x = seq_along(values), y = values, fit$conf_int[c("lower", "upper")])
}

pair_rows <- function(figure, levels, names) {
  item <- function(at) factor(figure$names[figure$items[at] + 1L], levels)
  rows <- data.frame(item(figure$x + 1L), item(figure$y + 2L), figure$values, figure$marked)
  stats::setNames(rows, c("item1", "item2", names))
}
