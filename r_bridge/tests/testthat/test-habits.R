test_that("the data may come first", {
  skip_without_python()
  people <- respondents()
  panel <- cbind(people, later = people[c(201:400, 1:200), 1:3])
  waves <- list(~ a + b + c, ~ later.a + later.b + later.c)
  usual <- fit_transitions(waves, panel, 2)
  piped <- panel |> fit_transitions(waves, 2)
  expect_identical(piped$json, usual$json)
  expect_identical(as.list(piped$call)[names(usual$call)[-1]], as.list(usual$call)[-1])
  expect_identical(nrow(tidy(panel |> compare_classes(waves, 1))), 1L)

  . <- people # As magrittr's pipe leaves it.
  expect_refusal(update(fit_classes(., ~ a + b + c, 1)), "Give `data` again")
})

test_that("a range or a misplaced number says what to type", {
  people <- respondents()
  expect_refusal(fit_classes(~., people, n_classes = 2:4), "compare_classes(..., max_classes = 4)")
  expect_refusal(people |> compare_classes(1:3), "max_classes = 3")
  expect_refusal(people |> fit_classes(3), "as in n_classes = 3")
  expect_refusal(fit_regressions(a ~ b, people, 2:4), "compare_classes(fit, data, max_classes = 4)")
  expect_refusal(fit_transitions(data = people), "needs `waves`")
})

test_that("bare names work for outcomes and covariates, and are explained elsewhere", {
  people <- transform(described_respondents(), time = age / 2)
  classes <- two_classes()
  expect_identical(outcome(classes, time, people), outcome(classes, "time", people))
  sex <- as.character(people$sex) # Values are no names.
  expect_identical(regress(classes, c(age, sex), people), regress(classes, ~ age + sex, people))
  age <- "time" # A name in a variable goes before the column.
  expect_identical(outcome(classes, age, people), outcome(classes, "time", people))

  expect_refusal(outcome(classes, people$time, people), "as in ~ time")
  expect_refusal(outcome(classes, time ~ sex, people), "regress_outcome()")
  expect_refusal(people |> outcome(classes, "time"), "first, and the data after it")
  expect_refusal(fit_classes(~., people, links = list(c(a, b))), "links = list(c(\"a\", \"b\"))")
  expect_refusal(people |> fit_classes(c(a, b, d)), "Put 'a', 'b', 'd' in a formula")
  expect_error(fit_classes(~., no_such_data), "no_such_data")
})

test_that("a table of models is no fit", {
  table <- structure(list(), class = "mixrank_comparison")
  for (generic in list(predict, augment, glance, BIC, update, patterns)) {
    expect_refusal(generic(table), "table$best")
  }
})
