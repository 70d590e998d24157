#' Plots as ggplot2 objects
#'
#' `ggplot2::autoplot()` gives the pictures of `plot()` as objects, to which themes, scales and
#' layers can be added. Another `level` than 0.95, `items`, `group` and `scale` need Python.
#'
#' @param object A count, fitted classes or transitions, a table of models, or what [regress()],
#'   [outcome()] or [predict_shares()] gave.
#' @param kind As for [plot.mixrank()], [plot.mixrank_classes()] or [fit_transitions()].
#' @param level The confidence level of the intervals, in the kinds that have any.
#' @param items,group,wave The items of the profiles, and the group or wave whose profiles to draw.
#' @param scale As for [plot.mixrank_classes()].
#' @param criteria As for [compare_classes()].
#' @param ... Not used, with a warning.
#' @return A ggplot.
#' @examplesIf mixrank_available() && requireNamespace("ggplot2", quietly = TRUE)
#' classes <- fit_classes(~., lsat7, n_classes = 2, freq = count)
#' ggplot2::autoplot(classes, level = 0.9) + ggplot2::theme_minimal()
#' @exportS3Method ggplot2::autoplot
autoplot.mixrank_classes <- function(object, kind = "profiles", # nolint: object_name.
                                     level = 0.95, ..., items = NULL, group = NULL, scale = NULL) {
  warn_unused(...)
  classes <- as_classes(object)
  kind <- one_choice(kind, union(c("profiles", "tree"), names(classes[["figures"]])), "kind")
  chosen <- Filter(Negate(is.null), list(items = items, group = group, scale = scale))
  if (kind != "profiles" && length(chosen) > 0L) {
    refuse("The ", kind, " plot has no items or group to choose, and no scale. Leave them out.")
  }
  if (kind == "tree") {
    return(gg_tree(figure_of_tree(classes)))
  }
  drawn <- profiles_of(classes, c(chosen, if (!is_stored_level(level)) list(level = level)))
  figure <- drawn$figures[[kind]]
  # These hold no text of the user's.
  words <- if (kind == "profiles") c("xlabel", "upper_label") else "subtitle"
  words <- intersect(words, names(figure))
  figure[words] <- lapply(figure[words], function(x) gsub("95%", percent(level), x, fixed = TRUE))
  if (kind == "profiles") gg_profiles(figure, drawn$figure) else gg_chart(figure)
}

#' @rdname autoplot.mixrank_classes
#' @exportS3Method ggplot2::autoplot
autoplot.mixrank_transitions <- function(object, kind = "flow", # nolint: object_name.
                                         level = 0.95, ..., items = NULL, wave = NULL,
                                         scale = NULL) {
  autoplot.mixrank_classes(object, kind, level, ..., items = items, group = wave, scale = scale)
}

#' @rdname autoplot.mixrank_classes
#' @exportS3Method ggplot2::autoplot
autoplot.mixrank <- function(object, kind = "evidence", level = 0.95, ...) { # nolint: object_name.
  warn_unused(...)
  fit <- as_fit(object)
  kind <- one_choice(kind, count_kinds, "kind")
  figure <- figure_of_count(fit, kind)
  if (!is_stored_level(level) && !is.null(figure$layers)) {
    figure$layers <- lapply(figure$layers, layer_at_level, fit, level)
    band <- Find(function(layer) layer$role == "band", figure$layers)
    figure$ylim <- range(figure$ylim, band$y)
  }
  if (is.null(figure$layers)) gg_grid(figure) else gg_chart(figure)
}

#' @rdname autoplot.mixrank_classes
#' @exportS3Method ggplot2::autoplot
autoplot.mixrank_comparison <- function(object, ..., criteria = NULL) { # nolint: object_name.
  warn_unused(...)
  table <- as_comparison(object)
  if (is.null(criteria)) {
    return(gg_chart(table$figure))
  }
  gg_chart(ask_python(table, "elbow", criteria = criteria))
}

#' @rdname autoplot.mixrank_classes
#' @exportS3Method ggplot2::autoplot
autoplot.mixrank_estimates <- function(object, level = 0.95, ...) { # nolint: object_name.
  warn_unused(...)
  gg_estimates(tidy(object, conf.level = level), basis_of(object)$component, percent(level))
}

layer_at_level <- function(layer, fit, level) {
  if (layer$role == "band") {
    bounds <- unname(confint(fit, layer$x, level))
    layer[c("base", "y")] <- list(bounds[, 1L], bounds[, 2L])
  } else if (layer$role == "bound") {
    layer$x <- lower_bound(fit, level)
  } else {
    return(layer)
  }
  layer$label <- sub("95%", percent(level), layer$label, fixed = TRUE)
  layer
}

percent <- function(level) paste0(format(100 * level, digits = 12L), "%")
