#' How often would a method find the classes?
#'
#' Draws many samples from populations that you describe, and counts the classes in each: a power
#' analysis, or a check of a method. The table is that of Python's `mixrank.simulate.study`.
#'
#' @section Populations:
#' A population is a list with `weights`, the classes' shares; `items`; and perhaps a `name`.
#' `items` is a matrix with the chance of answering 1 for each class (rows) and item (columns), or
#' a named list in which each item is one of these:
#'
#' | Item | Meaning |
#' |---|---|
#' | `c(0.2, 0.8)` | each class's chance of answering 1 |
#' | a matrix | the chance of each answer (columns) in each class (rows), as in poLCA |
#' | a list of `list(scipy = "norm", loc = 0)` | each class's distribution, from `scipy.stats` |
#'
#' @param designs A population; a number from 1 to 5 for that design of Kwon and Mbakop (2021); or
#'   an unnamed list of these.
#' @param nobs The sample sizes.
#' @param samples How many to draw for each design and size.
#' @param seed A whole number. [set.seed()] has no effect on the samples.
#' @param n_jobs The number of worker processes; -1 is one a core. The table does not depend on it.
#' @param method,... The method and its options, as for [mixrank()].
#' @return A data frame with one row for each `design`, `nobs` and `n_components`: the `frequency`
#'   of that answer, its Monte Carlo standard error `mc_error`, `true_components`, `method` and
#'   `samples`.
#' @examplesIf mixrank_available()
#' population <- list(weights = c(0.7, 0.3), items = rbind(rep(0.2, 4), rep(0.7, 4)))
#' power_study(population, nobs = c(50, 200), samples = 20)
#' @export
power_study <- function(designs, nobs, samples = 1000, seed = 0, n_jobs = NULL,
                        method = "calibrated", ...) {
  if (is.list(designs) && any(c("weights", "items") %in% names(designs))) {
    designs <- list(designs)
  } else if (is.list(designs) && !is.null(names(designs))) {
    refuse("`designs` has names, but no `weights` or `items`. Give each population its own `name`.")
  }
  options <- plain_options(list(
    nobs = unname(nobs), samples = samples, seed = seed, n_jobs = n_jobs, method = method, ...
  ))
  designs <- lapply(unname(designs), pack_population)
  call_python("study", designs = designs, options = options)
}

pack_population <- function(design) {
  if (!is.list(design)) {
    return(plain_argument(design, "designs"))
  }
  if (!setequal(c(names(design), "name"), c("weights", "items", "name"))) {
    refuse("A population is a list of `weights`, `items` and perhaps a `name`. Give just these.")
  }
  items <- design$items
  if (is.matrix(items)) {
    names <- if (is.null(colnames(items))) paste0("x", seq_len(ncol(items))) else colnames(items)
    items <- stats::setNames(split(items, col(items)), names)
  }
  if (!is.list(items) || is.null(names(items))) {
    refuse("`items` must be a matrix with one row a class, or a list with a name for each item.")
  }
  name <- c(design$name, "mixture")[[1L]]
  check_string(name, "name")
  list(
    weights = plain_argument(as.list(unname(design$weights)), "weights"),
    items = plain_argument(lapply(items, by_class), "items"),
    name = name
  )
}

by_class <- function(item) {
  unname(if (is.matrix(item)) lapply(seq_len(nrow(item)), function(k) item[k, ]) else as.list(item))
}
