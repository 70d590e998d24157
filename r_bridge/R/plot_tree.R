plot_tree <- function(classes, settings) {
  figure <- figure_of_tree(classes)
  labels <- drawable(figure$labels)
  count <- length(labels)
  size <- label_size(labels, 0.7)
  before <- set_margins(c(0.9, label_inches(labels, size), 0.7, 0.2))
  on.exit(graphics::par(before))
  open_plot(figure, list(
    xlim = c(count, 1 - 0.12 * count), ylim = c(count - 0.5, -0.5), xaxs = "i", yaxs = "i",
    xaxt = "n", yaxt = "n", mgp = c(2.2, 0.7, 0)
  ), settings)
  if (has_axis(settings, "xaxt")) {
    graphics::axis(1L, seq_len(count), mgp = c(2.2, 0.7, 0))
  }
  margin_text(labels, size, side = 2L, line = 0.4, at = seq_len(count) - 1L, las = 1L)
  colour <- c(settings$col, class_colours)[[1L]]
  graphics::segments(figure$x0, figure$y0, figure$x1, figure$y1, col = colour, lwd = 2)
  graphics::text(figure$x, figure$y, figure$texts, adj = c(-0.2, -0.4), cex = 0.8)
  saved_or_asked(classes, "tree")
}
