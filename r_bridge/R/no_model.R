# A count and a table of models are not one fitted model. R's defaults would give NULL, or an error
# that names no remedy.

refuse_count <- function(generic) {
  refuse(
    "mixrank() counts the classes and fits no model, so it has no ", generic, "(). Call that on ",
    "what fit_classes() gives. The count's own tests are in tidy()."
  )
}

refuse_table <- function(generic) {
  refuse(
    "A table of models holds several fits. Choose one, as in ", generic, "(table$fits[[2]]). ",
    "The recommended one is table$best, and tidy(table) has the criteria of all."
  )
}

#' @export
predict.mixrank <- function(object, ...) refuse_count("predict")

#' @export
augment.mixrank <- function(x, ...) refuse_count("augment")

#' @export
logLik.mixrank <- function(object, ...) refuse_count("logLik")

#' @export
vcov.mixrank <- function(object, ...) refuse_count("vcov")

#' @export
fitted.mixrank <- function(object, ...) refuse_count("fitted")

#' @export
simulate.mixrank <- function(object, nsim = 1, seed = NULL, ...) refuse_count("simulate")

#' @export
anova.mixrank <- function(object, ...) refuse_count("anova")

#' @export
predict.mixrank_comparison <- function(object, ...) refuse_table("predict")

#' @export
augment.mixrank_comparison <- function(x, ...) refuse_table("augment")

#' @export
glance.mixrank_comparison <- function(x, ...) refuse_table("glance")

#' @export
logLik.mixrank_comparison <- function(object, ...) refuse_table("logLik")

#' @export
update.mixrank_comparison <- function(object, ...) refuse_table("update")

#' @export
vcov.mixrank_comparison <- function(object, ...) refuse_table("vcov")

#' @export
confint.mixrank_comparison <- function(object, parm, level = 0.95, ...) refuse_table("confint")

#' @export
fitted.mixrank_comparison <- function(object, ...) refuse_table("fitted")

#' @export
simulate.mixrank_comparison <- function(object, nsim = 1, seed = NULL, ...) refuse_table("simulate")
