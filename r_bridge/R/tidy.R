#' Estimates as broom has them
#'
#' `tidy()` returns one of the fit's tables under broom's names, so that
#' `mice::pool()` and modelsummary can read it. At the level 0.95 it needs no Python.
#'
#' @section Imputations:
#' Classes are numbered by size, so class 2 of one imputation may be class 3 of the next, and
#' pooling would then mix them. Fit once, and give that fit as `start` to the fit of each
#' imputation. `mice::pool()` also takes a list of tables from [regress()] or [outcome()].
#'
#' @param x Classes made by [fit_classes()] or [fit_transitions()], or what [regress()],
#'   [outcome()] or [predict_shares()] gave.
#' @param conf.int Accepted as in broom; the intervals are always there.
#' @param conf.level The confidence level.
#' @param component The table: `"profiles"`, `"shares"`, `"coefficients"`, `"group_shares"`,
#'   `"types"`, `"transitions"`, `"wave_shares"`, `"effects"` or `"variances"`, if the fit has it;
#'   or `"all"`, for the columns that they share. The default is the profiles of classes, the
#'   transitions of waves, and the effects of trajectories or regressions. With `exponentiate` it is
#'   the coefficients.
#' @param exponentiate Whether the coefficients and their intervals are odds ratios. As in broom,
#'   the standard errors stay those of the log odds.
#' @param effects,parametric What `mice::pool()` passes. With `effects`, the default `component` is
#'   `"all"`, so that every estimate is pooled.
#' @param ... Not used, with a warning.
#' @return A data frame with the table's keys and `estimate`, and then `term`, which is different in
#'   each row, `std.error`, `statistic`, `p.value`, `conf.low` and `conf.high`. The statistic and
#'   the p-value test a coefficient or a difference against 0, and are `NA` for a share, a chance or
#'   a mean. To make room for these, a table's own `term` is called `covariate`, and its joint test
#'   is in `joint_statistic`, `joint_df`, `joint_df_resid` and `joint_p_value`.
#' @examplesIf mixrank_available()
#' classes <- fit_classes(cbind(Q1, Q2, Q3, Q4) ~ Q5, lsat7, n_classes = 2, freq = count)
#' tidy(classes, conf.level = 0.9, component = "shares")
#' tidy(classes, exponentiate = TRUE)
#' @export
tidy.mixrank_classes <- function(x, conf.int = TRUE, conf.level = 0.95, # nolint: object_name.
                                 ..., component = NULL, exponentiate = FALSE, effects = NULL,
                                 parametric = NULL) {
  warn_unused(...)
  classes <- as_classes(x)
  check_flag(exponentiate, "exponentiate")
  present <- intersect(components, names(classes))
  if (is.null(component)) {
    component <- if (!is.null(effects)) "all" else if (exponentiate) "coefficients"
  }
  if (identical(component, "coefficients") && !component %in% present) {
    refuse("This fit has no coefficients. Fit it with covariates, or tidy what regress() gives.")
  }
  component <- one_choice(component, c(present, "all"), "component")
  if (exponentiate && !(component %in% c("coefficients", "all") && "coefficients" %in% present)) {
    refuse_exponentiate()
  }
  tables <- tables_at(classes, conf.level, present)
  one <- function(name) {
    with_broom(tables[[name]], row_terms(tables[[name]], name), exponentiate, name == "effects")
  }
  if (component != "all") {
    return(one(component))
  }
  # The first wave's shares are among those of all waves.
  present <- setdiff(present, if ("wave_shares" %in% present) "shares")
  shared <- c("term", "estimate", broom_columns)
  parts <- lapply(present, function(name) cbind(one(name)[shared], table = name))
  result_frame(do.call(rbind, parts))
}

# The default comes first.
components <- c(
  "transitions", "effects", "variances", "profiles", "shares", "wave_shares", "group_shares",
  "types", "coefficients"
)
broom_columns <- c("std.error", "statistic", "p.value", "conf.low", "conf.high")
# Python's columns, which give way to broom's.
broom_names <- c("std_error", "p_value", "conf_low", "conf_high")

