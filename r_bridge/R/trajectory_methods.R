#' The persons' classes, and the plots of trajectories and regressions
#'
#' `predict()` classifies persons by the rows that they have, and [augment()] repeats that on each
#' of their rows. `plot()` draws each class's curve with its band, or for regressions the effects.
#' It needs Python only to draw the persons' own paths.
#'
#' @param object,x What [fit_trajectories()] or [fit_regressions()] gave.
#' @param newdata The fitted persons or new ones, in the fitted layout.
#' @param type `"class"` for each person's likeliest class, or `"prob"` for their posterior
#'   probability of each.
#' @param n_classes As for [predict.mixrank_classes()].
#' @param data For the plots, the persons whose own paths to draw behind the curves, at most 60 of
#'   each class. For `fitted()`, the fitted data, if the call no longer leads to them.
#' @param kind `"profiles"` draws the curves, `"effects"` the effects that differ by class, and
#'   `"tree"` how the classes merge.
#' @param level The confidence level of the bands.
#' @param ... For `plot()`, arguments to [graphics::plot.default()], with `col` by class. Not used
#'   otherwise.
#' @return `predict()` returns a class for each person, or like `fitted()` a matrix with a row for
#'   each. They are named by the ids, or are in the order of the rows if the fit has no `id`.
#'   `coef()` returns all the [params()], in the order of [vcov()]. `plot()` returns the table that
#'   it drew, invisibly, and `autoplot()` a ggplot.
#' @examplesIf mixrank_available()
#' chicks <- fit_regressions(weight ~ Time, ChickWeight, 2, id = Chick)
#' table(predict(chicks, ChickWeight))
#' coef(chicks)
#' @export
predict.mixrank_paths <- function(object, newdata = NULL, type = c("class", "prob"), ...,
                                  n_classes = NULL) {
  warn_unused(...)
  type <- one_choice(type, c("class", "prob"), "type")
  rows <- rows_to_classify(object, rows_of(newdata, "newdata"), user_frame(environment()))
  table <- apply_verb(object, "persons", rows, options = plain_options(list(n_classes = n_classes)))
  at <- match("latent_class", names(table))
  ids <- if (at > 1L) do.call(paste, c(lapply(unname(table[seq_len(at - 1L)]), id_text), sep = ":"))
  if (type == "class") {
    return(stats::setNames(table$latent_class, ids))
  }
  chances <- as.matrix(table[-seq_len(at)])
  dimnames(chances) <- list(ids, sub("^prob_", "", colnames(chances)))
  chances
}

# as.character() would write 100000 as 1e+05.
id_text <- function(ids) if (is.double(ids)) sprintf("%.15g", ids) else as.character(ids)

#' @rdname predict.mixrank_paths
#' @export
fitted.mixrank_paths <- function(object, data = NULL, ...) {
  warn_unused(...)
  predict(object, data_of_call(object, data, user_frame(environment())), "prob")
}

#' @rdname predict.mixrank_paths
#' @export
coef.mixrank_paths <- function(object, ...) {
  warn_unused(...)
  params(object)
}

#' @rdname predict.mixrank_paths
#' @export
plot.mixrank_paths <- function(x, ..., data = NULL, kind = "profiles") {
  settings <- list(...)
  if (sum(nzchar(names(settings))) < length(settings)) {
    refuse("Give only named settings, as in data = visits or main = \"Trajectories\".")
  }
  figure <- path_figure(x, kind, data, 0.95, user_frame(environment()))
  if (kind == "tree") {
    return(invisible(plot_tree(x, settings)))
  }
  draw_chart(figure, settings)
  invisible(if (kind == "effects" || nrow(x$profiles) == 0L) x$effects else x$profiles)
}

#' @rdname predict.mixrank_paths
#' @exportS3Method ggplot2::autoplot
autoplot.mixrank_paths <- function(object, kind = "profiles", # nolint: object_name.
                                   level = 0.95, ..., data = NULL) {
  warn_unused(...)
  figure <- path_figure(object, kind, data, level, user_frame(environment()))
  if (kind == "tree") gg_tree(figure) else gg_chart(figure)
}

path_figure <- function(fit, kind, data, level, env) {
  kind <- one_choice(kind, names(as_classes(fit)$figures), "kind")
  if (is.null(data)) {
    drawn <- if (is_stored_level(level)) fit else ask_python(fit, "figures_at", level = level)
    figure <- unrefused(drawn$figures[[kind]])
  } else if (kind == "profiles") {
    # A subset's own persons are drawn, which takes the fitted data.
    rows <- if (is.null(fit$roles$subset) && is.null(fit$recipes$roles$subset)) {
      rows_to_classify(fit, rows_of(data, "data"), env)
    } else {
      with_further(fitted_rows(fit, data, env), list())
    }
    figure <- apply_verb(fit, "curves", rows, options = plain_options(list(level = level)))
  } else {
    refuse("Only the curves of trajectories are drawn over data. Leave them out.")
  }
  figure$subtitle <- sub("95%", percent(level), figure$subtitle, fixed = TRUE)
  figure
}

#' @rdname predict.mixrank_paths
#' @export
print.mixrank_paths <- function(x, ...) {
  fit <- as_classes(x)
  heading <- heading_lines(fit, share_list(fit$shares, fit[["names"]]))
  writeLines(c(heading, lost_rows_line(fit), wrapped(fit$reasons)))
  effects <- result_frame(fit$effects[c("class", "term", "estimate", "std_error")])
  effects$class <- replace(as.character(effects$class), is.na(effects$class), "all")
  print(effects, row.names = FALSE)
  writeLines(c(note_lines(fit), "See summary() for the intervals and the variances, and plot()."))
  invisible(x)
}
