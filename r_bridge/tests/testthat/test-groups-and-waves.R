test_that("groups are read again for every later use", {
  skip_without_python()
  data <- described_respondents()
  classes <- fit_classes(~ a + b + c + d, data, 2, groups = region > 2, free = "all")
  first <- fit_classes(~ a + b + c + d, data[data$region > 2, ], 2)
  second <- fit_classes(~ a + b + c + d, data[data$region <= 2, ], 2)
  expect_equal(classes$llf, first$llf + second$llf, tolerance = 1e-6)
  expect_equal(invariance(classes, data)$models$llf[[1L]], classes$llf)
  expect_equal(do.call(fit_classes, c(classes$specification, list(data = data)))$llf, classes$llf)
  surest <- function(fit) apply(predict(fit, data[data$region > 2, ], "prob"), 1L, max)
  expect_equal(surest(classes), surest(first), tolerance = 1e-3)
  expect_refusal(predict(classes, data[1:4]), "groups = region > 2")
  local_device()
  expect_identical(plot(classes, kind = "groups"), classes$group_shares)
  path <- report(withr::local_tempfile(fileext = ".csv"), classes, data = data)
  expect_match(paste(readLines(path), collapse = ""), "ests of [iI]nvariance")
})

test_that("each school gets a type", {
  skip_without_python()
  data <- respondents()
  data$school <- paste("school", rank(data$a + data$b + data$c, ties.method = "first") %/% 21)
  classes <- fit_classes(~ a + b + c + d, data, 2, within = school, psu = school)
  types <- predict_types(classes, data)
  expect_identical(names(types), c("school", "type", "prob_1", "prob_2"))
  expect_equal(mean(types$prob_1), classes$types$estimate[[1L]], tolerance = 1e-3)
  expect_refusal(invariance(classes, data), "groups")
})

test_that("wide and long data give the same transitions", {
  skip_without_python()
  first <- described_respondents()
  second <- first[c(1:200, 400:201), c("b", "c", "d", "a")]
  wide <- cbind(first, stats::setNames(second, c("e", "f", "g", "h")))
  long <- rbind(first[1:4], stats::setNames(second, letters[1:4]))
  long <- cbind(long, who = 1:400, year = rep(c(2001, 2004), each = 400))
  moves <- fit_transitions(list(~ a + b + c + d, ~ e + f + g + h), wide, 2, covariates = ~sex)
  again <- fit_transitions(~., long, 2, id = who, time = year)
  expect_equal(again$transitions[-1L], moves$transitions[-1L], tolerance = 1e-6)
  expect_identical(unique(moves$coefficients$term), "sex[f]")
  expect_equal(predict(again, long)$prob_1, predict(moves, wide)$prob_1, tolerance = 1e-6)
  first_wave <- augment(again, long)$latent_class[1:400]
  expect_identical(first_wave, augment(moves, wide)$latent_class_wave1)
  expect_equal(invariance(again, long)$models, invariance(moves, wide)$models, tolerance = 1e-4)
  named <- rename(moves, c("x", "y"))
  expect_output(print(named), "2 classes at 2 waves")
  local_device()
  expect_identical(levels(plot(named)$to), c("x", "y"))
  path <- report(withr::local_tempfile(fileext = ".html"), named, data = wide)
  expect_match(paste(readLines(path, warn = FALSE), collapse = ""), "Latent Transition Analysis")
  expect_refusal(fit_transitions(~., long[c(1:800, 1), ], 2, id = who, time = year), "two rows")
})

test_that("groups go with schools, and second steps with free items", {
  skip_without_python()
  data <- described_respondents()
  data$school <- rank(data$a + data$b + data$c, ties.method = "first") %/% 21
  schools <- fit_classes(~ a + b + c + d, data, 2, within = school, n_types = 2)
  both <- update(schools, groups = sex)
  expect_gt(both$n_params, schools$n_params)
  expect_gte(both$llf, schools$llf)
  shares <- both$group_shares
  totals <- tapply(shares$estimate, shares[c("group", "type")], sum)
  expect_equal(as.vector(totals), rep(1, 4))
  expect_identical(nrow(predict_types(both, data)), length(unique(data$school)))
  expect_identical(dim(fitted(both)), c(nrow(data), 2L))
  expect_identical(rownames(vcov(both)), names(params(both)))

  tied <- fit_classes(~ a + b + c + d, data, 2, groups = sex)
  free <- update(tied, free = "d")
  slope <- function(classes) regress(classes, ~ age + sex, data)$estimate[[2L]]
  expect_equal(slope(free), slope(tied), tolerance = 0.1)
  # The groups are added if they are left out, as Python adds them to a formula of its own.
  in_python <- regress(free, "1 + age", data)
  for (table in list(regress(free, ~age, data), coef(update(free, cbind(a, b, c, d) ~ age)))) {
    expect_identical(table$term[1:2], in_python$term[1:2])
    expect_equal(table$std_error[[2L]], in_python$std_error[[2L]], tolerance = 1e-6)
    expect_equal(table$estimate[[2L]], slope(free), tolerance = 1e-6)
  }
  numbered <- update(free, groups = region)
  expect_identical(nrow(regress(numbered, ~age, data)), 1L + length(unique(data$region)))
  expect_equal(outcome(free, "age", data)$estimate, outcome(tied, "age", data)$estimate,
    tolerance = 0.02
  )
  expect_identical(dim(fitted(free)), c(nrow(data), 2L))
})
