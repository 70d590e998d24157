# The figures of mixrank/reports/figures/shapes.py as ggplots. Users' names go in as labels of
# numbered positions, so two that read alike stay apart, and none is parsed.

utils::globalVariables(".data")

gg_canvas <- function(figure, data = NULL, ...) {
  text <- function(value) if (length(value) > 0L && nzchar(value)) value
  ggplot2::ggplot(data, ggplot2::aes(...)) +
    ggplot2::labs(
      title = text(figure$title), subtitle = text(figure$subtitle),
      x = text(figure$xlabel), y = text(figure$ylabel)
    )
}

gg_classes <- function(labels, limits = as.character(seq_along(labels))) {
  scale <- function(aesthetics, values) {
    ggplot2::scale_discrete_manual(
      aesthetics, name = NULL, values = rep_len(values, length(limits)), limits = limits,
      labels = labels
    )
  }
  list(scale(c("colour", "fill"), class_colours), scale("shape", class_symbols))
}

gg_lines_axis <- function(labels, at = seq_along(labels)) {
  ggplot2::scale_y_reverse(breaks = at, labels = labels, minor_breaks = NULL)
}

gg_profiles <- function(figure, points) {
  points <- points[order(match(points$line, figure$shown + 1L), na.last = NA), ]
  points <- placed_points(figure, points)
  points$class <- factor(points$class)
  has_ticks <- length(figure$ticks) > 0L
  gg_canvas(figure, points, .data$x, .data$height, colour = .data$class) + list(
    if (figure$joined) {
      path <- ggplot2::aes(group = interaction(.data$class, .data$is_upper))
      ggplot2::geom_path(path, alpha = 0.4, na.rm = TRUE)
    },
    ggplot2::geom_linerange(ggplot2::aes(xmin = .data$x_lower, xmax = .data$x_upper), na.rm = TRUE),
    ggplot2::geom_point(ggplot2::aes(shape = .data$class), size = 2, na.rm = TRUE),
    gg_classes(figure$keys), gg_lines_axis(figure$labels), ggplot2::expand_limits(x = figure$xlim),
    if (has_ticks) {
      at <- seq(0, 1, length.out = length(figure$ticks))
      ggplot2::scale_x_continuous(breaks = at, labels = figure$ticks)
    },
    if (figure$centred) {
      ends <- c(figure$upper, length(figure$labels)) + 0.5
      ggplot2::annotate("line", x = 0, y = ends, colour = "grey35", linetype = 3L)
    },
    if (figure$upper > 0L) gg_upper_axis(figure)
  )
}

gg_upper_axis <- function(figure) {
  top <- ggplot2::dup_axis(
    name = figure$upper_label, breaks = from_upper(figure, pretty(0:1)),
    labels = format(pretty(0:1))
  )
  list(
    ggplot2::scale_x_continuous(sec.axis = top),
    ggplot2::geom_hline(yintercept = figure$upper + 0.5),
    # The grid would follow the lower axis through the upper lines.
    ggplot2::theme(
      panel.grid.major.x = ggplot2::element_blank(), panel.grid.minor.x = ggplot2::element_blank(),
      axis.title.x = ggplot2::element_text(size = ggplot2::rel(0.8))
    )
  )
}

gg_tree <- function(figure) {
  lines <- data.frame(figure[c("x0", "y0", "x1", "y1")])
  forks <- data.frame(figure[c("x", "y", "texts")])
  gg_canvas(figure, lines, .data$x0, .data$y0) + list(
    ggplot2::geom_segment(
      ggplot2::aes(xend = .data$x1, yend = .data$y1), colour = class_colours[[1L]]
    ),
    ggplot2::geom_text(
      ggplot2::aes(.data$x, .data$y, label = .data$texts), forks,
      hjust = -0.2, vjust = -0.4, size = 3
    ),
    ggplot2::scale_x_reverse(breaks = seq_along(figure$labels), minor_breaks = NULL),
    ggplot2::expand_limits(x = 1 - 0.12 * length(figure$labels)),
    gg_lines_axis(figure$labels, seq_along(figure$labels) - 1L)
  )
}

gg_grid <- function(figure) {
  cells <- data.frame(figure[c("x", "y", "values", "marked")])
  shades <- shades_of(figure, cells$values)
  limits <- c(if (figure$scale == "count") 1 else -figure$limit, figure$limit)
  colours <- shades_of(figure, seq(limits[[1L]], limits[[2L]], length.out = 11L))$colour
  named <- function(labels) seq(1L, length(labels), figure$label_step)
  gg_canvas(figure, cells, .data$x, .data$y) + list(
    ggplot2::geom_tile(ggplot2::aes(fill = .data$values), colour = "white"),
    ggplot2::geom_tile(
      data = cells[cells$marked & figure$framed, ], fill = NA, colour = "black",
      width = 1, height = 1
    ),
    if (length(figure$texts) > 0L) {
      ggplot2::geom_text(label = figure$texts, colour = ifelse(shades$dark, "white", "black"))
    },
    ggplot2::scale_fill_gradientn(
      figure$scale_label, colours = colours, limits = range(limits, cells$values, na.rm = TRUE),
      breaks = if (figure$scale == "count") whole_breaks else ggplot2::waiver()
    ),
    ggplot2::scale_x_continuous(
      breaks = named(figure$columns) - 1L, labels = figure$columns[named(figure$columns)],
      minor_breaks = NULL, guide = ggplot2::guide_axis(angle = 45)
    ),
    gg_lines_axis(figure$rows[named(figure$rows)], named(figure$rows) - 1L)
  )
}

whole_breaks <- function(limits) unique(round(pretty(limits)))

gg_estimates <- function(table, component, level) {
  what <- switch(component, coefficients = "Log odds", curve = "Prevalence", "Estimate")
  what <- paste0(what, ", with its ", level, " interval")
  if (component == "curve") {
    table$class <- factor(table$class)
    is_line <- is.numeric(table$value)
    table$value <- if (is_line) table$value else factor(table$value, unique(table$value))
    marks <- if (is_line) {
      list(ggplot2::geom_ribbon(colour = NA, alpha = 0.2), ggplot2::geom_line())
    } else {
      ggplot2::geom_pointrange(position = ggplot2::position_dodge(0.3))
    }
    return(gg_canvas(
      list(xlabel = table$covariate[[1L]], ylabel = what), table, .data$value, .data$estimate,
      ymin = .data$conf.low, ymax = .data$conf.high, colour = .data$class, fill = .data$class
    ) + marks + gg_classes(levels(table$class), levels(table$class)))
  }
  table$term <- factor(table$term, rev(table$term))
  gg_canvas(list(xlabel = what), table, .data$estimate, .data$term) + list(
    if (any(!is.na(table$p.value))) ggplot2::geom_vline(xintercept = 0, linetype = 3L),
    ggplot2::geom_linerange(
      ggplot2::aes(xmin = .data$conf.low, xmax = .data$conf.high), na.rm = TRUE
    ),
    ggplot2::geom_point(na.rm = TRUE)
  )
}
