kinds <- c("evidence", "spectrum", "pairs", "sensitivity", "dependence")

without_python <- function(env = parent.frame()) {
  withr::local_options(
    mixrank.transport = function(bytes) stop("Python was asked"), .local_envir = env
  )
}

local_graphics <- function(name, replacement, env = parent.frame()) {
  graphics <- asNamespace("graphics")
  original <- graphics[[name]]
  unlockBinding(name, graphics)
  withr::defer(envir = env, {
    graphics[[name]] <- original
    lockBinding(name, graphics)
  })
  graphics[[name]] <- replacement
}

# The lines of an uncompressed PDF of the plot.
drawing <- function(code) {
  file <- withr::local_tempfile()
  withr::with_pdf(file, code, compress = FALSE, useKerning = FALSE)
  iconv(readLines(file, warn = FALSE), "ISO-8859-1", "UTF-8")
}

expect_written <- function(code, text) {
  testthat::expect_match(drawing(code), text, fixed = TRUE, all = FALSE)
}

# The places of the round points drawn inside the axes, by whether they are filled.
round_points <- function(code) {
  found <- list()
  note <- function(x, ..., pch = 0L, bg = NA) {
    if (pch[[1L]] == 21L) found[[if (bg[[1L]] == "white") "hollow" else "filled"]] <<- x
  }
  local_graphics("lines", note)
  force(code)
  found
}

test_that("every kind is drawn, or refused, without Python", {
  fit <- lsat_fit()
  bic <- lsat_fit(method = "ks", criterion = "bic")
  classes <- two_classes()
  without_python()
  words <- c(
    "95% lower bound", "tail norm, counted", "What each pair shows", "this fit: alpha = 0.05",
    "Dependence between items"
  )
  for (at in seq_along(kinds)) {
    expect_written(plot(fit, kinds[[at]]), words[[at]])
  }
  expect_written(plot(classes), "Profiles of 2 latent classes")
  expect_refusal(plot(bic, "sensitivity"), "BIC has no level")
  expect_refusal(plot(bic, "dependence"), "has no checks")
})

test_that("a fit without stored figures gives the same rows, and fills the rejected tests too", {
  local_device()
  fit <- lsat_fit()
  old <- fit
  old$figures <- NULL
  for (kind in kinds) {
    expect_identical(plot(old, kind), plot(fit, kind))
  }
  without_python()
  expect_identical(unname(which(fit$pvalues <= 0.05)), 1:2)
  # The first p-value is below the scale, and is a triangle.
  expect_identical(round_points(plot(fit)), list(filled = 2L, hollow = 3L))
  expect_identical(round_points(plot(old)), list(filled = 1:2, hollow = 3L))
  expect_written(plot(old, "spectrum"), "95% band")
})

test_that("the rows have their released columns", {
  local_device()
  fit <- lsat_fit()
  types <- lapply(kinds, function(kind) vapply(plot(fit, kind), class, ""))
  items <- c(item1 = "factor", item2 = "factor")
  expect_identical(types, list(
    c(x = "integer", y = "numeric", cutoff = "numeric"),
    c(x = "integer", y = "numeric", lower = "numeric", upper = "numeric"),
    c(items, n_components = "integer", at_ceiling = "logical"),
    c(x = "numeric", y = "integer"),
    c(items, correlation = "numeric", joined = "logical")
  ))
  expect_identical(levels(plot(fit, "dependence")$item2), paste0("Q", 1:5))
})

test_that("settings reach a chart, and names that a device lacks are spelled", {
  skip_without_python()
  data <- stats::setNames(respondents()[1:2], c("\u5e74", "x^2"))
  fit <- mixrank(data, method = "svt")
  expect_silent(expect_written(plot(fit, "spectrum"), "<U+5E74> | x^2"))
  mine <- drawing(plot(fit, main = "Mine", col = c("red", "green"), pch = "x", lty = "dashed"))
  for (mark in c("(Mine)", "1.000 0.000 0.000", "0.000 1.000 0.000")) {
    expect_match(mine, mark, fixed = TRUE, all = FALSE)
  }
})

