# What the plots share. Users' names are drawn as plain text, never as plotmath.

# Okabe and Ito's palette. The symbols' cycle is longer, so many classes still differ.
class_colours <- c("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "black", "#56B4E9")
class_symbols <- c(16L, 15L, 17L, 18L, 1L, 0L, 2L, 5L, 6L, 4L, 8L)

# The user's settings come last, and win.
open_plot <- function(defaults, settings) {
  do.call(graphics::plot.default, utils::modifyList(defaults, settings), quote = TRUE)
}

# Returns the old margins in lines: par() knows them in inches only once something is drawn.
set_margins <- function(inches) {
  before <- list(mar = graphics::par("mar"))
  graphics::par(mai = inches)
  before
}

short_labels <- function(text, width = 28L) {
  text <- gsub("[[:cntrl:]]+", " ", text)
  long <- nchar(text) > width
  half <- (width - 3L) %/% 2L
  ends <- substring(text, nchar(text) - half + 1L)
  ifelse(long, paste0(substr(text, 1L, half), "...", ends), text)
}

# The size at which these labels, one above the other, fit in a share of the figure's height, and
# in two fifths of its shorter side.
label_size <- function(labels, share = 0.6) {
  figure <- graphics::par("fin")
  min(
    0.9, share * figure[[2L]] / length(labels) / graphics::par("csi") * 1.15,
    0.4 * min(figure) / max(graphics::strwidth(labels, "inches"))
  )
}

label_inches <- function(labels, size) max(graphics::strwidth(labels, "inches", cex = size)) + 0.25

# `cells` has `x` and `y`, from the top left; `shade`, from 0 to 1; and `text`. It may have
# its own `colour`, and say which are `framed`.
draw_cells <- function(cells, columns, rows, titles, settings) {
  size <- label_size(c(rows, ""), 0.55)
  size <- min(size, label_size(c(columns, ""), 0.55))
  upright <- sum(graphics::strwidth(columns, "inches", cex = size)) > 0.4 * graphics::par("fin")[1L]
  named <- 0.4 * c(!is.null(titles$xlab), !is.null(titles$ylab))
  before <- set_margins(c(
    named[[1L]] + if (upright) label_inches(columns, size) else 0.5,
    named[[2L]] + label_inches(rows, size) + 0.1, 0.9, 0.3
  ))
  on.exit(graphics::par(before))
  open_plot(list(
    x = NA, xlim = c(0.5, length(columns) + 0.5), ylim = c(length(rows) + 0.5, 0.5), xaxs = "i",
    yaxs = "i", axes = FALSE, xlab = c(titles$xlab, "")[[1L]], ylab = c(titles$ylab, "")[[1L]],
    main = titles$main
  ), settings)
  key <- paste(titles$key, collapse = "; ")
  key_size <- min(0.8, graphics::par("pin")[[1L]] / graphics::strwidth(key, "inches"))
  graphics::mtext(key, line = 0.3, cex = key_size * graphics::par("cex"))
  colours <- grDevices::hcl.colors(101L, "YlGnBu", rev = TRUE)[11L + round(75 * cells$shade)]
  colours <- if (is.null(cells$colour)) colours else cells$colour
  graphics::rect(cells$x - 0.5, cells$y - 0.5, cells$x + 0.5, cells$y + 0.5, col = colours,
    border = if (length(rows) <= 30L) "white" else NA
  )
  if (length(rows) <= 16L && nrow(cells) > 0L) {
    ink <- ifelse(cells$shade > 0.55, "white", "black")
    graphics::text(cells$x, cells$y, cells$text, col = ink, cex = size)
  }
  if (any(cells$framed)) {
    x <- cells$x[cells$framed]
    y <- cells$y[cells$framed]
    graphics::rect(x - 0.5, y - 0.5, x + 0.5, y + 0.5, border = "black", lwd = 3 * size, xpd = NA)
  }
  label <- function(side, text, ...) {
    graphics::mtext(text, side, 0.4, at = seq_along(text), cex = size * graphics::par("cex"), ...)
  }
  label(1L, columns, las = if (upright) 2L else 1L)
  label(2L, rows, las = 1L)
}

count_shade <- function(counts) (counts - 1) / max(counts - 1, 1)
