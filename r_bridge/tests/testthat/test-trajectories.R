visits <- function() {
  withr::local_seed(1)
  data <- data.frame(person = rep(1e5 * 1:60, each = 4L), age = 10:13)
  number <- data$person / 1e5
  data$sex <- factor(ifelse(number %% 2 == 0, "m", "f"), c("m", "f"))
  data$w <- 1 + number %% 4
  data$rises <- number %% 3 == 0
  data$y <- data$rises * (3 * data$age - 24) + stats::rnorm(60)[number] + stats::rnorm(240)
  data
}

test_that("one class is lm() with R's formula, and svyglm() under a design", {
  skip_without_python()
  data <- visits()
  centre <- 11
  formula <- y ~ -1 + factor(w) + rises * splines::bs(age, knots = c(11, 12), degree = 1)
  expect_equal(fit_regressions(formula, data, 1)$llf, as.numeric(logLik(stats::lm(formula, data))))
  formula <- y ~ sex + I((age - centre)^2)
  design <- survey::svydesign(~person, weights = ~w, data = data)
  fit <- fit_trajectories(formula, design, 1, id = person, random = NULL)
  peer <- survey::svyglm(y ~ sex + I((age - 11)^2), design)
  expect_equal(tidy(fit)$estimate, unname(coef(peer)), tolerance = 1e-6)
  expect_equal(tidy(fit)$std.error, unname(survey::SE(peer)), tolerance = 1e-4)
  expect_identical(names(coef(fit)), rownames(vcov(fit)))
})

test_that("a fit of trajectories is saved, classifies persons, and takes second steps", {
  skip_without_python()
  data <- visits()
  fit <- fit_trajectories(y ~ age, data, 2, id = person, shared = ~sex, random = ~1)
  path <- withr::local_tempfile()
  saveRDS(rename(fit, c("Flat", "Rising")), path)
  named <- readRDS(path)
  expect_null(unlist(lapply(as.list(named$call), attr, ".Environment")))
  expect_output(print(named), "Rising 33%; 60 persons")
  expect_identical(augment(named, data)$latent_class == "Rising", data$rises)
  expect_identical(predict(fit, data[9:12, ]), c("300000" = 2L))
  expect_identical(regress(fit, ~sex, data)$term, c("(Intercept)", "sex[f]"))
  means <- as.vector(tapply(data$w, data$rises, mean))
  expect_equal(outcome(fit, "w", data)$estimate, means, tolerance = 1e-3)
  expect_identical(fit$specification[c("shared", "random")], list(shared = "sex", random = "1"))
  table <- compare_classes(fit, data, 2)
  expect_equal(table$best$llf, fit$llf)
  page <- report(withr::local_tempfile(fileext = ".csv"), fit, table, data = data)
  expect_match(readLines(page), "Effects by class", all = FALSE)

  withr::local_pdf(NULL)
  expect_identical(plot(fit, data = data), fit$profiles)
  expect_identical(plot(fit, kind = "effects"), fit$effects)
  members <- ggplot2::layer_data(ggplot2::autoplot(fit, data = data), 2L)
  expect_setequal(stats::na.omit(members$y), data$y[data$rises])
})

test_that("wide data are long data, and what Python cannot code is refused", {
  skip_without_python()
  data <- visits()
  wide <- as.data.frame(matrix(data$y, ncol = 4L, byrow = TRUE))
  expect_equal(
    fit_trajectories(~ starts_with("V"), wide, 1, times = 10:13, random = ~1)$llf,
    fit_trajectories(y ~ age, data, 1, id = "person", random = ~1)$llf
  )
  flat <- fit_regressions(y ~ age, data, 1, constraints = list(list("age[class 1]", 0)))
  expect_equal(flat$llf, as.numeric(logLik(stats::lm(y ~ 1, data))))
  expect_refusal(as_polca(flat), "trajectories or regressions")
  expect_refusal(fit_trajectories(y ~ age + (1 | person), data), "Give `id`, and `random`")
  stats::contrasts(data$sex) <- stats::contr.sum(2L)
  expect_refusal(fit_regressions(y ~ sex, data), "has contrasts of its own")
})
