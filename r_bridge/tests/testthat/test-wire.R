test_that("values come back from a message as they went in", {
  values <- list(
    NULL, c(TRUE, NA, FALSE), c(1L, NA, .Machine$integer.max), integer(), character(), list(),
    c(0.1 + 0.2, NA, NaN, -Inf, 5e-324, .Machine$double.xmax),
    c("NA", NA, "", "Gr\u00f6\u00dfe \u5e74\u9f62"), NA_character_,
    list(a = list(1, "b"), b = NULL)
  )
  for (value in values) {
    expect_identical(decode_message(encode_message(value)), value)
  }
})

test_that("a message has the documented bytes", {
  expected <- c(
    charToRaw("MXRK"), 2, 0, 0, 0, 4, 0, 0, 0, 2, 0, 0, 0,
    2, 0, 0, 0, 255, 255, 255, 255, 0xc3, 0xa9
  )
  expect_identical(encode_message(c("\u00e9", NA)), as.raw(expected))
})

test_that("text travels as UTF-8 whatever its encoding and the locale", {
  latin1 <- iconv("caf\u00e9", "UTF-8", "latin1")
  undeclared <- rawToChar(charToRaw("caf\u00e9"))
  expected <- encode_message(c("caf\u00e9", "caf\u00e9"))
  expect_identical(encode_message(c(latin1, undeclared)), expected)
  withr::local_locale(LC_CTYPE = "C")
  expect_identical(encode_message(c(latin1, undeclared)), expected)
})

test_that("text in an unknown encoding is refused by column", {
  withr::local_locale(LC_CTYPE = "C")
  expect_refusal(pack_column(rawToChar(as.raw(c(99, 233))), "town"), "'town' holds text in an unk")
})

test_that("a message of another version is refused", {
  message <- encode_message(1)
  message[5] <- as.raw(1)
  expect_refusal(decode_message(message), "Install both from the same source")
})

test_that("text is coded exactly, also when an answer first appears late", {
  for (text in list(c(rep("a", 2000), NA, "NA", "b", "a"), NA_character_, character())) {
    expect_identical(unpack_column(pack_column(text, "x")), text)
  }
})

test_that("a Python package of another version is named as the cause", {
  reply <- encode_message(list(error = "Python failed with KeyError", version = "9.0"))
  withr::local_options(mixrank.transport = function(bytes) reply)
  expect_refusal(fit_classes(lsat7), "the Python package is version 9.0. Install both")
})

test_that("Python's messages name keywords as R writes them", {
  skip_without_python()
  expect_refusal(mixrank(lsat7, delta = 0.1), "pass method = \"svt\"")
})

test_that("undeclared text that is not in the locale's encoding is refused", {
  skip_if_not(l10n_info()[["UTF-8"]])
  expect_refusal(as_utf8(c(NA, rawToChar(as.raw(c(99, 233))))), "fileEncoding = \"CP1252\"")
  expect_identical(as_utf8(c(NA, "a")), c(NA, "a"))
})
