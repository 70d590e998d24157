test_that("the spectrum of a table is that of its proportions", {
  skip_without_python()
  fit <- mixrank(occupationalStatus, method = "svt")
  expected <- svd(proportions(occupationalStatus))$d
  expect_equal(fit$singular_values[1:4], expected[1:4], tolerance = 1e-12)
  expect_equal(tidy(fit)$tail_norm[2], sqrt(sum(expected[-1]^2)), tolerance = 1e-12)
  expect_identical(fit$n_components, 2L)
  expect_identical(nobs(fit), sum(occupationalStatus))
  expect_null(fit$pvalues)
})

test_that("a fit is plain data, and its reports agree", {
  fit <- lsat_fit()
  types <- unique(rapply(unclass(fit)[names(fit) != "call"], typeof))
  expect_length(setdiff(types, c("logical", "integer", "double", "character")), 0)
  expect_identical(glance(fit)$n_components, fit$n_components)
  expect_identical(which(tidy(fit)$selected), fit$n_components)
  expect_identical(as.data.frame(fit), as.data.frame(untidied(tidy(fit), fit$tidy)))
  expect_false(any(c("conf_low", "conf_high", "p_value") %in% names(tidy(fit))))
  expect_identical(tidy(fit)$p.value[2], fit$pvalues[["2"]])
  expect_identical(fit$items$item, paste0("Q", 1:5))
  expect_output(print(fit), "at least 3 classes (method \"calibrated\", 1,000 rows)", fixed = TRUE)
  expect_output(print(summary(fit)), "[Aa]t least 3")
  expect_match(format(summary(fit), "html"), "<table")
  expect_match(format(summary(fit, full = TRUE), "latex"), "\\begin{tabular}", fixed = TRUE)
})

test_that("broom's verbs are ours", {
  skip_if_not_installed("broom")
  fit <- lsat_fit()
  expect_identical(untidied(broom::tidy(fit), fit$tidy), fit$tidy)
  expect_identical(broom::glance(fit), fit$glance)
})

test_that("stored statements are those that Python makes from the stored fit", {
  skip_without_python()
  fit <- mixrank(occupationalStatus)
  expect_identical(lower_bound(fit), ask_python(fit, "lower_bound", level = 0.95))
  expect_identical(detectable(fit), ask_python(fit, "detectable", level = 0.95))
  expect_equal(confint(fit), confint(fit, level = 0.95 + 1e-12))
  expect_true(all(confint(fit, level = 0.99)[, "upper"] > confint(fit)[, "upper"]))
  expect_identical(confint(fit, 2:3), confint(fit)[2:3, ])
  expect_equal(required_nobs(fit, detectable(fit)), nobs(fit), tolerance = 0.01)
  expect_gt(required_nobs(fit, 1e-7), .Machine$integer.max)
  expect_identical(c(lower_bound(fit), lower_bound(fit, method = "theorem")), c(4L, 1L))
  expect_refusal(lower_bound(fit, 95), "between 0 and 1")
})

test_that("counts beyond R's integers are kept", {
  skip_without_python()
  expect_identical(nobs(mixrank(~., lsat7, freq = count * 2^30)), 1000 * 2^30)
})

test_that("Python's errors and warnings are R conditions", {
  skip_without_python()
  expect_refusal(lsat_fit(alpha = 2), "alpha = 2 is out of range")
  expect_warning(
    mixrank(~., cbind(lsat7, wave = 1), freq = count), "'wave' is constant",
    class = "mixrank_warning"
  )
})

test_that("labels give an item its type, and missing codes are missing", {
  skip_without_python()
  skip_if_not_installed("haven")
  data <- respondents()
  labels <- c(Red = 0, Green = 1, Blue = 2, Refused = 9)
  data$party <- haven::labelled_spss(replace(data$a + data$b, 1:7, 9), labels, na_values = 9)
  fit <- mixrank(~ party + c + d, data, subset = region < 4)
  expect_identical(fit$items$type[1], "nominal")
  expect_identical(fit$items$missing[[1L]], 7L)
  expect_identical(nobs(mixrank(~ I(party > 0) + c + d, data, missing = "drop")), 393L)

  data$party <- haven::labelled(replace(data$a + data$b, 1:7, 9), labels)
  expect_warning(mixrank(~ party + c + d, data), "Refused", class = "mixrank_warning")
  listed <- expect_silent(mixrank(~ party + c + d, data, na_values = 9))
  expect_identical(listed$items$missing[[1L]], 7L)
  computed <- mixrank(~ I(party > 0) + c + d, data, na_values = "Refused")
  expect_identical(computed$items$missing[[1L]], 7L)
})

