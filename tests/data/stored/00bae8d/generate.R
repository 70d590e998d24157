# Wrote r_bridge/tests/testthat/fits-00bae8d.rds, run from the repository's root with the R and
# Python packages of commit 00bae8d. It holds 12 simulated `people` and the `fits`. Each has the
# `fit`, and the calls that were made on it with the values that the release `returned`.
library(mixrank)

target <- "r_bridge/tests/testthat/fits-00bae8d.rds"
stopifnot(!file.exists(target))
people <- read.csv("tests/data/stored/00bae8d/people.csv", na.strings = "")
people$colour <- factor(people$colour, c("red", "green", "blue"))
people$adult <- as.logical(people$adult)
design <- survey::svydesign(~school, strata = ~region, weights = ~w, data = people)

set.seed(1)
trait <- rnorm(3000)
ratings <- as.data.frame(replicate(4, findInterval(trait + rnorm(3000, 0, 0.7), -1:1)))
level <- 4 * rbinom(2000, 1, 0.5) + rnorm(2000, 0, 0.6)
scores <- as.data.frame(replicate(6, level + rnorm(2000)))

counts <- list(
  blocks = mixrank(~ a + b + c + d + e, people, freq = count),
  trait = mixrank(~., ratings),
  gradations = mixrank(~., scores),
  svt = mixrank(~ a + b + score, people, freq = count, method = "svt"),
  ks = mixrank(~ a + b + colour + score, people, method = "ks", criterion = "bic"),
  design = mixrank(~ a + b + c + g, design, subset = adult)
)
classes <- list(
  binary = fit_classes(~ a + b + c + d, people, 2),
  block = fit_classes(~ a + b + colour + d:e, people, 2, freq = count),
  continuous = fit_classes(~ a + b + rating + score, people, 3),
  transform = fit_classes(~ a + b + I(age > 42) + log(score), people, 2),
  options = fit_classes(~ a + b + options(tools), people, 2),
  category = fit_classes(~ a + g + h, people, 2, missing = "category", na_values = list(h = 9)),
  pairwise = fit_classes(~ a + g + h, people, 2, missing = "pairwise", na_values = list(h = 9)),
  design = fit_classes(~ a + b + c, design, 2, subset = adult),
  covariates = fit_classes(cbind(a, b, c) ~ age + sex, people, 2),
  automatic = fit_classes(~ a + b + c + d + e, people, freq = count)
)

either <- expression(tidy(fit), glance(fit), nobs(fit))
of_counts <- expression(
  lower_bound(fit), lower_bound(fit, 0.5), confint(fit), confint(fit, level = 0.9),
  detectable(fit, 0.9), required_nobs(fit, 0.05)
)
of_classes <- expression(
  logLik(fit), BIC(fit), coef(fit), predict(fit, head(people, 12)),
  predict(fit, head(people, 12), "prob")
)
with_values <- function(fit, calls) {
  ask <- function(call) list(call = call, value = eval(call, list(fit = fit)))
  list(fit = fit, returned = lapply(c(either, calls), ask))
}
fits <- c(
  count = lapply(counts, with_values, of_counts),
  classes = lapply(classes, with_values, of_classes)
)
saveRDS(list(people = head(people, 12), fits = fits), target, compress = "xz")