test_that("the pairs are those of the fit's splits, whatever their names", {
  local_device()
  skip_without_python()
  data <- stats::setNames(respondents()[1:4], c("z + y", "expression(", strrep("long", 40), "d"))
  fit <- mixrank(data, method = "svt")
  graphics::par(cex = 0.7)
  margins <- graphics::par("mar")
  pairs <- plot(fit, "pairs", main = "Mine")
  expect_identical(graphics::par("mar"), margins)
  expect_identical(levels(pairs$item1), names(data))
  found <- match(paste(pairs$item1, pairs$item2), paste(fit$splits$left, fit$splits$right))
  expect_length(found, 6)
  expect_identical(pairs$n_components, fit$splits$n_components[found])
  expect_refusal(plot(fit, "scree"), "Use one of 'evidence', 'spectrum', 'pairs', 'sensitivity'")
})

test_that("the sensitivity plots show what refitting gives", {
  local_device()
  steps <- plot(lsat_fit(), "sensitivity")
  for (alpha in c(0.001, 0.1)) {
    expect_identical(steps$y[findInterval(alpha, steps$x)], lsat_fit(alpha = alpha)$n_components)
  }
  expect_refusal(plot(lsat_fit(method = "ks", criterion = "bic"), "sensitivity"), "no level")

  cells <- plot_sensitivity(faithful, delta = 0.3, bandwidth = 1)
  expect_identical(unlist(cells[cells$own, 1:2]), c(delta = 0.3, multiple = 1))
  expect_gt(length(unique(cells$n_components)), 1)
  for (at in c(1, 5, 21, 25)) {
    fit <- mixrank(faithful,
      method = "svt", delta = cells$delta[[at]], bandwidth = cells$multiple[[at]]
    )
    expect_identical(cells$n_components[[at]], fit$n_components)
  }
  expect_identical(unique(plot_sensitivity(occupationalStatus)$multiple), NA_real_)
})

test_that("the profile plot draws the profiles", {
  local_device()
  classes <- two_classes()
  yes <- tidy(classes)[tidy(classes)$level == "1", ]
  points <- plot(classes, col = c("red", "blue"), main = "Mine")
  expect_refusal(plot(classes, "pairs"), "only named settings")
  expect_equal(points$value, yes$estimate)
  expect_identical(points$upper, yes$conf.high)
  expect_identical(points$label, paste(yes$item, "= 1"))
})

test_that("measurements are drawn as means, on another axis than probabilities", {
  data <- described_respondents()
  classes <- two_classes(~ age + a + b + c, data, density = "normal")
  means <- tidy(classes)[tidy(classes)$level == "mean", ]
  page <- drawing(z <- plot(classes, scale = "z"))
  expect_match(page, "Mean as a z-score", fixed = TRUE, all = FALSE)
  expected <- (means$estimate - mean(data$age)) / stats::sd(data$age)
  expect_equal(z$value[z$label == "age"], expected, tolerance = 1e-4)
  at_90 <- ggplot2::autoplot(classes, level = 0.9, scale = "z")
  expect_equal(at_90$data$value, z$value)
  expect_true(all(at_90$data$upper < z$upper))
  expect_match(at_90$scales$get_scales("x")$secondary.axis$name, "probability, with its 90%")
  expect_refusal(plot(classes, kind = "tree", scale = "z"), "no scale")

  without_python()
  page <- drawing(points <- plot(classes))
  expect_identical(unique(points$label), c("a = 1", "b = 1", "c = 1", "age"))
  expect_identical(points$lower[points$label == "age"], means$conf.low)
  for (words in c("Item-response probability", "own units")) {
    expect_match(page, words, fixed = TRUE, all = FALSE)
  }
  drawn <- ggplot2::autoplot(classes)$data
  expect_identical(drawn$x[drawn$label == "age"], means$estimate)
  expect_equal(stats::cor(drawn$x[1:6], drawn$value[1:6]), 1)
  expect_gt(min(drawn$x), 30)
})

test_that("no legend lies over the data", {
  local_device()
  fit <- lsat_fit()
  gaps <- numeric()
  legend <- graphics::legend
  local_graphics("legend", function(...) {
    box <- legend(...)$rect
    limits <- graphics::par("usr")
    below <- (limits[[3L]] - box$top) / (limits[[4L]] - limits[[3L]])
    gaps <<- c(gaps, max(box$left - limits[[2L]], below))
  })
  for (kind in kinds) {
    plot(fit, kind)
  }
  plot(two_classes())
  expect_gt(length(gaps), 0)
  expect_gte(min(gaps), -1e-9)
})