check_flag <- function(value, name) {
  if (!isTRUE(value) && !isFALSE(value)) {
    refuse("`", name, "` must be TRUE or FALSE.")
  }
}

refuse_exponentiate <- function() {
  refuse(
    "Only coefficients are log odds. Leave out `exponentiate`, or tidy the coefficients of a fit ",
    "with covariates or of regress()."
  )
}

# The level of all that Python stores.
is_stored_level <- function(level) identical(bare(level), 0.95)

tables_at <- function(classes, level, names) {
  if (is_stored_level(level)) {
    return(classes)
  }
  ask_python(classes, "tables_at", level = level, names = names)
}

# Only coefficients are exponentiated.
with_broom <- function(table, terms, exponentiate = FALSE, is_tested = FALSE) {
  force(terms)
  table <- plain_table(table)
  is_logit <- "odds_ratio" %in% names(table)
  is_tested <- is_tested || is_logit || "versus" %in% names(table)
  joint <- names(table) %in% c("statistic", "df", "df_resid", if (!is_tested) "p_value")
  names(table)[joint] <- paste0("joint_", names(table)[joint])
  names(table)[names(table) == "term"] <- "covariate"
  table$term <- terms
  none <- rep(NA_real_, nrow(table))
  statistic <- if (is_tested) table$estimate / table$std_error else none
  if (exponentiate && is_logit) {
    numbers <- c("estimate", "conf_low", "conf_high")
    table[numbers] <- exp(table[numbers])
  }
  table[broom_columns] <- list(
    table$std_error, statistic, if (is_tested) table$p_value else none,
    table$conf_low, table$conf_high
  )
  if (!is_tested && all(c("level", "covariate") %in% names(table))) { # An outcome's slopes.
    at <- !is.na(table$covariate)
    table$statistic[at] <- (table$estimate / table$std.error)[at]
    table$p.value[at] <- table$joint_p_value[at]
    table$joint_p_value[at] <- NA
  }
  table[!names(table) %in% broom_names]
}

# A name for each row, which is that of `params` where the row is a parameter.
row_terms <- function(table, component) {
  labelled <- function(name, word = name) {
    values <- table[[name]]
    is_named <- is.factor(values) && word == "class"
    text <- if (is_named) as.character(values) else paste(word, values, recycle0 = TRUE)
    if (is.null(values)) rep(NA_character_, nrow(table)) else replace(text, is.na(values), NA)
  }
  join <- function(first, second, by) {
    ifelse(is.na(first), second, ifelse(is.na(second), first, paste0(first, by, second)))
  }
  answer <- function(name) {
    known <- c(summaries, "dispersion", "rate", "inflation")
    is_summary <- stats::ave(table$level, name, FUN = function(x) all(x %in% known)) == "TRUE"
    ifelse(is_summary, paste0(table$level, "(", name, ")"), paste0(name, "=", table$level))
  }
  what <- switch(component,
    profiles = answer(table$item),
    effects = ,
    variances = ,
    coefficients = table$term,
    outcome = if (is.null(table[["outcome"]])) table$level else answer(table$outcome),
    transitions = "move",
    "share"
  )
  where <- Reduce(function(first, second) join(first, second, ", "), list(
    join(labelled("class"), labelled("versus", "class"), " - "),
    join(labelled("from", "class"), labelled("to", "class"), " to "),
    labelled("group"), labelled("type"), labelled("wave")
  ))
  if (component == "coefficients" && !is.null(table[["item"]])) {
    level <- ifelse(table$level %in% c("", NA), NA, table$level)
    where <- ifelse(is.na(table$item), where, join(table$item, level, "="))
  } else if (component == "outcome" && !is.null(table[["term"]])) {
    where <- ifelse(is.na(table$term), where, table$term)
  } else if (component == "curve") {
    where <- paste0(where, ", ", table$covariate, "=", table$value)
  }
  where <- replace(paste0("[", where, "]", recycle0 = TRUE), is.na(where), "") # Shared by all.
  make.unique(paste0(what, where, recycle0 = TRUE), sep = " #")
}

summaries <- c("mean", "sd", "25%", "50%", "75%")
