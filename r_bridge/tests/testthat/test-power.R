test_that("a power study finds distant classes more often in larger samples", {
  skip_without_python()
  population <- list(weights = c(0.5, 0.5), items = rbind(rep(0.3, 4), rep(0.7, 4)), name = "mine")
  table <- power_study(population, nobs = c(30, 600), samples = 8)
  expect_identical(unique(table$design), "mine")
  missed <- table$frequency[table$n_components == 1]
  expect_gt(missed[[1]], 0)
  expect_identical(missed[[2]], 0)
})

test_that("a population that cannot be drawn from is refused", {
  skip_without_python()
  refused <- function(items, words) {
    expect_refusal(power_study(list(weights = c(1, 1), items = items), 50, 1), words)
  }
  normal <- function(...) list(list(scipy = "norm"), list(...))
  refused(c(0.2, 0.8), "`items` must be a matrix")
  refused(list(a = 0.2, b = c(0.2, 0.8)), "Item 'a' needs one distribution for each of the 2")
  refused(list(a = normal(scipy = "describe"), b = 0:1), "no distribution of scipy.stats")
  refused(list(a = normal(scipy = "norm", sd = 1), b = 0:1), "that it needs of loc, scale")
  refused(list(a = normal(scipy = "norm", scale = -1), b = 0:1), "which it cannot take")
  expect_refusal(power_study(list(weights = 1, itmes = 1), 50), "Give just these")
  expect_refusal(power_study(6, 50), "from 1 to 5")
})
