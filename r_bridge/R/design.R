# The weights, strata and PSUs of a design from the survey package, which need not be loaded.

is_design <- function(x) inherits(x, c("survey.design", "svyrep.design", "svyimputationList"))

unusable_designs <- c(
  svyrep.design = paste(
    "The design has replicate weights, but mixrank needs strata and PSUs.",
    "Describe the sample with survey::svydesign() instead."
  ),
  twophase = paste(
    "The design has two phases, which mixrank cannot take into account. Describe the second",
    "phase's rows with survey::svydesign(), with their final weights and first-phase PSUs."
  ),
  DBIsvydesign = paste(
    "The design keeps its data in a database.",
    "Read the columns you need into a data frame, and give that to survey::svydesign()."
  ),
  svyimputationList = paste(
    "The design holds several imputed data sets.",
    "Fit one at a time, starting with design$designs[[1]]."
  )
)

check_design <- function(design) {
  classes <- sub("^twophase2$", "twophase", class(design))
  unusable <- intersect(classes, names(unusable_designs))
  if (length(unusable) > 0L) {
    refuse(unusable_designs[[unusable[[1L]]]])
  }
  if (!inherits(design, c("survey.design2", "pps")) || !is.data.frame(design$variables)) {
    refuse(
      "`design` is of class ", quoted(class(design)[[1L]]), ", not a survey design with its ",
      "data. Make one with survey::svydesign(..., data = )."
    )
  }
}

# A sample, as sample.R describes it.
design_sample <- function(design) {
  check_design(design)
  if (length(design$prob) == 0L) {
    refuse("The design has no rows. Check the condition that made this subset.")
  }
  strata <- design$strata[[1L]]
  psu <- psu_numbers(design)
  absent <- absent_psus(strata, psu, design$fpc$sampsize[, 1L])
  rows <- c(seq_along(psu), absent)
  name_in_data <- function(source) {
    if (length(names(source)) == 1L) intersect(names(source), names(design$variables))
  }
  weights <- c(1 / unname(design$prob), numeric(length(absent)))
  roles <- list(weights = list(values = weights, name = name_in_data(design$allprob)))
  # A column of probabilities or of population sizes does not lend the weights its name.
  source <- design$variables[roles$weights$name]
  if (!any(vapply(source, same_values, NA, vector = 1 / design$allprob[[1L]]))) {
    roles$weights$name <- NULL
  }
  if (isTRUE(design$has.strata)) {
    roles$strata <- list(values = strata[rows], name = name_in_data(design$strata[1L]))
  }
  if (anyDuplicated(psu) > 0L) {
    roles$psu <- list(
      values = c(psu, max(psu) + seq_along(absent)),
      name = name_in_data(cluster_terms(design)[1L])
    )
  }
  list(
    data = design$variables,
    rows = if (length(absent) > 0L) rows,
    roles = roles,
    reserved = design_variables(design),
    notes = design_notes(design, length(absent))
  )
}

# PSUs numbered from 1. With check.strata = FALSE, one id may name a PSU in each stratum.
psu_numbers <- function(design) {
  number <- function(ids) match(ids, unique(ids))
  ids <- design$cluster[[1L]]
  psu <- number(number(ids) + as.double(length(ids)) * number(design$strata[[1L]]))
  # The held-out bound deals PSUs out in the order of their ids, which nest = TRUE has rewritten.
  name <- intersect(names(cluster_terms(design))[1L], names(design$variables))
  ids <- (if (length(name) == 1L) design$variables[[name]] else ids)[!duplicated(psu)]
  keys <- if (is.numeric(ids)) as.double(ids) else enc2utf8(as.character(ids))
  match(psu, order(keys, method = "radix"))
}

# subset() deletes rows from a design, but each stratum remembers how many PSUs it had. A domain's
# variance needs them all, so each lost PSU comes back as a copy of a row of its stratum, with
# weight 0. Returns the rows to copy.
absent_psus <- function(strata, psu, sampled) {
  stratum <- match(strata, unique(strata))
  first_rows <- which(!duplicated(stratum))
  present <- tabulate(stratum[!duplicated(psu)], length(first_rows))
  rep(first_rows, pmax(sampled[first_rows] - present, 0L))
}

# With ids = ~1, survey numbers the rows in a column "id" that is none of the user's.
cluster_terms <- function(design) {
  if (!is.null(attr(design$cluster, "terms"))) design$cluster
}

design_notes <- function(design, absent) {
  c(
    if (absent > 0L) {
      paste0(
        "The design is a subset. Its ", absent, " PSU(s) with no row left keep their place, ",
        "each as one row of weight 0."
      )
    },
    if (inherits(design, "pps") || isTRUE(design$pps)) {
      "The design samples PSUs by size without replacement; mixrank treats it as with replacement."
    } else if (!is.null(design$fpc$popsize)) {
      paste(
        "The design's finite population correction is not applied: the classes belong to the",
        "process behind the population, so PSUs are treated as drawn with replacement."
      )
    },
    if (!is.null(design$postStrata)) {
      paste(
        "The design's calibrated weights are used, but as fixed: the effect of calibration,",
        "raking or post-stratification on the variance is not taken into account."
      )
    }
  )
}
