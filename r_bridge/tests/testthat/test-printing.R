printed <- function(x, ...) {
  lines <- utils::capture.output(print(x, ...))
  testthat::expect_lte(max(nchar(lines, "width")), 80L)
  gsub(" +", " ", trimws(lines))
}

test_that("numbers are rounded as their errors allow, and keep their values", {
  table <- result_frame(data.frame(
    id = c(1e5, 2e5), estimate = c(-0.0001, 0.0000234567), std_error = c(0.12345, 0.0000051),
    p_value = c(0.9994, 4e-9), bic = c(1234 + 4 / 7, NA)
  ))
  expected <- c("1 100000 0.000 0.123 0.999 1234.6", "2 200000 0.0000235 0.0000051 <0.001")
  expect_identical(printed(table)[-1], expected)
  expect_match(printed(table, digits = 7)[[3]], "2.34567e-05")
  expect_identical(printed(round(table["bic"], 4))[[2]], "1 1234.5714")
  expect_identical(class(as.data.frame(table)), "data.frame")
  expect_true(methods::extends("mixrank_frame", "data.frame"))
  expect_output(print(table[0, ]), "0 rows")
  table$nested <- list(1:2, 3)
  expect_output(print(table), "1, 2")
})

test_that("a wide table names what it leaves out, and a long text becomes a footnote", {
  people <- described_respondents()
  classes <- two_classes()
  table <- regress(classes, ~ age + sex, people)
  lines <- printed(table)
  expect_match(lines[[1]], "^class term estimate std_error conf_low conf_high p_value odds_ratio$")
  expect_match(lines[[3]], sprintf("age %.3f %.3f", table$estimate[[2]], table$std_error[[2]]))
  expect_match(lines[[5]], "^Not shown: odds_ratio_low")
  others <- list(tidy(table), tidy(classes), glance(classes), tidy(classes, component = "all"))
  for (each in c(others, Filter(is.data.frame, unclass(classes)))) {
    expect_identical(grep("[.][0-9]{7}", printed(each), value = TRUE), character())
  }
  lines <- printed(result_frame(data.frame(n = 1:2, notes = c("", strrep("word ", 30)))))
  expect_identical(lines[2:3], c("1 1", "2 2 [1]"))
  expect_match(lines[[4]], "^\\[1\\] word word")

  expect_identical(class(simulate(classes, 3, seed = 1)), "data.frame")
  expect_identical(class(augment(classes, people)), "data.frame")
  skip_if_not_installed("dplyr")
  plain <- as.data.frame(classes$shares)
  stacked <- dplyr::bind_rows(dplyr::filter(classes$shares, class == 1), plain[2, ])
  expect_equal(as.data.frame(stacked), plain)
})

test_that("groups, types and waves are printed", {
  people <- described_respondents()
  expect_length(printed(two_classes()), 2)
  grouped <- two_classes(groups = sex, free = "a")
  shares <- round(100 * grouped$group_shares$estimate[grouped$group_shares$group == "f"])
  expected <- c("Groups: 2, by sex", "Items that are free by group: a")
  expect_identical(printed(grouped)[2:3], expected)
  expect_match(printed(grouped), sprintf("^f %d%% %d%%$", shares[1], shares[2]), all = FALSE)
  expect_match(printed(two_classes(groups = school)), "and 24 more rows", all = FALSE)

  panel <- cbind(people, later = people[c(201:400, 1:200), 1:3])
  waves <- list(~ a + b + c, ~ later.a + later.b + later.c)
  moves <- suppressWarnings(
    fit_transitions(waves, panel, 2, groups = sex, within = school, n_types = 1)
  )
  lines <- printed(moves)
  expect_match(lines[[3]], "Types of school: 1 (100%)", fixed = TRUE)
  last <- utils::tail(moves$transitions, 2)
  row <- paste(last$group[[1]], "1 1 2", paste0(round(100 * last$estimate), "%", collapse = " "))
  expect_identical(setdiff(c("group type wave from to 1 to 2", row), lines), character())
})
