# Pictures with one cell for each pair of items.

most_drawn_items <- 50L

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
  titles <- list(main = main, key = paste(key, collapse = "; "))
  draw_cells(cells, labels[-length(labels)], labels[-1L], titles, settings)
}
