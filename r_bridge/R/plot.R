#' Plot a fit
#'
#' Draws with base graphics. `"evidence"` and `"spectrum"` come from the tables stored in the fit,
#' so they need no Python.
#'
#' @param x A fit made by [mixrank()].
#' @param kind `"evidence"` shows what decided the number of classes, with the estimate filled in:
#'   p-values against their level, an information criterion, or tail norms against their threshold.
#'   `"spectrum"` shows the singular values with their simultaneous 95% intervals. `"pairs"` shows
#'   how many classes each pair of items reveals. `"sensitivity"` shows the estimate against `alpha`
#'   or `delta`. `"dependence"` shows what the checks find between items within classes: a
#'   correlation, or Cramer's V for a nominal item.
#' @param ... Arguments to [graphics::plot.default()], such as `main`, `ylim` or `col`.
#' @return The rows drawn, invisibly: `x` and `y`, and `lower` and `upper` or `cutoff` where there
#'   are any; for a picture of pairs, one row a pair.
#' @examplesIf mixrank_available()
#' fit <- mixrank(~., lsat7, freq = count)
#' plot(fit)
#' plot(fit, "spectrum", main = "LSAT, section 7")
#' @export
plot.mixrank <- function(x, kind = "evidence", ...) {
  fit <- as_fit(x)
  settings <- list(...)
  kinds <- c("evidence", "spectrum", "pairs", "sensitivity", "dependence")
  invisible(switch(one_choice(kind, kinds, "kind"),
    evidence = draw(c(evidence_figure(fit), evidence_titles(fit)), settings),
    spectrum = draw(spectrum_figure(fit), settings),
    pairs = draw_pairs(unpack_frame(ask_python(fit, "pairs")), settings),
    sensitivity = draw_levels(ask_python(fit, "sensitivity"), settings),
    dependence = draw_dependence(ask_python(fit, "dependence"), settings)
  ))
}

evidence_titles <- function(fit) {
  checks <- fit[["checks"]]
  list(
    estimate = fit$n_components, main = paste("At least", count_classes(fit$n_components)),
    key = if (identical(checks$verdict, "trait")) {
      "but the checks find that it looks like a trait"
    } else if (isTRUE(checks$n_components != fit$n_components)) {
      paste("or", checks$n_components, "after the checks")
    }
  )
}

smallest_drawn_pvalue <- 1e-12

evidence_figure <- function(fit) {
  table <- fit$tidy
  points <- function(y, ...) data.frame(x = table$classes, y = y, ...)[!is.na(y), ]
  if (any(!is.na(table$criterion))) {
    list(points = points(table$criterion), xlab = "Classes", ylab = "Criterion (lowest is chosen)")
  } else if (any(!is.na(table$p_value))) {
    floored <- any(table$p_value < smallest_drawn_pvalue, na.rm = TRUE)
    list(
      points = points(pmax(table$p_value, smallest_drawn_pvalue), cutoff = fit$glance$alpha),
      xlab = "Classes, m", ylab = "p-value of \"at most m classes\"", log = "y", cutoff = "level",
      sub = if (floored) paste("Smaller p-values are drawn at", smallest_drawn_pvalue),
      include = 1
    )
  } else {
    list(
      points = points(table$tail_norm, cutoff = table$threshold),
      xlab = "Component", ylab = "Tail norm", cutoff = "threshold", include = 0
    )
  }
}

spectrum_figure <- function(fit) {
  values <- fit$singular_values
  points <- data.frame(x = seq_along(values), y = values, fit$conf_int[c("lower", "upper")])
  list(
    points = points, main = "Spectrum of the deciding split",
    xlab = "Component", ylab = "Singular value, with 95% interval", include = 0
  )
}

draw <- function(figure, settings) {
  estimate <- figure$estimate
  points <- figure$points
  defaults <- list(
    x = points$x, y = points$y, type = "b", pch = ifelse(points$x %in% estimate, 19L, 1L),
    xlim = range(points$x, estimate) + c(-0.3, 0.3),
    ylim = range(unlist(points[-1L]), figure$include, finite = TRUE),
    xlab = figure$xlab, ylab = figure$ylab, sub = figure$sub, log = c(figure$log, "")[[1L]],
    main = figure$main, xaxt = "n", bty = "l"
  )
  open_plot(defaults, settings)
  if (is.null(settings$xaxt) && !isFALSE(settings$axes)) {
    graphics::axis(1L, at = union(points$x, estimate))
  }
  if (!is.null(figure$key)) {
    graphics::mtext(figure$key, line = 0.3, cex = 0.8 * graphics::par("cex"))
  }
  if (!is.null(points$lower)) {
    graphics::segments(points$x, points$lower, y1 = points$upper, col = "grey40")
  }
  if (!is.null(points$cutoff)) {
    graphics::abline(h = points$cutoff[[1L]], lty = 2L)
    graphics::mtext(figure$cutoff, side = 4L, at = points$cutoff[[1L]], cex = graphics::par("cex"))
  }
  points
}
