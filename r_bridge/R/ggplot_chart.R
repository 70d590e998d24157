# A chart's layers as a ggplot, in the looks of `layer_styles()`.

gg_chart <- function(figure) {
  styles <- layer_styles()
  # A role from a later release is left out.
  depth <- match(vapply(figure$layers, `[[`, "", "role"), names(styles))
  layers <- figure$layers[order(depth, na.last = NA)]
  is_series <- function(layer) layer$role %in% series_roles
  keyed <- Filter(function(layer) !is.null(layer$label), layers)
  series <- Filter(is_series, keyed)
  series <- series[order(vapply(series, `[[`, 0, "series"))]
  limits <- as.character(vapply(series, `[[`, 0, "series"))
  is_log <- c(x = "x", y = "y") == figure$log
  axis <- function(side) {
    list(
      trans = if (is_log[[side]]) "log10" else "identity", minor_breaks = NULL,
      labels = function(at) sprintf("%g", at)
    )
  }
  x <- axis("x")
  y <- axis("y")
  x$breaks <- if (is.null(figure$xticks) && figure$counted == "x") whole_breaks else figure$xticks
  x$labels <- if (length(figure$xnames) > 0L) figure$xnames else x$labels
  y$breaks <- if (figure$counted == "y") whole_breaks
  # A share of the panel's height, in the units of y.
  height <- function(share) {
    low <- figure$ylim[[1L]]
    if (is_log[["y"]]) low * (figure$ylim[[2L]] / low)^share else low + share * diff(figure$ylim)
  }
  if (!is.null(figure$right_label)) {
    y$sec.axis <- ggplot2::dup_axis(
      name = figure$right_label, breaks = height(0:2 / 2), labels = 0:2 / 2
    )
  }
  marks <- lapply(layers, function(layer) {
    if (is_series(layer)) gg_series(layer) else gg_layer(layer, styles[[layer$role]], height)
  })
  gg_canvas(figure) + marks + list(
    do.call(ggplot2::scale_x_continuous, x), do.call(ggplot2::scale_y_continuous, y),
    ggplot2::coord_cartesian(figure$xlim, figure$ylim),
    if (length(series) > 0L) gg_classes(vapply(series, `[[`, "", "label"), limits)[[1L]],
    gg_key(Filter(function(layer) layer$role %in% key_roles(styles), keyed), styles, figure)
  )
}

key_roles <- function(styles) {
  setdiff(names(Filter(function(style) is.null(style$adj), styles)), series_roles)
}

gg_series <- function(layer) {
  rows <- data.frame(x = layer$x, y = layer$y, series = as.character(layer$series))
  rows$base <- layer$base
  line <- ggplot2::aes(.data$x, .data$y, colour = .data$series)
  span <- ggplot2::aes(.data$x, ymin = .data$base, ymax = .data$y, fill = .data$series)
  switch(layer$role,
    whiskers = ggplot2::geom_linerange(
      ggplot2::aes(.data$x, ymin = .data$base, ymax = .data$y, colour = .data$series), rows,
      na.rm = TRUE
    ),
    members = ggplot2::geom_path(line, rows, alpha = 0.2, na.rm = TRUE, show.legend = FALSE),
    series = list(
      if (nrow(rows) > 1L) ggplot2::geom_line(line, rows, na.rm = TRUE),
      ggplot2::geom_point(line, rows, shape = 21L, fill = "white", na.rm = TRUE)
    ),
    marks = ggplot2::geom_point(
      line, rows,
      size = 2.5, shape = if (isFALSE(layer$filled)) 1L else 19L, na.rm = TRUE
    ),
    ggplot2::geom_ribbon(span, rows, alpha = if (layer$role == "block") 1 else 0.35)
  )
}

gg_layer <- function(layer, style, height) {
  x <- layer$x
  y <- layer$y
  area <- function(xmin, xmax, ymin, ymax) {
    ggplot2::annotate("rect", xmin = xmin, xmax = xmax, ymin = ymin, ymax = ymax, fill = style$fill)
  }
  if (!is.null(style$adj)) {
    return(ggplot2::annotate(
      "text", x, y,
      label = layer$label, hjust = style$adj[[1L]], vjust = style$adj[[2L]], size = 3
    ))
  }
  switch(layer$role,
    band = area(x - 0.5, x + 0.5, layer$base, y),
    strength = area(x - 0.15, x + 0.15, height(0), height(y)),
    estimate = ,
    checked = ,
    unknown = area(x[[1L]], x[[2L]], height(0), height(1)),
    zero = ,
    cutoff = ggplot2::geom_hline(yintercept = y, colour = style$col, linetype = style$lty),
    bound = ggplot2::geom_vline(xintercept = x, colour = style$col, linetype = style$lty),
    list(
      if (style$type != "p" && length(x) > 1L) {
        ggplot2::annotate(if (style$type == "s") "step" else "line", x, y, colour = style$col)
      },
      if (!is.null(style$pch)) {
        ggplot2::annotate(
          "point", x, y,
          colour = style$col, fill = face_of(layer, style), shape = style$pch, size = 2.5
        )
      }
    )
  )
}

face_of <- function(layer, style) if (isFALSE(layer$filled)) "white" else c(style$fill, style$col)

# The layers have fixed looks, so their legend hangs on a layer that draws nothing.
gg_key <- function(layers, styles, figure) {
  if (length(layers) == 0L) {
    return(NULL)
  }
  looks <- do.call(rbind, lapply(layers, function(layer) {
    style <- styles[[layer$role]]
    is_area <- !is.null(style$fill)
    data.frame(
      shape = c(style$pch, if (is_area) 15L, NA)[[1L]], colour = c(style$col, style$fill),
      fill = face_of(layer, style), linetype = c(style$lty, 0L)[[1L]], size = 2.5 + 2.5 * is_area
    )
  }))
  labels <- vapply(layers, `[[`, "", "label")
  rows <- data.frame(x = figure$xlim[[1L]], y = figure$ylim[[2L]], key = factor(seq_along(labels)))
  mapping <- ggplot2::aes(.data$x, .data$y, alpha = .data$key)
  list(
    ggplot2::geom_point(mapping, rows, na.rm = TRUE),
    ggplot2::geom_segment(
      ggplot2::aes(.data$x, .data$y, xend = .data$x, yend = .data$y, alpha = .data$key), rows
    ),
    ggplot2::scale_alpha_manual(
      NULL, values = numeric(length(labels)), labels = labels,
      guide = ggplot2::guide_legend(override.aes = c(as.list(looks), alpha = 1))
    )
  )
}
