# fits-format-1.rds was saved by version 0.1.0, and must never be made again. It holds:
#   calibrated  mixrank(~ a + b + c + d, school_design())
#   svt         mixrank(occupationalStatus, method = "svt")
#   ks          mixrank(occupationalStatus, method = "ks", criterion = "bic")
saved <- readRDS(test_path("fits-format-1.rds"))

test_that("fits of format 1 still report", {
  grDevices::pdf(NULL)
  withr::defer(grDevices::dev.off())
  expected <- list(calibrated = c(2L, 400L), svt = c(2L, 3498L), ks = c(3L, 3498L))
  for (method in names(expected)) {
    fit <- saved[[method]]
    classes <- expected[[method]][[1]]
    expect_identical(c(glance(fit)$n_components, nobs(fit)), expected[[method]])
    expect_identical(which(tidy(fit)$selected), classes)
    expect_output(print(fit), paste("at least", classes, "classes"))
    expect_output(print(summary(fit)), paste("At least", classes))
    expect_identical(plot(fit)$x[[1]], 1L)
    expect_identical(plot(fit, "spectrum")$lower, unname(confint(fit)[, "lower"]))
  }
  expect_equal(saved$svt$singular_values[1:3], svd(proportions(occupationalStatus))$d[1:3])
})

test_that("Python still makes statements from fits of format 1", {
  skip_without_python()
  for (fit in saved) {
    expect_identical(lower_bound(fit, 0.95 + 1e-12), lower_bound(fit))
    expect_equal(confint(fit, level = 0.95 + 1e-12), confint(fit))
    expect_match(format(summary(fit, level = 0.9)), "90% lower bound")
  }
})
