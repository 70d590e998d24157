test_that("update() gives the fit of the changed call", {
  skip_without_python()
  people <- respondents()
  fit <- people |> mixrank(~ a + b + c + d, weights = w, alpha = 0.01)
  expect_false(holds_environment(fit))
  expect_equal(formula(fit), ~ a + b + c + d)
  same <- function(updated, ...) expect_identical(updated$json, mixrank(...)$json)
  same(update(fit), ~ a + b + c + d, people, weights = w, alpha = 0.01)
  same(update(fit, ~ . - d, weights = NULL), ~ a + b + c, people, alpha = 0.01)
  same(update(update(fit, ~ a:b + c), method = "svt", alpha = NULL), ~ a:b + c, people, "svt",
    weights = w
  )
  last <- 3
  same(
    lapply(list(fit), update, subset = region < last)[[1]],
    ~ a + b + c + d, people, weights = w, alpha = 0.01, subset = region < last
  )
  same(update(fit, weights = people[, 5:6]$w), ~ a + b + c + d, people, weights = +w, alpha = 0.01)
  design <- school_design()
  same(update(fit, design = design, weights = NULL), ~ a + b + c + d, design, alpha = 0.01)
  expect_identical(update(fit, alpha = 0.1, evaluate = FALSE)$alpha, 0.1)
})

test_that("a dot stands for its side of the old formula", {
  cases <- list(
    list(~ . - id, ~ . - a, FALSE, ~ (. - id) - a),
    list(~ a + b, . ~ age, FALSE, a + b ~ age),
    list(cbind(a, b) ~ 1, ~ . + age, FALSE, cbind(a, b) ~ 1 + age),
    list(cbind(a, b) ~ 1, ~ . + c, TRUE, ~ (cbind(a, b)) + c),
    list(cbind(a, b) ~ age, . + c ~ ., FALSE, (cbind(a, b)) + c ~ age),
    list(cbind(a, b) ~ age, ~sex, FALSE, cbind(a, b) ~ sex)
  )
  for (case in cases) {
    expect_equal(updated_formula(case[[1]], case[[2]], case[[3]]), case[[4]])
  }
})

test_that("classes are updated too, with the values that their options had", {
  skip_without_python()
  people <- described_respondents()
  count <- 2
  classes <- fit_classes(c("a", "b", "c", "d"), people, count)
  count <- 1
  expect_identical(coef(update(classes, . ~ age)), regress(classes, ~age, people))
  expect_identical(update(classes, n_classes = count)$n_classes, 1L)
})

test_that("what a fit cannot repeat is refused", {
  skip_without_python()
  fit <- do.call(mixrank, list("a + b + c", respondents()))
  expect_identical(formula(fit), "a + b + c")
  expect_refusal(update(fit, alpha = 0.1), "Give `data` again")
  expect_identical(nobs(update(fit, data = respondents()[1:200, ])), 200L)
  expect_refusal(update(fit, ~ . - a), "The old formula is a string")
  expect_refusal(update(fit, respondents()), "must be a formula")
  expect_refusal(update(readRDS(test_path("fits-format-1.rds"))$svt), "keeps no call")
})
