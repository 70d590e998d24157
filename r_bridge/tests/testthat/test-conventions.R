skip_without_python()
people <- described_respondents()
classes <- fit_classes(cbind(a, b, c, d) ~ age + sex, people, 2)
design <- school_design(people)
surveyed <- fit_classes(~ a + b + c + d, design, 2)

test_that("one class has Wilson's intervals, at any level", {
  one <- fit_classes(~ a + b + c, people, 1)
  wilson <- prop.test(sum(people$b), 400, conf.level = 0.8, correct = FALSE)$conf.int
  bounds <- confint(one, "b=1[class 1]", level = 0.8)
  expect_identical(colnames(bounds), c("10 %", "90 %"))
  expect_equal(c(bounds), c(wilson), tolerance = 1e-3)
  row <- subset(tidy(one, conf.level = 0.8), term == "b=1[class 1]")
  expect_identical(c(row$conf.low, row$conf.high), c(bounds))
  expect_refusal(confint(one, level = 95), "between 0 and 1")
  expect_refusal(confint(one, "b"), "names such as 'a=1[class 1]'")
})

test_that("coefficients are tidied with t on their own degrees of freedom", {
  found <- regress(surveyed, ~ age + sex, design)
  table <- tidy(found, conf.level = 0.9, exponentiate = TRUE)
  df <- vapply((found$conf_high - found$estimate) / found$std_error, function(critical) {
    uniroot(function(df) qt(0.975, df) - critical, c(2, 100), tol = 1e-10)$root
  }, 0)
  reach <- qt(0.95, df) * found$std_error
  expect_equal(c(df.residual(found), df.residual(surveyed)), rep(survey::degf(design), 2L))
  expect_identical(table$term, paste0(found$term, "[class 2]"))
  expect_equal(table$conf.low, exp(found$estimate - reach))
  expect_equal(table$odds_ratio_high, exp(found$estimate + reach))
  expect_equal(table$p.value, 2 * pt(-abs(table$statistic), df))
  expect_equal(confint(found[3:2, ], level = 0.9), confint(found, 3:2, 0.9))
  expect_identical(class(found[1:3]), frame_classes)
  expect_refusal(tidy(surveyed, exponentiate = TRUE), "no coefficients")
  expect_refusal(tidy(classes, component = "shares", exponentiate = TRUE), "Only coefficients")

  means <- tidy(outcome(classes, c("age", "sex"), people), conf.level = 0.5)
  expect_identical(means$term[2:3], c("mean(age)[class 2]", "sex=m[class 1]"))
  expect_equal((means$conf.high - means$estimate)[1:2], qnorm(0.75) * means$std.error[1:2])
  expect_true(all(is.na(means$p.value)))
})

test_that("mice and mitools pool the fits by Rubin's rules", {
  gappy <- people[c("a", "b", "c", "d", "age")]
  gappy$a <- factor(replace(gappy$a, 1:80, NA))
  imputed <- mice::mice(gappy, m = 3, maxit = 1, seed = 1, printFlag = FALSE)
  first <- fit_classes(~ a + b + c + d, mice::complete(imputed), 2)
  fits <- with(imputed, fit_classes(cbind(a, b, c, d) ~ age, start = first))
  pooled <- expect_silent(mice::pool(fits))$pooled
  rubin <- function(rows) {
    rows <- do.call(rbind, rows)
    c(mean(rows$estimate), mean(rows$std_error^2) + 4 / 3 * var(rows$estimate))
  }
  of <- function(name) unlist(pooled[pooled$term == name, c("estimate", "t")], use.names = FALSE)
  expect_identical(unique(pooled$m), 3L)
  # Four binary items in two classes, and one share.
  expect_equal(df.residual(first), nrow(gappy) - 9)
  expect_equal(of("age[class 2]"), rubin(lapply(fits$analyses, function(f) coef(f)[2L, ])))
  share <- rubin(lapply(fits$analyses, function(fit) fit$shares[2L, ]))
  expect_equal(of("share[class 2]"), share)

  combined <- mitools::MIcombine(lapply(fits$analyses, params), lapply(fits$analyses, vcov))
  expect_equal(c(coef(combined)[["share[class 2]"]], vcov(combined)[[1L]]), share, tolerance = 1e-6)
  steps <- lapply(mice::complete(imputed, "all"), function(data) {
    regress(update(first, data = data, start = first), ~age, data)
  })
  expect_equal(expect_silent(mice::pool(steps))$pooled$t[[2L]], of("age[class 2]")[[2L]])
})

