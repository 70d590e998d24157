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
                             psu = NULL, design = NULL, subset = NULL, missing = "drop",
                             na_values = NULL, ...) {
  request <- build_request(environment())
  table <- unpack_frame(call_python("refit", request = request, options = plain_options(list(...))))
  deltas <- rev(unique(table$delta))
  multiples <- unique(table$multiple)
  cells <- data.frame(
    x = match(table$multiple, multiples), y = match(table$delta, deltas),
    shade = count_shade(table$n_components), text = table$n_components, framed = table$own
  )
  smooth <- !anyNA(multiples)
  titles <- list(
    main = "The svt estimate, refitted", key = "the fit's own is framed", ylab = "delta",
    xlab = if (smooth) "Bandwidths, as a multiple of the fit's" else "No item has a bandwidth"
  )
  draw_cells(cells, if (smooth) paste(multiples) else "", paste(deltas), titles, list())
  invisible(table)
}

# `figure` comes from sensitivity() in mixrank/r/figures.py.
draw_levels <- function(figure, settings) {
  points <- unpack_frame(figure$points)
  title <- strsplit(figure$title, "\n", fixed = TRUE)[[1L]]
  unknown <- max(points$x) < figure$xlim[[2L]]
  open_plot(list(
    x = points$x, y = points$y, type = "s", log = "x", lwd = 2, xlim = figure$xlim,
    ylim = c(0.5, max(points$y) + 1.5), xlab = figure$xlab, ylab = "Classes, at least",
    main = title[[1L]], xaxt = "n", yaxt = "n", bty = "l", cex.sub = 0.8,
    sub = paste0("Diamond: this fit", if (unknown) ". Grey: more classes; refit to see")
  ), settings)
  graphics::mtext(title[-1L], line = 0.3, cex = 0.8 * graphics::par("cex"))
  if (!isFALSE(settings$axes)) {
    ticks <- c(10^(-12:-2), 0.05, 0.2, 0.5)
    graphics::axis(1L, ticks, formatC(ticks, format = "g"))
    graphics::axis(2L, seq_len(max(points$y) + 1L), las = 1L)
  }
  if (unknown) {
    limits <- graphics::par("usr")
    graphics::rect(
      max(points$x), limits[[3L]], figure$xlim[[2L]], limits[[4L]],
      col = "grey90", border = NA
    )
  }
  graphics::points(figure$own[[1L]], figure$own[[2L]], pch = 18L, cex = 1.8, col = "#D55E00")
  points
}
