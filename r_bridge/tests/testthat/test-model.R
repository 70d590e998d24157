people <- echoing_respondents()

test_that("a link is fitted, and a free table is a block", {
  linked <- two_classes(~., people, links = list(c("e", "f")))
  expect_equal(logLik(linked), logLik(two_classes(~ . + e:f, people)), tolerance = 1e-7)
  expect_identical(linked$n_params, 15L)
  expect_identical(linked$specification$links, list(table = c("e", "f")))
  trend <- update(linked, links = list(trend = c("f", "e")), data = people)
  expect_identical(trend$specification$links, list(trend = c("e", "f")))
  expect_equal(two_classes(~., people, links = c("e", "f"))$llf, linked$llf)
  expect_refusal(two_classes(~., people, links = list("e", "f")), "list of pairs")
  expect_refusal(two_classes(~., people, links = list(line = c("e", "f"))), "\"line\" is not")
  expect_refusal(two_classes(~., people, links = c("e", "z")), "'z', which is no item")
})

test_that("one class with one trait is the two-parameter logistic model", {
  skip_without_python()
  fit <- fit_classes(~., lsat7, 1, freq = count, traits = 1)
  expect_equal(logLik(fit), -2658.805, tolerance = 1e-5, ignore_attr = TRUE)
  expect_equal(do.call(fit_classes, c(list(data = lsat7), fit$specification))$params, fit$params)
})

test_that("the checks' model is what is fitted without a number, computed items and all", {
  skip_without_python()
  formula <- ~ I(a > 0) + b + c + d + e + f
  chosen <- fit_classes(formula, people)
  checks <- mixrank(formula, people)$checks
  expect_identical(chosen$specification, checks$specification)
  expect_identical(checks$specification$links, list(table = c("e", "f")))
  expect_equal(do.call(fit_classes, c(list(data = people), checks$specification))$llf, chosen$llf)
})

test_that("vcov() holds the variances of the estimates, under the design", {
  classes <- two_classes(data = school_design())
  errors <- sqrt(diag(vcov(classes)))
  expect_identical(names(errors), names(classes$params))
  expect_equal(errors[["share[class 2]"]], classes$shares$std_error[[2L]], tolerance = 1e-6)
  row <- subset(tidy(classes), item == "c" & level == "1" & class == 2)
  expect_equal(classes$params[["c=1[class 2]"]], row$estimate)
  expect_equal(errors[["c=1[class 2]"]], row$std.error, tolerance = 1e-6)
})

test_that("simulate() draws rows in the user's labels, and obeys either seed", {
  data <- transform(people[1:4], a = factor(a, labels = c("no", "yes")))
  classes <- two_classes(~., data)
  drawn <- simulate(classes, 5000, seed = 1)
  expect_identical(drawn, simulate(classes, nobs = 5000, seed = 1))
  expect_identical(levels(drawn$a), c("no", "yes"))
  expect_equal(cor(data.matrix(drawn)), cor(data.matrix(data)), tolerance = 0.15)
  seeded <- function(seed) withr::with_seed(seed, simulate(classes))
  expect_identical(seeded(1), seeded(1))
  expect_false(identical(seeded(1), seeded(2)))
  expect_identical(nrow(seeded(1)), 1000L)
})

test_that("a start gives the classes their number and their order", {
  first <- two_classes(~ a + b + c + d, people)
  other <- people[predict(first, people) == 2 | seq_len(1000) %% 3 == 0, ]
  warm <- fit_classes(~ a + b + c + d, other, start = first)
  expect_equal(warm$shares$estimate, rev(update(first, data = other)$shares$estimate),
    tolerance = 1e-3
  )
  expect_identical(warm$call$start, quote(first))
  expect_refusal(fit_classes(~., people, start = 2), "Give a fit made by fit_classes()")
})

test_that("a profile model has base R's means and covariances where its classes are certain", {
  skip_without_python()
  rows <- subset(iris, Species != "virginica")
  fit <- fit_classes(~ . - Species, rows, 2, covariances = "varying")
  own <- rows[predict(fit, rows) == 1L, 1:4]
  expect_identical(c(nrow(own), fit$n_params), c(50L, 29L))
  centre <- fit$params[["mean(Petal.Length)[class 1]"]]
  expect_equal(centre, mean(own$Petal.Length), tolerance = 1e-6)
  covariance <- fit$params[["cov(Sepal.Length, Sepal.Width)[class 1]"]]
  expect_equal(covariance, 0.98 * cov(own)[1L, 2L], tolerance = 1e-6)
  expect_identical(fit$specification$variances, "varying")
  expect_equal(do.call(fit_classes, c(list(data = rows), fit$specification))$llf, fit$llf)
  expect_warning(wide <- update(fit, density = "t", min_sd = 0.3, data = rows), "at its floor")
  expect_lt(wide$llf, fit$llf)
  expect_refusal(fit_classes(~ . - Species, rows, 2, density = "gauss"), "\"gauss\" is not")
})

test_that("the tree is kept, cut and drawn", {
  skip_without_python()
  local_device()
  fit <- fit_classes(~ . - Species, iris, 3, covariances = "equal")
  expect_identical(fit$tree$n_classes, 2:1)
  main <- predict(fit, iris, n_classes = 2)
  expect_identical(main == main[[1L]], iris$Species == "setosa")
  expect_identical(tail(names(augment(fit, iris, n_classes = 2)), 1L), "prob_2")
  expect_identical(plot(fit, kind = "tree"), fit$tree)
  older <- fit
  older$tree <- older$figures$tree <- NULL
  expect_identical(plot(older, kind = "tree"), fit$tree)
  expect_refusal(predict(fit, iris, n_classes = 4), "from 1 to 3")
  expect_refusal(plot(fit_classes(~ . - Species, iris, 1), kind = "tree"), "no tree")
})

test_that("count items take their distribution", {
  skip_without_python()
  withr::local_seed(1)
  data <- as.data.frame(matrix(stats::rpois(300L, 2), ncol = 3L))
  fit <- fit_classes(~ Count(cbind(V1, V2, V3)), data, 1, counts = "poisson")
  expect_equal(fit$llf, sum(stats::dpois(t(data), colMeans(data), log = TRUE)))
  expect_refusal(as_polca(fit, data), "count items")
})
