#' Plot the classes' profiles
#'
#' Draws one line of the picture for each item, or for each answer to a nominal item, on a scale
#' from 0 to 1. It uses base graphics and what is stored in the fit, so it needs no Python.
#'
#' @param x Classes made by [fit_classes()].
#' @param ... Arguments to [graphics::plot.default()], such as `main`. `col` and `pch` are by class.
#' @return The rows drawn, invisibly, one for each `line` and `class`: the `label`, the `kind` of
#'   `value`, and for a chance its `lower` and `upper` bounds.
#' @examplesIf mixrank_available()
#' plot(fit_classes(~., lsat7, n_classes = 2, freq = count))
#' @export
plot.mixrank_classes <- function(x, ...) {
  classes <- as_classes(x)
  settings <- list(...)
  if (sum(nzchar(names(settings))) < length(settings) || "kind" %in% names(settings)) {
    refuse("Classes have one kind of plot. Give only named settings, as in main = \"Profiles\".")
  }
  spread <- tapply(classes$figure$value, classes$figure$line, function(v) diff(range(v)))
  kept <- sort(utils::head(order(-spread), most_drawn_lines))
  points <- classes$figure[classes$figure$line %in% kept, ]
  labels <- short_labels(points$label[points$class == 1L], 52L)
  meanings <- line_meanings[unique(points$kind)]
  count <- classes$n_classes
  keys <- paste0("Class ", seq_len(count), " (", round(100 * classes$shares$estimate), "%)")
  style <- lapply(
    utils::modifyList(list(col = class_colours, pch = class_symbols), settings)[c("col", "pch")],
    rep_len, count
  )

  size <- label_size(labels, 0.7)
  key_size <- label_size(keys)
  before <- set_margins(c(
    (2.7 + 0.8 * length(meanings)) * graphics::par("csi"), label_inches(labels, size), 0.7,
    label_inches(keys, key_size) + 0.2
  ))
  on.exit(graphics::par(before))
  open_plot(list(
    x = NA, xlim = c(0, 1), ylim = c(length(kept) + 0.5, 0.5), yaxs = "i", yaxt = "n", bty = "l",
    xlab = "", ylab = "", main = paste("Profiles of", count_classes(count))
  ), settings[setdiff(names(settings), c("col", "pch"))])
  note <- function(text, scale, ...) graphics::mtext(text, cex = scale * graphics::par("cex"), ...)
  note(labels, size, side = 2L, line = 0.4, at = seq_along(kept), las = 1L)
  if (is.null(settings$xlab)) {
    note(meanings, 0.8, side = 1L, line = 1.4 + 0.8 * seq_along(meanings))
  }
  if (length(kept) < length(spread)) {
    note(paste("the", length(kept), "lines of", length(spread), "that differ most"), 0.8)
  }
  draw_profiles(points, match(points$line, kept), style)
  graphics::legend(
    "topleft", keys,
    col = style$col, pch = style$pch, inset = c(1, 0), bty = "n", xpd = NA, cex = key_size
  )
  invisible(points)
}

most_drawn_lines <- 40L
most_joined_points <- 100L

line_meanings <- c(
  chance = "Chance of the answer, with its 95% interval",
  rating = "Mean rating, from the lowest answer (0) to the highest (1)",
  rank = "Mean rank of the value in the sample"
)

draw_profiles <- function(points, place, style) {
  class <- points$class
  count <- max(class)
  height <- place + (class - (count + 1) / 2) * min(0.12, 0.5 / count)
  graphics::abline(h = unique(place), col = "grey90")
  for (each in if (nrow(points) <= most_joined_points) seq_len(count)) {
    pale <- grDevices::colorRampPalette(c("white", style$col[[each]]))(3L)[[2L]]
    graphics::lines(points$value[class == each], height[class == each], col = pale)
  }
  graphics::segments(points$lower, height, points$upper, col = style$col[class])
  graphics::points(points$value, height, col = style$col[class], pch = style$pch[class])
}
