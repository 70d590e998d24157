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

# classes-format-1.rds must never be made again either. With `limit` 45, it holds:
#   checked  mixrank(~ . + I(f > 0), echoing_respondents())
#   classes  fit_classes(cbind(a, b, c, I(age > limit)) ~ sex, described_respondents(), 2,
#              weights = w / 2, psu = school, subset = region < 4)
later <- readRDS(test_path("classes-format-1.rds"))

test_that("saved checks and classes report without asking Python", {
  local_device()
  withr::local_options(mixrank.transport = function(bytes) stop("Python was asked"))
  expect_output(print(later$checked), "Checks: work with 2 classes")
  expect_identical(glance(later$checked)$verdict, later$checked$checks$verdict)
  expect_identical(which(tidy(later$checked)$selected), 4L)
  expect_equal(formula(later$checked), ~ . + I(f > 0))

  classes <- later$classes
  expect_output(print(classes), "2 classes .* 300 rows")
  expect_output(print(summary(classes)), "sex[f]", fixed = TRUE)
  expect_identical(unique(tidy(classes)$item), c("a", "b", "c", "I(age > limit)"))
  expect_equal(BIC(classes), glance(classes)$bic)
  expect_identical(nrow(plot(classes)), 8L)
})

test_that("saved checks and classes still work with data", {
  skip_without_python()
  local_device()
  people <- described_respondents()
  # The stored errors lack the allowance for few PSUs.
  again <- expect_silent(regress(later$classes, ~sex, people))
  expect_equal(again$std_error, coef(later$classes)$std_error, tolerance = 0.02)
  expect_equal(as.data.frame(again[1:3]), coef(later$classes)[1:3])
  inside <- people[people$region < 4, ]
  shares <- apply(predict(later$classes, inside, "prob"), 2, weighted.mean, inside$w)
  expect_equal(unname(shares), later$classes$shares$estimate, tolerance = 1e-4)
  expect_identical(sum(plot(later$checked, "dependence")$joined), 1L)
  expect_identical(update(later$checked, later$checked$checks$formula)$n_components, 2L)
})

# These must never be made again. A generate.R in tests/data/stored describes each.
released <- readRDS(test_path("fits-00bae8d.rds"))
second <- readRDS(test_path("fits-7ffc5b0.rds"))

# Those releases' tidy() and glance() had Python's columns beside broom's.
still_given <- function(value, call) {
  gone <- switch(called(call), tidy = broom_names, glance = "llf")
  if (is.data.frame(value)) value[setdiff(names(value), gone)] else value
}

# A table may gain columns, and has gained the class by which it prints.
as_it_was <- function(found, expected) {
  if (!is.data.frame(found)) {
    return(found)
  }
  found <- found[names(expected)]
  structure(found, class = setdiff(class(found), "mixrank_frame"))
}

test_that("fits with designs, groups and waves, and tables of models, give what they gave", {
  skip_without_python()
  local_device()
  for (stored in second$fits) {
    for (asked in stored$returned) {
      found <- eval(asked$call, list(fit = stored$fit, people = second$people))
      expected <- still_given(asked$value, asked$call)
      expect_equal(as_it_was(found, expected), expected)
    }
    expect_output(print(stored$fit), "See summary()", fixed = TRUE)
    expect_identical(format(summary(stored$fit)), stored$fit$summary$text)
    expect_s3_class(plot(stored$fit), "data.frame")
  }
})

test_that("fits of version 0.2.0 give what they gave", {
  skip_without_python()
  local_device()
  newest <- readRDS(test_path("fits-0.2.0.rds"))
  for (stored in newest$fits) {
    for (asked in stored$returned) {
      found <- eval(asked$call, list(fit = stored$fit, people = newest$people))
      expect_equal(as_it_was(found, asked$value), as_it_was(asked$value, asked$value))
    }
    expect_identical(format(summary(stored$fit)), stored$fit$summary$text)
    expect_s3_class(plot(stored$fit), "data.frame")
  }
})

for (name in names(released$fits)) {
  test_that(paste("the released fit", name, "gives what it gave"), {
    skip_without_python()
    local_device()
    fit <- released$fits[[name]]$fit
    for (asked in released$fits[[name]]$returned) {
      found <- eval(asked$call, list(fit = fit, people = released$people))
      expected <- still_given(asked$value, asked$call)
      expect_equal(as_it_was(found, expected), expected, label = deparse1(asked$call))
    }
    expect_output(print(fit), paste(format(nobs(fit), big.mark = ","), "rows"))
    expect_identical(format(summary(fit)), fit$summary$text)
    expect_s3_class(plot(fit), "data.frame")
  })
}
