#' Plot the classes
#'
#' It uses base graphics and what is stored in the fit, so it needs no Python. Only classes saved
#' before fits kept their tree ask Python for it.
#'
#' @param x Classes made by [fit_classes()].
#' @param ... Arguments to [graphics::plot.default()], such as `main`. For the profiles, `col` and
#'   `pch` are by class.
#' @param kind `"profiles"` draws one line of the picture for each item, or for each answer to a
#'   nominal item: probabilities, mean ratings and means. `"tree"` draws how the classes merge,
#'   and `"groups"` or `"types"` the shares in a fit that has those.
#' @param group The group or wave whose profiles to draw. They are pooled by default.
#' @param items The items of the profiles to draw, from the top. This needs Python.
#' @param scale `"units"` draws the means of continuous items in their own units, and `"z"` as
#'   z-scores against the whole sample. This needs Python. By default they keep their units if the
#'   items share a scale.
#' @return Invisibly, the fit's `tree`, or the profiles' rows, one for each `line` and `class`: the
#'   `label`, the `kind` of `value`, and its `lower` and `upper` bounds.
#' @examplesIf mixrank_available()
#' plot(fit_classes(~., lsat7, n_classes = 2, freq = count))
#' @export
plot.mixrank_classes <- function(x, ..., kind = "profiles", items = NULL, group = NULL,
                                 scale = NULL) {
  classes <- as_classes(x)
  settings <- list(...)
  if (sum(nzchar(names(settings))) < length(settings)) {
    refuse("Give only named settings, as in kind = \"tree\" or main = \"Profiles\".")
  }
  kind <- one_choice(kind, union(c("profiles", "tree"), names(classes[["figures"]])), "kind")
  chosen <- Filter(Negate(is.null), list(items = items, group = group, scale = scale))
  if (kind != "profiles") {
    if (length(chosen) > 0L) {
      refuse("The ", kind, " plot has no items or group to choose, and no scale. Leave them out.")
    }
    return(invisible(plot_other(classes, kind, settings)))
  }
  drawn <- profiles_of(classes, chosen)
  figure <- drawn$figures$profiles
  points <- drawn$figure
  points <- points[order(match(points$line, figure$shown + 1L), na.last = NA), ]
  draw_profiles(figure, points, settings)
  invisible(points)
}

# The `figures` and the profiles' points, which Python makes anew if any setting is `chosen`.
profiles_of <- function(classes, chosen) {
  if (length(chosen) > 0L) {
    return(do.call(ask_python, c(list(classes, "figures_at"), chosen)))
  }
  list(figures = saved_figures(classes), figure = classes[["figure"]])
}

plot_other <- function(classes, kind, settings) {
  if (kind == "tree") {
    return(plot_tree(classes, settings))
  }
  draw_chart(classes$figures[[kind]], settings)
  classes[[switch(kind,
    flow = "transitions",
    waves = "wave_shares",
    "group_shares"
  )]]
}

# From the upper axis to the lower, in whose units everything is drawn.
from_upper <- function(figure, values) figure$xlim[[1L]] + diff(figure$xlim) * values

# Adds where each point is drawn: its `height`, and `x`, `x_lower` and `x_upper`.
placed_points <- function(figure, points) {
  place <- match(points$line, figure$shown + 1L)
  points$height <- place + figure$offsets[points$class]
  points$is_upper <- place <= figure$upper
  points[c("x", "x_lower", "x_upper")] <- lapply(points[c("value", "lower", "upper")], function(x) {
    ifelse(points$is_upper, from_upper(figure, x), as.numeric(x))
  })
  points
}

draw_profiles <- function(figure, points, settings) {
  points <- placed_points(figure, points)
  style <- lapply(
    utils::modifyList(list(col = class_colours, pch = class_symbols), settings)[c("col", "pch")],
    rep_len, length(figure$keys)
  )
  labels <- drawable(figure$labels)
  size <- label_size(labels, 0.7)
  figure$keys <- drawable(figure$keys)
  key_size <- label_size(figure$keys)
  meanings <- lines_of(figure$xlabel)
  ticks <- drawable(figure$ticks)
  depth <- 0.8 * (max(lengths(strsplit(ticks, "\n")), 1L) - 1L + seq_along(meanings))
  left <- max(label_inches(labels, size), label_inches(c(ticks, "")[[1L]], 0.8) / 2)
  above <- rev(lines_of(figure$upper_label))
  raised <- if (figure$upper > 0L) 2 + 0.8 * length(above) else 0
  before <- set_margins(c(
    (2.7 + max(depth)) * graphics::par("csi"), left, 0.7 + raised * graphics::par("csi"),
    label_inches(figure$keys, key_size) + 0.2
  ))
  on.exit(graphics::par(before))
  open_plot(figure, list(
    xlim = figure$xlim, ylim = c(length(labels) + 0.5, 0.5), yaxs = "i", yaxt = "n", xlab = "",
    xaxt = if (length(ticks) > 0L) "n" else "s"
  ), settings[setdiff(names(settings), c("col", "pch"))], raised)
  if (figure$upper > 0L) {
    graphics::axis(3L, from_upper(figure, pretty(0:1)), format(pretty(0:1)), mgp = c(3, 0.7, 0))
    margin_text(above, min(0.8, room_for(above)), line = 1.1 + 0.8 * seq_along(above))
    graphics::abline(h = figure$upper + 0.5)
  }
  if (figure$centred) {
    graphics::segments(0, figure$upper + 0.5, 0, length(labels) + 0.5, col = "grey35", lty = 3L)
  }
  margin_text(labels, size, side = 2L, line = 0.4, at = seq_along(labels), las = 1L)
  if (length(ticks) > 0L && has_axis(settings, "xaxt")) {
    at <- seq(0, 1, length.out = length(ticks))
    graphics::axis(1L, at, ticks, padj = 1, mgp = c(3, 0, 0), cex.axis = 0.8, gap.axis = 0)
  }
  if (is.null(settings$xlab)) {
    margin_text(meanings, min(0.8, room_for(meanings)), side = 1L, line = 1.4 + depth)
  }
  class <- points$class
  graphics::abline(h = seq_along(labels), col = "grey90")
  if (figure$joined) {
    for (own in split(points, points[c("class", "is_upper")], drop = TRUE)) {
      graphics::lines(own$x, own$height, col = tint(style$col[[own$class[[1L]]]], 0.5))
    }
  } else {
    by_line <- split(points$x, match(points$line, figure$shown + 1L))
    ends <- vapply(by_line, range, c(0, 0), na.rm = TRUE)
    graphics::segments(ends[1L, ], seq_along(labels), ends[2L, ], col = "grey90", lwd = 6)
  }
  graphics::segments(points$x_lower, points$height, points$x_upper, col = style$col[class])
  graphics::points(points$x, points$height, col = style$col[class], pch = style$pch[class])
  graphics::legend(
    "topleft", figure$keys,
    col = style$col, pch = style$pch, inset = c(1, 0), bty = "n", xpd = NA, cex = key_size
  )
}
