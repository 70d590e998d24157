# .ci/r counts a skipped test as a failure.
skip_without_python <- function() {
  testthat::skip_if_not(mixrank_available(), "no Python with mixrank; see mixrank_setup()")
}

expect_refusal <- function(code, words) {
  error <- testthat::expect_error(code, class = "mixrank_error")
  testthat::expect_match(conditionMessage(error), words, fixed = TRUE)
}

# What mixrank() would send for the same arguments, with the rows as a data frame.
sent <- function() {
  skip_without_python()
  request <- build_request(environment())
  frame <- request$sample$frame
  frame$rows <- length(frame$columns[[1L]]$values)
  data <- unpack_frame(frame, length(frame$columns[[1L]]$values))
  c(request, list(data = data, roles = request$sample$roles))
}
formals(sent) <- formals(mixrank)

lsat_fit <- function(...) {
  skip_without_python()
  mixrank(~., mixrank::lsat7, freq = "count", ...)
}

# Two classes, four binary items, and a design of 4 strata with 10 PSUs of 10 rows each.
respondents <- function() {
  withr::local_seed(1)
  class <- stats::rbinom(400, 1, 0.5)
  answer <- function() stats::rbinom(400, 1, 0.15 + 0.7 * class)
  data.frame(
    a = answer(), b = answer(), c = answer(), d = answer(),
    w = 2^sample(0:2, 400, replace = TRUE),
    region = rep(1:4, each = 100), school = rep(1:40, each = 10)
  )
}

school_design <- function(data = respondents(), ...) {
  testthat::skip_if_not_installed("survey")
  survey::svydesign(~school, strata = ~region, weights = ~w, data = data, ...)
}

# The respondents with a covariate and an outcome that follow their answers.
described_respondents <- function() {
  data <- respondents()
  withr::local_seed(2)
  data$age <- round(stats::rnorm(400, 40 + 3 * (data$a + data$b + data$c + data$d), 9))
  data$sex <- factor(sample(c("m", "f"), 400, replace = TRUE), c("m", "f"))
  data
}

two_classes <- function(formula = ~ a + b + c + d, data = described_respondents(), ...) {
  skip_without_python()
  fit_classes(formula, data, n_classes = 2, ...)
}

local_device <- function(env = parent.frame()) {
  grDevices::pdf(NULL)
  withr::defer(grDevices::dev.off(), env)
}

holds_environment <- function(object) {
  found <- FALSE
  serialize(object, NULL, refhook = function(env) {
    found <<- TRUE
    "environment"
  })
  found
}

# Two classes and six items, of which `f` mostly repeats `e`.
echoing_respondents <- function() {
  withr::local_seed(3)
  class <- stats::rbinom(1000, 1, 0.5)
  data <- as.data.frame(replicate(6, stats::rbinom(1000, 1, 0.2 + 0.6 * class)))
  names(data) <- letters[1:6]
  data$f <- ifelse(stats::runif(1000) < 0.7, data$e, data$f)
  data
}

api_data <- function(name) {
  testthat::skip_if_not_installed("survey")
  skip_without_python()
  found <- new.env()
  utils::data("api", package = "survey", envir = found)
  found[[name]]
}

expect_errors_of_survey <- function(design, ...) {
  fit <- suppressWarnings(fit_classes(~ sch.wide + comp.imp, design, 1, ...))
  testthat::expect_equal(
    fit$profiles$std_error, unname(survey::SE(survey::svymean(~ sch.wide + comp.imp, design))),
    tolerance = 1e-7
  )
  expect_error_of_mean(fit, design, design)
  invisible(fit)
}

expect_error_of_mean <- function(fit, data, design) {
  expected <- as.vector(survey::SE(survey::svymean(~api00, design)))
  found <- suppressWarnings(outcome(fit, "api00", data))$std_error
  testthat::expect_equal(found, expected, tolerance = 1e-7)
}

imputed_respondents <- function() {
  testthat::skip_if_not_installed("mice")
  data <- described_respondents()
  data[1:4] <- lapply(data[1:4], factor)
  data$a[seq(1, 400, 4)] <- NA
  data$age[seq(2, 400, 5)] <- NA
  mice::mice(data, m = 3, maxit = 2, seed = 1, printFlag = FALSE)
}

# What tidy() gave, as the Python `table` that it came from.
untidied <- function(tidied, table) {
  names <- names(table)
  stats::setNames(tidied[ifelse(names %in% broom_names, chartr("_", ".", names), names)], names)
}
