rows <- data.frame(a = 1:4, b = c(2L, 1L, 2L, 1L), w = c(1, 2, 3, 4), g = c(1L, 1L, 2L, NA))

test_that("weights may be written in any of R's ways", {
  name <- "w"
  outside <- rows$w
  wrapper <- function(...) sent(~ a + b, rows, ...)
  requests <- list(
    sent(~ a + b, rows, weights = w), sent(~ a + b, rows, weights = "w"),
    sent(~ a + b, rows, weights = ~w), sent(~ a + b, rows, weights = name),
    sent(~ a + b, rows, weights = rows$w), sent(~ a + b, rows, weights = 2 * w / 2),
    wrapper(weights = w), wrapper(weights = outside),
    do.call(sent, list(~ a + b, rows, weights = outside))
  )
  for (request in requests) {
    expect_identical(request$data[[request$roles$weights]], rows$w)
  }
})

test_that("a dot leaves out the columns behind computed weights", {
  expect_named(sent(~., rows, weights = 1 / w)$data, c("a", "b", "g", "(weights)"))
})

test_that("the data may come first", {
  expect_identical(sent(rows, ~ a + b), sent(~ a + b, rows))
  expect_identical(sent(rows), sent(~., rows))
})

test_that("a matrix gives rows, and a table gives cells with their counts", {
  expect_identical(sent(matrix(1:4, 2))$data, data.frame(V1 = 1:2, V2 = 3:4))
  request <- sent(table(x = c("u", "u", "v"), y = c("q", "q", "p")))
  expect_identical(request$data$x, factor(c("u", "v", "u", "v")))
  expect_identical(request$data$y, factor(c("p", "p", "q", "q")))
  expect_identical(request$data[[request$roles$freq]], c(0L, 1L, 2L, 0L))
  expect_identical(sent(ftable(Titanic))$data, sent(Titanic)$data)
})

test_that("without a design, subset picks rows as `[` does", {
  expect_identical(sent(~ a + b, rows, subset = g == 1)$data$a, 1:2)
  expect_identical(sent(~ a + b, rows, subset = -1)$data$a, 2:4)
  expect_identical(sent(~ a + b, rows, subset = c(3, 3, 1), freq = w)$data$w, c(3, 3, 1))
  expect_identical(sent(~ a + b, rows, subset = c("4", "2"))$data$a, c(4L, 2L))
})

test_that("with a design, rows outside the subset stay, and need no usable weight", {
  request <- sent(~ a + b, transform(rows, w = c(1, -9, 3, 4)), weights = w, subset = a > 2)
  expect_identical(request$data[[request$roles$subset]], c(FALSE, FALSE, TRUE, TRUE))
  expect_identical(request$data$w, c(1, 0, 3, 4))
  # The last row has no PSU, so it has no place to keep.
  expect_identical(sent(~ a + b, rows, psu = g, subset = a == 2)$data$`a == 2`, 1:3 == 2)
})

test_that("a column that is the subset is an item only if it is named as one", {
  data <- transform(rows[1:3], inside = a > 1)
  expect_named(sent(~., data, subset = inside)$data, c("a", "b", "w"))
  expect_identical(sent(~., data, subset = "inside"), sent(~., data, subset = inside))
  expect_named(
    sent(~ a + inside, data, weights = w, subset = inside)$data, c("a", "inside", "w", "(subset)")
  )
})

test_that("arguments that cannot be used are refused", {
  expect_refusal(sent(~., rows, weights = "v"), "the column 'v', which is not in the data")
  expect_refusal(sent(~., rows, weights = nothing), "Cannot evaluate `weights`")
  expect_refusal(sent(~., rows, weights = rows$wt), "`weights = rows$wt` names no column")
  expect_refusal(sent(~., rows, weights = 1:2), "each of its 4 rows")
  expect_refusal(sent(~., rows, strata = ~ a + b), "interaction(a, b)")
  expect_refusal(sent(~., rows, subset = c(TRUE, FALSE)), "each of the 4 rows")
  expect_refusal(sent(~., rows, subset = 9), "each of the 4 rows")
  expect_refusal(sent(~., rows, subset = a > 9), "selects no rows")
  expect_refusal(sent(~., rows, weights = w, subset = c(1, 1)), "repeats rows")
  expect_refusal(sent(~., Titanic, freq = 1:32), "A table's cells are its counts")
  expect_refusal(sent(proportions(Titanic)), "The table has fractional cells")
  expect_refusal(sent(~., "survey.csv"), "Give a data frame")
  expect_refusal(sent(~., rows, na_values = c(a = 9, 8)), "needs a column's name")
  expect_refusal(mixrank(~., rows, na.action = na.omit), "`missing`")
})

test_that("a dot leaves out a column that was given as a vector", {
  halved <- rows$w / 2
  groups <- rows$g
  data <- cbind(rows[-1], data = c(5L, 1L, 1L, 2L))
  expect_named(sent(~., data, weights = halved)$data, c("b", "g", "data", "(weights)"))
  expect_named(sent(~., data, freq = rows[["w"]])$data, c("b", "g", "data", "(freq)"))
  expect_named(sent(~., data, psu = groups)$data, c("b", "w", "data", "(psu)"))
})

test_that("an argument's variables are those of the place where it was written", {
  assign("limit", 0, globalenv())
  withr::defer(rm("limit", envir = globalenv()))
  passing <- function(...) {
    limit <- 1
    sent(~ a + b, ...)
  }
  twice <- function(first, ...) local(passing(rows, missing = "drop", ...))
  nested <- function(...) lapply(1, function(i) passing(rows, ...))[[1]]
  generic <- function(x, ...) UseMethod("generic")
  generic.default <- function(x, ...) passing(x, ...) # nolint: object_name.
  requests <- (function(limit) {
    list(
      passing(rows, subset = a > limit),
      twice(1, subset = a > limit),
      nested(subset = a > limit),
      generic(rows, subset = a > limit),
      lapply(list(rows), sent, formula = ~ a + b, subset = a > limit)[[1]],
      sapply(list(rows), passing, subset = a > limit, simplify = FALSE)[[1]],
      do.call(passing, list(rows, subset = quote(a > own)), envir = list2env(list(own = 2)))
    )
  })(2)
  for (request in requests) {
    expect_identical(request$data$a, 3:4)
  }
  weighted <- (function(limit) passing(rows, weights = w + limit))(2)
  expect_identical(weighted$data[["(weights)"]], rows$w + 2)

  later <- function(...) function() passing(rows, ...)
  expect_identical(later(subset = a > 2)()$data$a, 3:4)
  expect_refusal(later(subset = a > limit)(), "'limit' cannot be looked up")
})

test_that("a table that does not count respondents once is refused", {
  counts <- table(respondents()[c("a", "region")])
  expect_refusal(sent(addmargins(counts)), "'Sum' is a margin")
  expect_refusal(sent(addmargins(counts, 2, list(Total = sum))), "'Total' is a margin")
  expect_refusal(sent(ftable(addmargins(Titanic, 3))), "'Sum' is a margin")
  both <- addmargins(counts, 2, list(list(Min = min, Max = max)))
  expect_refusal(sent(both), "'Min' is a margin")
  expect_warning(sent(addmargins(counts, 1, list(Alle = sum))), "'Alle' is the sum of the levels")
  dimnames(counts)$region <- c("None", "Some", "Most", "All")
  expect_silent(sent(counts))

  design <- school_design()
  for (each in list(design, survey::as.svrepdesign(design))) {
    expect_refusal(sent(survey::svytable(~ a + b, each)), "design = design")
  }
})
