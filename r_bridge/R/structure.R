# What print() says of a fit's groups, types and waves. It is read from the fit's tables and its
# call, which a fit that was made in Python or saved by an earlier release may lack.

heading_lines <- function(fit, detail = NULL, of = NULL) {
  facts <- paste(c(detail, count_rows(fit)), collapse = "; ")
  by_wave <- unlist(fit[["call"]]$n_classes)
  is_uneven <- is.numeric(by_wave) && length(unique(by_wave)) > 1L
  classes <- if (is_uneven) paste(toString(by_wave), "classes") else count_classes(fit$n_classes)
  wrapped(paste0("mixrank: ", classes, of, " (", facts, ")"))
}

share_list <- function(table, labels = NULL) {
  toString(trimws(paste(labels, whole_percents(table$estimate))))
}

whole_percents <- function(shares) paste0(round(100 * shares), "%")

structure_lines <- function(fit) {
  shares <- if (is.null(fit[["wave_shares"]])) fit[["group_shares"]] else fit[["wave_shares"]]
  keys <- fit[["keys"]]
  types <- fit[["types"]]
  terms <- setdiff(fit[["coefficients"]][["term"]], c("(Intercept)", "Intercept", NA))
  facts <- c(
    if (!is.null(shares[["group"]])) {
      paste0("Groups: ", length(unique(shares$group)), ", by ", keys[["groups"]])
    },
    if (!is.null(types)) {
      paste0("Types of ", keys[["within"]], ": ", nrow(types), " (", share_list(types), ")")
    },
    if (!is.null(fit[["call"]]$paired)) "Each wave has its own items, unless they are paired.",
    free_items_line(fit[["profiles"]], shares),
    if (isTRUE(fit[["call"]]$equal_transitions)) "All steps have the same transitions.",
    if (length(terms) > 0L) paste0("Covariates: ", first_few(terms), "; see coef()")
  )
  c(
    wrapped(facts),
    percent_lines(shares, "class", "Shares of the classes:"),
    percent_lines(fit[["transitions"]], "to", "Transitions, from a class at a wave to the next:")
  )
}

# Items may be free over the waves, or if there are none, over the groups.
free_items_line <- function(profiles, shares) {
  axis <- utils::head(intersect(c("wave", "group"), names(shares)), 1L)
  if (length(axis) == 0L) {
    return(NULL)
  }
  values <- unique(profiles[c("item", "level", "class", "estimate")])
  free <- unique(values$item[duplicated(values[c("item", "level", "class")])])
  paste0("Items that are free by ", axis, ": ", if (length(free) > 0L) first_few(free) else "none")
}

first_few <- function(names, most = 8L) {
  more <- if (length(names) > most) paste(" and", length(names) - most, "more")
  paste0(toString(utils::head(names, most)), more)
}

# A long table of shares, with a column for each class that is in its column `across`.
percent_lines <- function(table, across, title, most = 16L) {
  if (NROW(table) == 0L) {
    return(NULL)
  }
  table <- table[!is.na(table$estimate), ] # Nobody moves from a class that a wave lacks.
  keys <- as.data.frame(table)[intersect(c("group", "type", "wave", "from"), names(table))]
  row <- do.call(paste, c(lapply(keys, function(key) match(key, key)), sep = ":"))
  classes <- factor(table[[across]])
  shares <- tapply(whole_percents(table$estimate), list(factor(row, unique(row)), classes), c)
  is_named <- is.factor(table[[across]])
  colnames(shares) <- trimws(paste(if (across == "to" || !is_named) across, levels(classes)))
  rows <- cbind(keys[!duplicated(row), , drop = FALSE], shares)
  printed <- utils::capture.output(print(result_frame(utils::head(rows, most)), row.names = FALSE))
  c(title, printed, if (nrow(rows) > most) paste(" and", nrow(rows) - most, "more rows"))
}
