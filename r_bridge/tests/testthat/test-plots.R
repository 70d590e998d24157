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
  expect_refusal(plot(classes, "pairs"), "one kind of plot")
  expect_equal(points$value, yes$estimate)
  expect_identical(points$upper, yes$conf_high)
  expect_identical(points$label, paste(yes$item, "= 1"))
})

test_that("no legend lies over the data", {
  local_device()
  fit <- lsat_fit()
  gaps <- numeric()
  graphics <- asNamespace("graphics")
  legend <- graphics$legend
  unlockBinding("legend", graphics)
  withr::defer({
    graphics$legend <- legend
    lockBinding("legend", graphics)
  })
  graphics$legend <- function(...) {
    gaps <<- c(gaps, legend(...)$rect$left - graphics::par("usr")[[2L]])
  }
  for (kind in c("evidence", "spectrum", "pairs", "sensitivity", "dependence")) {
    plot(fit, kind)
  }
  plot(two_classes())
  expect_gt(length(gaps), 0)
  expect_gte(min(gaps), -1e-9)
})
