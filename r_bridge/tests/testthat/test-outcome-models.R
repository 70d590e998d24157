test_that("an outcome's regression is least squares with the saved weights", {
  data <- described_respondents()
  classes <- two_classes()
  found <- regress_outcome(classes, age ~ relevel(factor(sex), "m"), data)
  weights <- augment(classes, data, weights = TRUE)$bch_2
  x <- cbind(1, data$sex != "m")
  wanted <- solve(crossprod(x, x * weights), crossprod(x, data$age * weights))
  expect_equal(found$estimate[3:4], drop(wanted))
  expect_equal(tidy(found, conf.level = 0.9)$p.value, found$p_value)
  expect_refusal(tidy(found, exponentiate = TRUE), "log odds")

  found <- regress_outcome(classes, sex ~ 1, data, shared = ~ log(age), family = binomial)
  expect_identical(found$class, c(1L, 2L, NA))
  expect_equal(tidy(found, exponentiate = TRUE)$conf.low, exp(found$conf_low))
  expect_refusal(regress_outcome(classes, sex ~ age, data, shared = ~age), "Give it in one")
  expect_refusal(regress_outcome(classes, sex ~ age, data, family = binomial("probit")), "link")

  slope <- tidy(outcome(classes, "age", data, adjust = ~sex))[3L, ]
  expect_identical(slope$term, "mean[sex[f]]")
  expect_equal(slope$p.value, 2 * stats::pnorm(-abs(slope$statistic)), tolerance = 1e-6)
})

test_that("the diagnostics and the regressions reach a report", {
  data <- described_respondents()
  classes <- two_classes()
  expect_equal(classes$diagnostics$assigned, tabulate(predict(classes, data)))
  expect_equal(patterns(classes, data, 1)$observed, max(table(data[c("a", "b", "c", "d")])))
  path <- withr::local_tempfile(fileext = ".csv")
  report(path, classes, data = data, outcomes = list("age", age ~ sex), adjust = ~ factor(region))
  for (title in c("Slopes of the covariates", "Linear regression in each", "Commonest patterns")) {
    expect_match(readLines(path), title, all = FALSE)
  }
})
