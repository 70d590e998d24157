two_waves <- function() {
  set.seed(1)
  first <- stats::rbinom(300, 1, 0.25)
  second <- stats::rbinom(300, 1, 0.35 + 0.6 * first)
  answers <- function(class, wave) {
    given <- replicate(3, stats::rbinom(300, 1, 0.1 + 0.8 * class))
    stats::setNames(data.frame(given), paste0(c("a", "b", "c"), wave))
  }
  cbind(answers(first, 1), answers(second, 2))
}

test_that("waves are ordered by their words, paired by name and recoded one by one", {
  skip_without_python()
  wide <- two_waves()
  clean <- fit_transitions(list(~ a1 + b1 + c1, ~ a2 + b2 + c2), wide, 2)
  wave <- function(columns, when) {
    data.frame(stats::setNames(wide[columns], c("a", "b", "c")), id = 1:300, when = when)
  }
  long <- rbind(wave(4:6, "post"), wave(1:3, "pre"))
  long$when <- factor(long$when)
  worded <- fit_transitions(~ a + b + c, long, 2, id = id, time = when)
  expect_equal(tidy(worded)$estimate, tidy(clean)$estimate, tolerance = 1e-4)
  expect_output(print(worded), "in the order pre, post")
  levels(long$when) <- c("home", "school")
  expect_refusal(fit_transitions(~ a + b + c, long, 2, id = id, time = when), "ordered factor")

  wide$a2 <- wide$a2 + 1
  expect_refusal(fit_transitions(list(~ a1 + b1 + c1, ~ a2 + b2 + c2), wide, 2), "Code 'a1' alike")
  recoded <- fit_transitions(list(~ a1 + b1 + c1, ~ c2 + I(a2 - 1) + b2), wide, 2)
  expect_equal(recoded$llf, clean$llf)
  expect_equal(predict(recoded, wide), predict(clean, two_waves()), tolerance = 1e-4)

  wide$a2[1:20] <- 99
  waves <- list(~ a1 + b1 + c1, ~ I(a2 > 1) + b2 + c2)
  expect_warning(coded <- fit_transitions(waves, wide, 2), "99")
  blank <- replace(wide, wide == 99, NA)
  expect_equal(predict(coded, wide), predict(fit_transitions(waves, blank, 2), blank))
})

test_that("transitions take groups, schools and traits, and have parameters", {
  skip_without_python()
  wide <- two_waves()
  wide$sex <- rep(c("f", "m"), 150)
  wide$school <- rank(wide$a1 + stats::rnorm(300, sd = 0.8)) %/% 16
  waves <- list(~ a1 + b1 + c1, ~ a2 + b2 + c2)
  plain <- fit_transitions(waves, wide, 2)
  errors <- sqrt(diag(vcov(plain)))
  expect_identical(names(errors), names(params(plain)))
  expect_length(errors, plain$n_params)
  row <- subset(tidy(plain, component = "profiles"), term == "a1=1[class 2]")
  expect_equal(errors[[row$term]], row$std.error, tolerance = 1e-6)

  grouped <- update(plain, groups = sex)
  # A share and two transitions for the second group.
  expect_identical(grouped$n_params, plain$n_params + 3L)
  expect_setequal(tidy(grouped)$group, c("f", "m"))
  expect_identical(anyDuplicated(tidy(grouped, component = "all")$term), 0L)
  expect_identical(nrow(predict(grouped, wide)), 600L)
  expect_refusal(predict(grouped, wide[1:6]), "groups = sex")
  expect_identical(nrow(simulate(grouped, 5, seed = 1)), 5L)

  schools <- update(plain, within = school, n_types = 2)
  expect_gt(schools$llf, plain$llf)
  expect_identical(nrow(predict_types(schools, wide)), length(unique(wide$school)))
  expect_refusal(fit_transitions(waves, wide, traits = 1), "Give `n_classes`")
})

test_that("waves have covariates that vary, outcomes, their own items and a table of models", {
  skip_without_python()
  wide <- two_waves()
  wide[c("s1", "s2", "y", "x")] <- matrix(stats::rnorm(1200), 300)
  waves <- list(~ a1 + b1 + c1, ~ a2 + b2 + c2)
  moves <- fit_transitions(
    waves, wide, 2,
    covariates = ~stress, varying = list(stress = c("s1", "s2")), at = list(stress = 1)
  )
  later <- fit_transitions(waves, wide, 2, covariates = ~s2, at = list(s2 = 1))
  expect_equal(moves$transitions_at$estimate, later$transitions_at$estimate, tolerance = 0.01)
  expect_named(moves$wave_entropy, c("1", "2"))
  expect_identical(outcome(moves, ~y, wide, adjust = ~x)$class, c(1:2, NA))
  own <- fit_transitions(list(~ a1 + b1 + c1, ~a2), wide, c(2, 1), paired = FALSE)
  expect_equal(own$n_params, 8)
  table <- compare_classes(waves, wide, 2)
  expect_equal(update(table$fits[[2L]])$llf, moves$llf)
})
