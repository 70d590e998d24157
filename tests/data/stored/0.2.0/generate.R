# Wrote r_bridge/tests/testthat/fits-0.2.0.rds, run from the repository's root with the R and
# Python packages of that version. It is laid out as that of ../7ffc5b0/generate.R.
library(mixrank)

target <- "r_bridge/tests/testthat/fits-0.2.0.rds"
stopifnot(!file.exists(target))
people <- read.csv("tests/data/stored/00bae8d/people.csv", na.strings = "")
people <- transform(people, id = 0:399 %/% 4, time = 0:399 %% 4)
design <- survey::svydesign(~school, strata = ~region, weights = ~w, data = people)
items <- ~ a + b + c + d

classes <- list(
  recommended = fit_classes(~ a + b + c + d + e + score + age, design),
  covariates = fit_classes(cbind(a, b, c) ~ age + sex, people, 2),
  counts = fit_classes(~ a + b + Count(count) + Count(rating), people, 2),
  constraints = fit_classes(items, people, 2, constraints = list(list("share[class 2]", 0.3))),
  schools = fit_classes(items, people, 2, groups = sex, within = school, n_types = 2),
  trajectories = fit_trajectories(score ~ time, people, n_classes = 2, id = id, random = ~time),
  regressions = fit_regressions(score ~ age, people, 2)
)
others <- list(
  count = mixrank(~ a + b + c + d + e + g, people),
  comparison = compare_classes(items, people, 2),
  transitions = fit_transitions(items, people, 2, id = id, time = time, covariates = ~age)
)

of_classes <- expression(glance(fit), params(fit), vcov(fit), predict(fit, head(people, 12), "prob"))
with_values <- function(fit, calls) {
  ask <- function(call) list(call = call, value = eval(call, list(fit = fit)))
  list(fit = fit, returned = lapply(c(expression(tidy(fit)), calls), ask))
}
fits <- c(classes = lapply(classes, with_values, of_classes), lapply(others, with_values, NULL))
saveRDS(list(people = head(people, 12), fits = fits), target, compress = "xz")