test_that("anova() tests only nested fits of independent rows", {
  plain <- fit_classes(~ a + b + c, people, 1)
  linked <- update(plain, links = list(table = c("a", "b")))
  g2 <- loglin(table(people[c("a", "b")]), list(1, 2), print = FALSE)$lrt
  table <- anova(plain, linked, update(plain, n_classes = 2), test = "Chisq")
  expect_equal(table[["LR stat"]][[2L]], g2, tolerance = 1e-6)
  expected <- c(NA, pchisq(g2, 1, lower.tail = FALSE, log.p = TRUE), NA)
  expect_equal(log(table[["Pr(>Chisq)"]]), expected, tolerance = 1e-6)
  expect_output(print(table), "Model 3 has no p-value: between numbers of classes")
  expect_refusal(anova(plain, update(plain, subset = 1:300)), "not of the same rows")
  expect_refusal(anova(plain), "two or more fits")
  expect_equal(anova(classes)["age", "Chisq"], tidy(classes, exponentiate = TRUE)$statistic[[2L]]^2)

  models <- compare_classes(~ a + b + c + d, people, 2)
  expect_identical(anova(models)[["Pr(rank)"]], tidy(models)$rank_p)
  expect_refusal(vcov(models), "vcov(table$fits[[2]])")
  expect_refusal(fitted(lsat_fit(checks = FALSE)), "fit_classes()")
})

test_that("fitted() finds the data, and gives the rows that were used", {
  data <- people
  data$a[2:3] <- NA
  data$sex[5L] <- NA
  expect_warning(
    fit <- fit_classes(~ a + b + c + d, data, 2, subset = region < 4, groups = sex), "missing group"
  )
  used <- setdiff(1:300, 5)
  expect_identical(rownames(fitted(fit)), as.character(used))
  expect_equal(fitted(fit), predict(fit, data[used, ], "prob"), ignore_attr = TRUE)
  expect_output(print(fit), "1 row was dropped (missing", fixed = TRUE)
  data$b <- rev(data$b)
  expect_refusal(fitted(fit), "not the 299 rows")
  rm(data)
  expect_refusal(fitted(fit), "Give the fitted data")
})

test_that("transitions are updated, simulated and tidied", {
  wide <- cbind(people[1:4], stats::setNames(people[c(1:200, 400:201), c(2:4, 1)], letters[5:8]))
  waves <- list(~ a + b + c + d, ~ e + f + g + h)
  moves <- fit_transitions(waves, wide, 2)
  expect_false(holds_environment(moves))
  drawn <- simulate(moves, 20000, seed = 1)
  expect_identical(names(drawn), letters[1:8])
  again <- update(moves, data = drawn)
  expect_identical(nobs(again), 20000L)
  expect_equal(tidy(again)$estimate, tidy(moves)$estimate, tolerance = 0.03)
  expect_refusal(update(moves, ~ . - a), "`waves`")
  # Far from 0 and 1, a score interval is nearly Wald's.
  widths <- unname(apply(confint(moves, level = 0.5), 1L, diff))
  expect_equal(widths, 2 * qnorm(0.75) * moves$transitions$std_error, tolerance = 0.01)
  expect_identical(anyDuplicated(tidy(moves, component = "all")$term), 0L)
  expect_s3_class(ggplot2::ggplot_build(ggplot2::autoplot(moves)), "ggplot_built")
})

test_that("classes saved by 0.1.0 take the new methods", {
  old <- readRDS(test_path("classes-format-1.rds"))$classes
  expect_equal(params(old)[["share[class 2]"]], old$shares$estimate[[2L]])
  expect_identical(unname(confint(old)[1L, ]), unlist(old$shares[2L, 4:5], use.names = FALSE))
  narrow <- tidy(old, conf.level = 0.5, component = "coefficients")
  expect_equal(narrow$conf.high - narrow$estimate, qt(0.75, 29) * coef(old)$std_error)
  expect_identical(nrow(fitted(old, people)), 300L)
  expect_identical(nrow(ggplot2::autoplot(old)$data), 8L)
})

test_that("autoplot() draws the intervals at the level, and users' names as text", {
  local_device()
  named <- rename(classes, c("frac(1", "95%"))
  plot <- ggplot2::autoplot(named, level = 0.5)
  table <- subset(tidy(named, conf.level = 0.5), level == "1")
  expect_equal(sort(ggplot2::layer_data(plot, 2L)$xmin), sort(table$conf.low))
  expect_match(plot$labels$x, "50% interval")
  keys <- ggplot2::ggplot_build(plot)$plot$scales$get_scales("colour")$get_labels()
  expect_identical(sub(" .*", "", keys), c("frac(1", "95%"))
  expect_silent(print(plot))

  count <- mixrank(~ a + b + c + d, people)
  band <- ggplot2::layer_data(ggplot2::autoplot(count, "spectrum", level = 0.5))
  expect_equal(band$ymax, unname(confint(count, level = 0.5)[, "upper"]))
  plots <- c(
    lapply(c("evidence", "pairs"), ggplot2::autoplot, object = count),
    list(ggplot2::autoplot(named, "tree"), ggplot2::autoplot(predict_shares(named, ~age, people)))
  )
  for (each in plots) {
    expect_silent(print(each))
  }
})
