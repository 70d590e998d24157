# Writes the R files that test_rds.py reads. Run it in this folder; it needs haven and bit64.
survey <- data.frame(
  id = 1:4,
  weight = c(1.5, NA, 2, 0.25),
  ticked = c(TRUE, NA, FALSE, TRUE),
  town = c("Köln", NA, iconv("Málaga", "UTF-8", "latin1"), "NA-town"),
  region = factor(c("north", NA, "south", "north"), levels = c("south", "north", "west")),
  size = ordered(c("small", "large", NA, "small"), levels = c("small", "large")),
  day = as.Date(c("2020-01-31", NA, "1960-02-01", "2024-12-24")),
  serial = bit64::as.integer64(c("9007199254740993", NA, "1", "2"))
)
survey$party <- haven::labelled_spss(
  c(1, 2, 9, 97), c(Red = 1, Blue = 2, Refused = 9), na_values = 9, na_range = c(90, Inf)
)
survey$income <- haven::labelled(c(100.5, 0, 300, haven::tagged_na("a")), c(Nothing = 0))
survey$nested <- list(1, 2, 3, 4:5)
saveRDS(survey, "survey.rds")

first <- second <- data.frame(a = 1:2, b = c("x", "y"))
save(first, file = "one_frame.RData")
save(first, second, file = "two_frames.RData")
saveRDS(list(1, 2), "list.rds")
euro <- "\x805"
Encoding(euro) <- "latin1"
saveRDS(data.frame(price = euro, asked = addNA(factor(c("yes", NA)))), "odd.rds")
