people <- described_respondents()

test_that("the reports of classes agree with each other and with R's own formulas", {
  classes <- two_classes()
  expect_output(print(classes), "2 classes \\(\\d+%, \\d+%; 400 rows\\)")
  expect_output(print(summary(classes)), "2 latent classes")
  expect_identical(untidied(tidy(classes), classes$profiles), classes$profiles)
  expect_false(any(c("std_error", "conf_low", "llf") %in% names(c(tidy(classes), glance(classes)))))
  expect_equal(c(AIC(classes), BIC(classes)), c(glance(classes)$aic, glance(classes)$bic))
  expect_identical(attr(logLik(classes), "df"), 9L)

  yes <- tidy(classes)[tidy(classes)$level == "1", ]
  joint <- sapply(1:2, function(class) {
    chances <- yes$estimate[yes$class == class]
    given_class <- apply(people[1:4], 1, function(x) prod(dbinom(x, 1, chances)))
    classes$shares$estimate[[class]] * given_class
  })
  expect_equal(as.numeric(logLik(classes)), sum(log(rowSums(joint))))
  expect_equal(predict(classes, people, "prob"), joint / rowSums(joint), ignore_attr = TRUE)
  expect_identical(predict(classes, people), max.col(joint))
  expect_refusal(summary(classes, level = 0.9), "at the level 0.95 only")
})

test_that("augment() keeps every row and column, and the kind of the data", {
  classes <- two_classes()
  data <- transform(people[c(9, 2, 5), ], a = c(NA, 1, 0), day = Sys.Date())
  augmented <- augment(classes, data)
  expect_identical(augmented[names(data)], data)
  expect_identical(augmented$prob_2, unname(predict(classes, data, "prob")[, 2]))
  expect_identical(augment(classes, newdata = data), augmented)
  expect_identical(nrow(augment(classes, data[0, ])), 0L)
  design <- augment(classes, school_design(people))
  expect_identical(design$variables$latent_class, predict(classes, people))
  expect_identical(sum(augment(classes, table(people[1:4]))$Freq), 400L)

  expect_refusal(augment(classes, augmented), "already have a column 'latent_class'")
  expect_refusal(predict(classes), "Give the rows as `newdata`")
  expect_refusal(predict(classes, data[-1]), "no column 'a'")
  expect_refusal(predict(classes, data, type = "response"), "Use one of 'class', 'prob'")
  expect_warning(predict(classes, transform(data, b = 7)), "never gave", class = "mixrank_warning")
})

test_that("computed items are computed again as they were for the fit", {
  classes <- (function(limit) {
    two_classes(~ a + b + c + I(age > limit), na_values = list(age = 50), missing = "fiml")
  })(45)
  plain <- transform(people, old = ifelse(age == 50, NA, age > 45))
  expected <- predict(two_classes(~ a + b + c + old, plain, missing = "fiml"), plain, "prob")
  limit <- 0
  found <- expect_silent(predict(classes, people[1:50, ], "prob"))
  expect_equal(found, expected[1:50, ], tolerance = 1e-5)
  expect_refusal(predict(classes, people[1:4]), "no column 'age'")
  expect_refusal(regress(classes, ~age, people), "'age' is behind an item")

  relative <- two_classes(~ a + b + c + I(age > median(age)))
  expect_silent(predict(relative, people))
  expect_warning(predict(relative, people[1:50, ]), "depends on the other rows")
})

