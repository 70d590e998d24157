# Fits that earlier releases saved with saveRDS() lack some fields. Everything that reads such a
# field goes through this file. What those releases could do without Python still needs none.

# A saved fit has in its JSON whatever it does not hold as a field.
saved_or_asked <- function(fit, name, convert = identity) {
  if (is.null(fit[[name]])) convert(ask_python(fit, name)) else fit[[name]]
}

# A fit saved by version 0.1 has one summary, which is the full one.
summary_field <- function(fit, full) {
  if (!isTRUE(full) && !isFALSE(full)) {
    refuse("`full` must be TRUE or FALSE.")
  }
  if (full && !is.null(fit[["details"]])) "details" else "summary"
}

figure_of_count <- function(fit, kind) {
  figure <- fit[["figures"]][[kind]]
  unrefused(if (is.null(figure)) figure_of_old_fit(fit, kind) else figure)
}

# A fit saved by 0.1.0 has no figures. It drew two kinds from its tables, and must go on doing so.
figure_of_old_fit <- function(fit, kind) {
  if (!kind %in% c("evidence", "spectrum")) {
    return(ask_python(fit, "figure", kind = kind))
  }
  rows <- if (kind == "spectrum") spectrum_rows(fit) else evidence_rows(fit)
  layer <- function(role, y = rows$y, x = rows$x, ...) list(role = role, x = x, y = y, ...)
  tested <- kind == "evidence" && any(!is.na(fit$tidy$p_value))
  if (kind == "spectrum") {
    words <- list(main = "Spectrum of the deciding split", x = "Rank", y = "Singular value")
    band <- layer("band", rows$upper, base = rows$lower, label = "95% band")
    layers <- list(band, layer("values"))
  } else {
    name <- if (tested) "p-value" else if (is.null(rows$cutoff)) "Criterion" else "Tail norm"
    words <- c(evidence_titles(fit), x = "Number of classes, m", y = name)
    filled <- rows$x <= fit$n_components - tested | is.null(rows$cutoff)
    layers <- list(
      layer("estimate", x = fit$n_components + c(-0.4, 0.4), label = "estimate"),
      layer("path"), layer("points", rows$y[filled], rows$x[filled]),
      layer("points", rows$y[!filled], rows$x[!filled], filled = FALSE),
      layer("cutoff", rows$cutoff[1L], label = if (tested) "alpha" else "threshold")
    )
  }
  list(
    title = words$main, subtitle = words$key, xlabel = words$x, ylabel = words$y, counted = "x",
    layers = Filter(function(each) length(each$y) > 0L, layers), log = if (tested) "y" else "",
    xlim = c(0.5, max(rows$x, fit$n_components) + 0.5),
    ylim = range(rows[-1L], as.double(tested), finite = TRUE)
  )
}

evidence_titles <- function(fit) {
  checks <- fit[["checks"]]
  list(
    estimate = fit$n_components, main = paste("At least", count_classes(fit$n_components)),
    key = if (identical(checks$verdict, "trait")) {
      "but the checks find that it looks like a trait"
    } else if (isTRUE(checks$n_components != fit$n_components)) {
      paste("or", checks$n_components, "after the checks")
    }
  )
}

figure_of_tree <- function(classes) {
  figure <- classes[["figures"]]$tree
  unrefused(if (is.null(figure)) ask_python(classes, "figures_at")$figures$tree else figure)
}

saved_figures <- function(classes) {
  figures <- as.list(classes[["figures"]])
  profiles <- if (is.null(figures$profiles)) figure_of_old_classes(classes) else figures$profiles
  # Figures that were saved before they had means have one axis, from 0 to 1.
  axis <- list(xlim = c(0, 1), upper = 0L, upper_label = "", centred = FALSE)
  figures$profiles <- utils::modifyList(axis, profiles)
  figures
}

# Classes saved by 0.1.0 have the points alone, and must go on drawing without Python.
figure_of_old_classes <- function(classes) {
  points <- classes$figure
  spread <- tapply(points$value, points$line, function(values) diff(range(values)))
  kept <- sort(utils::head(order(-spread), 40L))
  points <- points[points$line %in% kept, ]
  count <- classes$n_classes
  meanings <- c(
    chance = "Chance of the answer, with its 95% interval",
    rating = "Mean rating, from the lowest answer (0) to the highest (1)",
    rank = "Mean rank of the value in the sample"
  )
  list(
    title = paste("Profiles of", count_classes(count)),
    subtitle = paste("the 40 lines of", length(spread), "that differ most")[length(spread) > 40L],
    xlabel = paste(meanings[unique(points$kind)], collapse = "\n"), ylabel = "",
    shown = kept - 1L, labels = points$label[points$class == 1L], ticks = character(),
    keys = paste0("Class ", seq_len(count), " (", round(100 * classes$shares$estimate), "%)"),
    offsets = (seq_len(count) - (count + 1) / 2) * min(0.12, 0.5 / count),
    joined = nrow(points) <= 100L
  )
}