test_that("every way to ask for a domain gives one answer, unlike deleting rows", {
  skip_without_python()
  data <- transform(respondents(), inside = school %% 3 != 0 & d == 1)
  design <- school_design(data)
  fit <- function(...) mixrank(~ a + b + c, ...)
  by_weight <- fit(data, weights = w * inside, strata = region, psu = school)
  domains <- list(
    fit(data, weights = w, strata = region, psu = school, subset = inside),
    fit(design, subset = inside),
    fit(subset(design, inside))
  )
  for (domain in domains) {
    expect_equal(tidy(domain), tidy(by_weight), tolerance = 1e-10)
    expect_equal(glance(domain)$design_df, survey::degf(subset(design, inside)))
  }
  deleted <- fit(data[data$inside, ], weights = w, strata = region, psu = school)
  expect_gt(abs(log(deleted$pvalues[[1]] / by_weight$pvalues[[1]])), 1e-6)
})

test_that("what a design loses is in the notes, the summary, the JSON and compare()", {
  skip_without_python()
  design <- school_design(transform(respondents(), share = 0.2), fpc = ~share, pps = "brewer")
  fit <- mixrank(design)
  expect_identical(fit$items$item, c("a", "b", "c", "d"))
  compared <- compare(design)$notes
  for (text in list(paste(fit$notes, collapse = ""), format(summary(fit)), fit$json, compared)) {
    expect_match(text, "with\\s+replacement")
  }
})

test_that("compare() gives each method's own answer", {
  skip_without_python()
  table <- compare(~., lsat7, freq = count, subset = count > 3)
  expect_true(all(c("calibrated", "svt", "ks") %in% table$method))
  for (method in c("calibrated", "svt", "ks")) {
    fit <- lsat_fit(method = method, subset = count > 3)
    expect_identical(table$n_components[table$method == method][1], fit$n_components)
  }
})

test_that("plots draw the fit's own numbers", {
  grDevices::pdf(NULL)
  withr::defer(grDevices::dev.off())
  fit <- lsat_fit()
  expect_equal(plot(fit)$y, pmax(unname(fit$pvalues), 1e-12))
  expect_true(graphics::par("ylog"))
  expect_identical(plot(fit, "spectrum", main = "Mine")$upper, unname(confint(fit)[, "upper"]))
  fit <- lsat_fit(method = "svt")
  expect_identical(plot(fit)$y, tidy(fit)$tail_norm)
  expect_identical(plot(fit)$cutoff[1], fit$threshold)
  fit <- mixrank(occupationalStatus, method = "ks", criterion = "bic")
  expect_identical(which.min(plot(fit)$y), fit$n_components)
})

test_that("a fit of a later format, or no fit, is refused", {
  expect_refusal(tidy(structure(list(format_version = 2L), class = "mixrank")), "later version")
  expect_refusal(lower_bound(lsat7), "Give a fit made by mixrank()")
})

test_that("a report honours its level, and warns of an argument that it does not use", {
  skip_without_python()
  fit <- mixrank(occupationalStatus)
  level <- 1 - 1e-9
  expect_match(
    format(summary(fit, level = level)),
    paste0("99.9999999% lower bound +at least ", lower_bound(fit, level))
  )
  expect_match(format(summary(fit, level = 0.99), "latex"), "99\\% lower bound", fixed = TRUE)
  expect_refusal(summary(fit, level = 99), "between 0 and 1")
  wide <- tidy(fit, conf.int = TRUE, conf.level = 0.99)
  expect_identical(wide$conf.high, unname(confint(fit, wide$classes, 0.99)[, "upper"]))
  for (report in list(summary, tidy, glance, confint)) {
    expect_warning(report(fit, alpha = 0.01), "Not used here: `alpha`", class = "mixrank_warning")
  }
})

test_that("each group of compare() is the subpopulation that subset gives", {
  skip_without_python()
  data <- transform(respondents(), wave = factor(school %% 2, 1:0, c("late", "early")))
  design <- subset(school_design(data), school > 3)
  table <- compare(~ . - c - d, design, by = wave)
  expect_identical(table$wave, factor(rep(c("late", "early"), each = 6), c("late", "early")))
  early <- compare(~ a + b, design, subset = wave == "early")
  expect_equal(table[7:12, -1], early, ignore_attr = "row.names")
})

test_that("groups come back as they are in the data", {
  skip_without_python()
  skip_if_not_installed("haven")
  data <- transform(respondents(), day = as.Date("2024-02-28") + (region > 2))
  data$land <- haven::labelled(c(1, 1, 2, 9)[data$region], c(North = 2, South = 1, Abroad = 9))
  groups <- function(...) unique(compare(~ a + b, data, ...)[1])[[1]]
  expect_identical(groups(by = "day"), as.Date(c("2024-02-28", "2024-02-29")))
  expect_warning(lands <- groups(by = ~land, na_values = list(land = 9)), "100 row.* missing group")
  expect_identical(lands, c("South", "North"))
  expect_identical(groups(by = land, strata = land, subset = region < 4), c("South", "North"))
  expect_named(compare(~ a + b, data, by = region > 2)[1], "region > 2")
  expect_refusal(groups(by = ~ day + land), "interaction(a, b)")
  expect_refusal(groups(by = "town"), "`by` names the column 'town'")
})