test_that("covariates are written as in R", {
  classes <- two_classes()
  terms <- function(formula) unique(regress(classes, formula, people)$term)[-1]
  expect_identical(terms(~ age * sex), c("age", "sex[f]", "age:sex[f]"))
  expect_identical(terms(~ age + I(age^2) + factor(w)), c("age", "I(age^2)", "w[2]", "w[4]"))
  expect_identical(terms(~ . - w - region - school), c("age", "sex[f]"))
  expect_identical(terms("log(age) + C(sex)"), c("log(age)", "sex[f]"))
  expect_identical(terms(~ relevel(factor(w), "4")), paste0('relevel(factor(w), "4")[', 1:2, "]"))
  expect_identical(terms(c("sex", "age")), c("sex[f]", "age"))

  joint <- two_classes(. ~ I(age / 10) + sex, people[-(5:7)])
  expect_identical(joint$profiles, classes$profiles)
  expect_identical(coef(joint), regress(classes, ~ I(age / 10) + sex, people))
  expect_identical(outcome(classes, ~age, people), outcome(classes, "age", people))

  expect_refusal(regress(classes, ~ age + offset(w), people), "takes no offset")
  expect_refusal(regress(classes, ~ age^2, people), "put arithmetic inside I()")
  expect_refusal(regress(classes, w ~ age, people), "Give only a right side")
  expect_refusal(regress(classes, ~ I(a * age), people), "'a' is behind an item")
  expect_refusal(outcome(classes, aeg, people), "must name columns of `data`")
  expect_refusal(two_classes(as.matrix(people[1:4]) ~ age), "does not list the items")
  expect_refusal(regress(classes, ~age), "Give the fitted data")
  expect_refusal(outcome(classes, ~ age:sex, people), "gives several columns")
})

test_that("the items' codes leave a covariate's real values alone, and named ones do not", {
  skip_if_not_installed("haven")
  data <- transform(people, years = haven::labelled(age, c(Newborn = 0)))
  expected <- regress(two_classes(), ~age, people)$estimate
  classes <- two_classes(cbind(a, b, c, d) ~ years, data, na_values = 45)
  expect_identical(coef(classes)$estimate, expected)
  expect_identical(regress(classes, ~ I(age), data)$estimate, expected)
  coded <- transform(people, a = replace(a, 1:5, 45))
  both <- two_classes(data = coded, na_values = c(. = 45, age = 45))
  expect_identical(both$nobs, 400L)
  classes <- two_classes(na_values = list(age = 45))
  for (formula in list(~age, ~ I(age))) {
    expect_warning(regress(classes, formula, people), paste(sum(people$age == 45), "of 400 rows"))
  }
})

test_that("a second step has the fit's design and subset", {
  design <- school_design(people)
  fits <- (function(last, name) {
    list(
      two_classes(weights = w / 2, strata = name, psu = ~school, subset = school %% 10 < last),
      two_classes(data = design, subset = school %% 10 < last),
      two_classes(data = subset(design, school %% 10 < last))
    )
  })(7, "region")
  last <- 3
  data <- list(people, design, subset(design, school %% 10 < 7))
  expected <- coef(two_classes(cbind(a, b, c, d) ~ age, design, subset = school %% 10 < 7))
  for (at in 1:3) {
    expect_equal(expect_silent(regress(fits[[at]], ~age, data[[at]])), expected, tolerance = 1e-6)
  }
  part <- two_classes(subset = region < 4)
  expect_identical(
    expect_silent(outcome(part, "age", people)), outcome(part, "age", people[1:300, ])
  )
  expect_refusal(regress(fits[[2]], ~age, people), "Give that design")
  expect_refusal(regress(fits[[1]], ~age, people[-5]), "fitted with `weights = w/2`")
  expect_refusal(regress(part, ~age, design), "fitted without")
})

test_that("classes hold no rows and no environment, however they were called", {
  skip_without_python()
  many <- people[withr::with_seed(1, sample(400, 8000, TRUE)), ]
  formula <- ~ a + b + c + I(d > 0)
  size <- function(data) {
    classes <- do.call(fit_classes, list(formula, data, 2, weights = data$w, subset = data$w > 0))
    expect_false(holds_environment(classes))
    length(serialize(classes, NULL))
  }
  expect_lt(size(many), size(people) + 2000)
})

test_that("dropped rows are in the first lines of a printout", {
  data <- transform(people, a = replace(a, 1:40, NA))
  for (fit in list(two_classes, mixrank)) {
    expect_warning(found <- fit(~ a + b + c + d, data, missing = "drop"), "dropped")
    expect_output(print(found), "40 of 400 rows (10%) were dropped", fixed = TRUE)
  }
})
