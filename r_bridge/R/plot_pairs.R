# Heat maps: of the pairs of items, and of the refits of plot_sensitivity().

draw_grid <- function(figure, settings) {
  named <- function(labels) seq(1L, length(labels), figure$label_step)
  columns <- drawable(figure$columns[named(figure$columns)])
  rows <- drawable(figure$rows[named(figure$rows)])
  size <- min(label_size(c(rows, ""), 0.55), label_size(c(columns, ""), 0.55))
  upright <- sum(graphics::strwidth(columns, "inches", cex = size)) > 0.4 * graphics::par("fin")[1L]
  titled <- 0.4 * nzchar(c(figure$xlabel, figure$ylabel))
  before <- set_margins(c(
    titled[[1L]] + if (upright) label_inches(columns, size) else 0.5,
    titled[[2L]] + label_inches(rows, size) + 0.1, 0.9, 5 * graphics::par("csi")
  ))
  on.exit(graphics::par(before))
  ylim <- c(length(figure$rows) + 0.5, 0.5)
  open_plot(figure, list(
    xlim = c(0.5, length(figure$columns) + 0.5), ylim = if (figure$upward) rev(ylim) else ylim,
    xaxs = "i", yaxs = "i", axes = FALSE
  ), settings)
  if (isTRUE(figure$hatched)) {
    edges <- rep(seq(0.5, ylim[[1L]]), each = 2L)
    graphics::polygon(c(edges[-1L], 0.5), edges, density = 12, col = "grey75", border = NA)
  }
  x <- figure$x + 1L
  y <- figure$y + 1L
  cells <- function(x, y, ...) graphics::rect(x - 0.5, y - 0.5, x + 0.5, y + 0.5, ...)
  shades <- shades_of(figure, figure$values)
  cells(x, y, col = shades$colour, border = if (length(figure$rows) <= 30L) "white" else NA)
  if (length(figure$texts) > 0L) {
    graphics::text(x, y, figure$texts, col = ifelse(shades$dark, "white", "black"), cex = size)
  }
  framed <- figure$marked & figure$framed
  cells(x[framed], y[framed], border = "black", lwd = 3 * size, xpd = NA)
  margin_text(columns, size, side = 1L, line = 0.4, at = named(figure$columns), las = 1L + upright)
  margin_text(rows, size, side = 2L, line = 0.4, at = named(figure$rows), las = 1L)
  colour_key(figure)
}

shades_of <- function(figure, values) {
  if (figure$scale == "count") {
    share <- (pmax(values, 1) - 1) / (figure$limit - 1)
    colour <- grDevices::hcl.colors(101L, "YlGnBu", rev = TRUE)[11L + round(75 * share)]
  } else {
    share <- values / figure$limit
    colour <- grDevices::hcl.colors(101L, "PuOr", rev = TRUE)[51L + round(42 * share)]
  }
  list(colour = colour, dark = abs(share) > 0.55)
}

colour_key <- function(figure) {
  counts <- figure$scale == "count"
  ticks <- pretty(c(if (counts) 1 else -figure$limit, figure$limit))
  ticks <- if (counts) unique(pmax(round(ticks), 1)) else ticks
  ticks <- rev(ticks[abs(ticks) <= figure$limit + 1e-9])
  graphics::legend(
    "left", format(ticks),
    fill = shades_of(figure, ticks)$colour, inset = c(1, 0), bty = "n", xpd = NA, cex = 0.8
  )
  margin_text(figure$scale_label, 0.8, side = 4L, line = 3.6)
}
