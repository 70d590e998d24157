# What the plots share. A `figure` has the fields of mixrank/reports/figures/shapes.py, whose
# positions count from 0. Users' names are drawn as plain text, never as plotmath.

# Okabe and Ito's palette. The symbols' cycle is longer, so many classes still differ.
class_colours <- c("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "black", "#56B4E9")
class_symbols <- c(16L, 15L, 17L, 18L, 1L, 0L, 2L, 5L, 6L, 4L, 8L)

# Empty axes under the figure's titles. The user's settings come last, and win. The titles are
# `raised` by so many lines, over an axis on top.
open_plot <- function(figure, defaults, settings, raised = 0) {
  main <- drawable(figure$title)
  titles <- list(
    x = NA, y = NA, main = main, xlab = drawable(figure$xlabel), ylab = drawable(figure$ylabel),
    bty = "l", cex.main = min(1.2, 2.1 / length(lines_of(main)), room_for(main, font = 2L))
  )
  if (!is.null(settings[["main"]])) {
    titles$cex.main <- NULL
  }
  arguments <- Reduce(utils::modifyList, list(titles, defaults, settings))
  if (raised > 0) {
    heading <- arguments[grepl("main$", names(arguments))]
    arguments$main <- ""
  }
  do.call(graphics::plot.default, arguments, quote = TRUE)
  if (raised > 0) {
    do.call(graphics::title, c(heading, line = raised + 1.3), quote = TRUE)
  }
  for (text in figure$subtitle) {
    margin_text(text, min(0.8, room_for(text)), line = raised + 0.2)
  }
}

has_axis <- function(settings, name) is.null(settings[[name]]) && !isFALSE(settings$axes)

margin_text <- function(text, size, ...) {
  graphics::mtext(text, cex = size * graphics::par("cex"), ...)
}

lines_of <- function(text) strsplit(text, "\n", fixed = TRUE)[[1L]]

# The inches that something centred on the plot can take without leaving the figure.
centred_width <- function() graphics::par("pin")[[1L]] + 1.6 * min(graphics::par("mai")[c(2L, 4L)])

room_for <- function(text, ...) centred_width() / max(graphics::strwidth(text, "inches", ...))

# Opaque, since not every device can blend.
tint <- function(colour, share) {
  grDevices::rgb(t(255 - share * (255 - grDevices::col2rgb(colour))), maxColorValue = 255)
}

# A device such as pdf() would put dots for the letters that it lacks, so they become code points.
# Older versions of R warn of such a letter when they measure it, and newer ones measure a dot.
drawable <- function(text) {
  characters <- unique(unlist(strsplit(as.character(text[!is.na(text)]), "")))
  unusual <- characters[is.na(iconv(characters, "UTF-8", "latin1"))]
  width <- function(text) graphics::strwidth(text, "inches")
  is_lacking <- tryCatch(
    width(unusual) == width(".") & names(grDevices::dev.cur()) %in% c("pdf", "postscript"),
    warning = function(condition) TRUE,
    error = function(condition) TRUE
  )
  if (any(is_lacking)) iconv(text, "UTF-8", "latin1", sub = "Unicode") else text
}

# Returns the old margins in lines: par() knows them in inches only once something is drawn.
set_margins <- function(inches) {
  before <- list(mar = graphics::par("mar"))
  graphics::par(mai = inches)
  before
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

# The look of each role of a layer. They are drawn in this order.
layer_styles <- function() {
  blue <- class_colours[[1L]]
  orange <- class_colours[[2L]]
  list(
    unknown = list(fill = "grey90"),
    estimate = list(fill = tint(blue, 0.12)),
    checked = list(fill = tint(orange, 0.12)),
    band = list(fill = tint(blue, 0.18)),
    strength = list(fill = "grey80"),
    zero = list(col = "grey35", lty = 1L),
    members = list(),
    flow = list(),
    block = list(),
    ribbon = list(),
    whiskers = list(),
    series = list(type = "o", lty = 1L, cex = 0.8),
    marks = list(type = "p", cex = 1.4),
    bound = list(col = "grey35", lty = 3L),
    cutoff = list(col = orange, lty = 2L),
    path = list(type = "l", col = tint(blue, 0.5)),
    steps = list(type = "s", col = blue, lty = 1L, lwd = 2),
    criterion = list(type = "o", col = blue, lty = 1L, pch = 21L),
    tails = list(type = "p", col = orange, pch = 23L, cex = 1.2),
    values = list(type = "o", col = blue, lty = 1L, pch = 20L),
    points = list(type = "p", col = blue, pch = 21L, cex = 1.3),
    clipped = list(type = "p", col = blue, pch = 25L, cex = 1.3),
    own = list(type = "p", col = orange, pch = 23L, cex = 1.3),
    above = list(adj = c(-0.25, -0.5)),
    below = list(adj = c(-0.25, 1.5)),
    over = list(adj = c(0.5, 1))
  )
}

series_roles <- c("members", "flow", "block", "ribbon", "whiskers", "series", "marks")

# It keeps the device's margins, so that the user can add to the chart afterwards.
draw_chart <- function(figure, settings) {
  open_plot(figure, list(
    xlim = figure$xlim, ylim = figure$ylim, log = figure$log, xaxt = "n", yaxt = "n",
    mgp = c(1.9, 0.6, 0)
  ), settings)
  styles <- layer_styles()
  # A role from a later release is left out.
  depth <- match(vapply(figure$layers, `[[`, "", "role"), names(styles))
  keys <- lapply(figure$layers[order(depth, na.last = NA)], function(layer) {
    is_series <- layer$role %in% series_roles
    (if (is_series) draw_series else draw_layer)(layer, styles[[layer$role]], settings)
  })
  for (side in which(c(has_axis(settings, "xaxt"), has_axis(settings, "yaxt")))) {
    at <- if (side == 1L && !is.null(figure$xticks)) figure$xticks else graphics::axTicks(side)
    at <- if (figure$counted == c("x", "y")[[side]]) unique(round(at)) else at
    own <- settings[intersect(names(settings), c("las", "cex.axis", "col.axis", "mgp"))]
    is_named <- side == 1L && length(figure$xnames) > 0L
    axis <- list(side, at, if (is_named) drawable(figure$xnames) else sprintf("%g", at))
    axis <- c(axis, list(mgp = c(1.9, 0.6, 0)))
    do.call(graphics::axis, utils::modifyList(axis, own))
  }
  if (!is.null(figure$right_label)) {
    ticks <- c(0, 0.5, 1)
    at <- graphics::grconvertY(ticks, "npc")
    graphics::axis(4L, at, ticks, col = "grey35", cex.axis = 0.7, tcl = -0.2, mgp = c(1, 0, 0))
    margin_text(figure$right_label, 0.7, side = 4L, line = 0.9, col = "grey35")
  }
  if (is.null(settings[["sub"]])) {
    keys <- Filter(Negate(is.null), keys)
    legend_below(if (is.null(keys[[1L]]$series)) rev(keys) else keys)
  }
}

# A layer in the colour of its series. The user's `col` has one for each series.
draw_series <- function(layer, style, settings) {
  of_series <- function(values) rep_len(values, layer$series + 1L)[[layer$series + 1L]]
  colour <- of_series(if (is.null(settings$col)) class_colours else settings$col)
  if (layer$role == "whiskers") {
    graphics::segments(layer$x, layer$base, layer$x, layer$y, col = colour)
  } else if (layer$role == "members") {
    graphics::lines(layer$x, layer$y, type = "o", pch = ".", col = tint(colour, 0.25), lwd = 0.5)
  } else if (layer$role %in% c("flow", "block")) {
    fill <- if (layer$role == "flow") tint(colour, 0.35) else colour
    x <- c(layer$x, rev(layer$x))
    graphics::polygon(x, c(layer$y, rev(layer$base)), col = fill, border = "white", lwd = 0.5)
    if (!is.null(layer$label)) {
      return(list(col = colour, pch = 15L, cex = 2, label = drawable(layer$label), series = TRUE))
    }
  } else if (layer$role == "ribbon") { # As two lines, since not every device can blend.
    graphics::matlines(layer$x, cbind(layer$base, layer$y), col = colour, lty = 2L)
  } else {
    face <- if (isFALSE(layer$filled)) "white" else colour
    style <- c(style, list(col = colour, pch = of_series(21:25), bg = face))
    do.call(graphics::lines, c(list(layer$x, layer$y), style))
    if (!is.null(layer$label)) {
      return(c(style, label = drawable(layer$label), dashes = style$lty, series = TRUE))
    }
  }
  NULL
}

# Returns the layer's key in the legend, if it has one.
draw_layer <- function(layer, style, settings) {
  x <- layer$x
  y <- layer$y
  dashes <- style$lty # The legend cannot mix these numbers with a user's name for a line type.
  height <- function(share) graphics::grconvertY(share, "npc")
  area <- function(...) graphics::rect(..., col = style$fill, border = NA)
  if (!is.null(style$adj)) {
    graphics::text(x, y, layer$label, adj = style$adj, cex = 0.75)
    return(NULL)
  }
  if (!is.null(style$type) && !layer$role %in% c("tails", "own")) {
    own <- settings[intersect(names(settings), c("type", "col", "pch", "cex", "lty", "lwd"))]
    # A series is split into layers, and a setting may have a value for each of its points.
    by_point <- function(value) if (is.integer(x)) value[(x - 1L) %% length(value) + 1L] else value
    style[names(own)] <- lapply(own, by_point)
    style$type <- style$type[1L]
  }
  if (!is.null(style$pch)) {
    style$bg <- if (isFALSE(layer$filled)) "white" else style$col
  }
  switch(layer$role,
    band = area(x - 0.5, layer$base, x + 0.5, y),
    strength = area(x - 0.15, height(0), x + 0.15, height(y)),
    estimate = ,
    checked = ,
    unknown = area(x[[1L]], height(0), x[[2L]], height(1)),
    zero = ,
    cutoff = graphics::abline(h = y, col = style$col, lty = style$lty),
    bound = graphics::abline(v = x, col = style$col, lty = style$lty),
    do.call(graphics::lines, c(list(x, y), style))
  )
  if (!is.null(style$fill)) {
    style <- list(col = style$fill, pch = 15L, cex = 2)
  }
  if (!is.null(layer$label)) c(style, label = layer$label, dashes = dashes)
}

legend_below <- function(keys) {
  field <- function(name, otherwise = NA) {
    unlist(lapply(keys, function(key) c(key[[name]], otherwise)[[1L]]))
  }
  labels <- paste0(field("label"), "  ")
  columns <- ceiling(length(keys) / 3)
  size <- min(0.7, room_for(paste0(labels, "mmmm")) / columns)
  # Letters and numbers do not mix in one vector of symbols.
  symbols <- vapply(keys, function(key) {
    pch <- c(key$pch, NA)[[1L]]
    if (is.character(pch)) utf8ToInt(pch)[[1L]] else as.integer(pch)
  }, 0L)
  top <- graphics::grconvertY(0, "npc", "inches") - 2.8 * graphics::par("csi")
  graphics::legend(
    graphics::grconvertX(0.5, "npc"), graphics::grconvertY(top, "inches"), labels,
    col = field("col"), pt.bg = field("bg"), pch = symbols, lty = field("dashes", 0L),
    pt.cex = size * field("cex", 1), cex = size, ncol = columns, xjust = 0.5, y.intersp = 0.9,
    bty = "n", xpd = NA
  )
}
