# Pictures with one cell for each pair of items.

most_drawn_items <- 60L

# So that noise looks faint.
least_correlation_scale <- 0.3

draw_pairs <- function(pairs, settings) {
  counts <- pairs$n_components
  cells <- data.frame(
    shade = count_shade(counts), text = paste0(counts, ifelse(pairs$at_ceiling, "+", ""))
  )
  key <- if (nlevels(pairs$item1) > 17L) {
    paste("darker for more classes, up to", max(counts, 1L))
  } else if (any(pairs$at_ceiling)) {
    "+: at the pair's ceiling"
  }
  draw_triangle(pairs, cells, "What each pair shows, uncorrected", key, settings)
  pairs
}

# `figure` comes from dependence() in mixrank/r/figures.py.
draw_dependence <- function(figure, settings) {
  pairs <- unpack_frame(figure$pairs)
  values <- pairs$correlation
  limit <- max(abs(values), least_correlation_scale)
  cells <- data.frame(
    shade = abs(values) / limit, framed = pairs$joined,
    text = sub("0.", ".", sprintf("%.2f", round(values, 2L) + 0), fixed = TRUE),
    colour = grDevices::hcl.colors(101L, "PuOr", rev = TRUE)[51L + round(42 * values / limit)]
  )
  title <- strsplit(figure$title, "\n", fixed = TRUE)[[1L]]
  key <- sprintf("correlation, from %.2f (purple) to %.2f (brown)", -limit, limit)
  draw_triangle(pairs, cells, title[[1L]], c(key, title[-1L]), settings)
  pairs
}

# `pairs` has the factors `item1` and `item2`, the earlier first.
draw_triangle <- function(pairs, cells, main, key, settings) {
  names <- levels(pairs$item1)
  first <- as.integer(pairs$item1)
  second <- as.integer(pairs$item2)
  shown <- seq_along(names)
  if (length(names) > most_drawn_items) {
    darkest <- order(-cells$shade)
    shown <- unique(c(rbind(first[darkest], second[darkest]), shown))
    shown <- sort(shown[seq_len(most_drawn_items)])
    key <- c(key, paste(length(shown), "of", length(names), "items"))
  }
  cells$x <- match(first, shown)
  cells$y <- match(second, shown) - 1L
  cells <- cells[!is.na(cells$x + cells$y), ]
  if (nrow(cells) < choose(length(shown), 2L)) {
    key <- c(key, "blank: not examined")
  }
  labels <- short_labels(names[shown])
  if (anyDuplicated(labels) > 0L) {
    labels <- paste0(labels, " [", shown, "]")
  }
  titles <- list(main = main, key = key)
  draw_cells(cells, labels[-length(labels)], labels[-1L], titles, settings)
}
