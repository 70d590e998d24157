# The bytes that pass between R and Python. mixrank/files/r_wire.py describes the format.

wire_magic <- charToRaw("MXRK")
wire_version <- 2L
wire_kinds <- c(
  "NULL" = 0L, logical = 1L, integer = 2L, double = 3L, character = 4L, list = 5L, record = 6L,
  frame = 7L
)

encode_message <- function(value) {
  chunks <- c(list(wire_magic, int32(wire_version)), value_chunks(value))
  if (sum(as.double(lengths(chunks))) > .Machine$integer.max) {
    refuse(
      "The data exceed the 2 GiB that R can pass to Python at once. Name only the columns you ",
      "need in the formula, or count equal rows and give the counts as `freq`."
    )
  }
  do.call(c, chunks)
}

decode_message <- function(bytes) {
  connection <- rawConnection(bytes)
  on.exit(close(connection))
  magic <- readBin(connection, "raw", length(wire_magic))
  if (!identical(magic, wire_magic) || !identical(read_int32(connection, 1L), wire_version)) {
    refuse_versions("another version")
  }
  read_value(connection)
}

int32 <- function(x) writeBin(as.integer(x), raw(), size = 4L, endian = "little")

read_int32 <- function(connection, count) {
  readBin(connection, "integer", count, size = 4L, endian = "little")
}

value_chunks <- function(value) {
  kind <- if (is.list(value) && !is.null(names(value))) "record" else typeof(value)
  content <- switch(kind,
    "NULL" = list(),
    logical = ,
    integer = list(int32(value)),
    double = list(writeBin(as.double(value), raw(), size = 8L, endian = "little")),
    character = text_chunks(value),
    list = list_chunks(value),
    record = c(value_chunks(names(value)), list_chunks(value))
  )
  c(list(int32(c(wire_kinds[[kind]], length(value)))), content)
}

list_chunks <- function(values) do.call(c, lapply(unname(values), value_chunks))

text_chunks <- function(text) {
  text <- as_utf8(text)
  sizes <- nchar(text, type = "bytes")
  sizes[is.na(text)] <- -1L
  list(int32(sizes), charToRaw(paste(text[!is.na(text)], collapse = "")))
}

# Text as UTF-8. Undeclared text is in the locale's encoding, or UTF-8 in a locale that names none.
# enc2utf8() alone would turn the bytes that it cannot read into text such as "<e9>".
as_utf8 <- function(text, what = "An argument") {
  text <- as.character(text)
  undeclared <- Encoding(text) %in% c("unknown", "bytes") & !is.na(text)
  native <- if (Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX")) "UTF-8" else ""
  text[undeclared] <- iconv(text[undeclared], from = native, to = "UTF-8")
  text <- enc2utf8(text)
  if (anyNA(text[undeclared]) || !all(validUTF8(text))) {
    refuse(
      what, " holds text in an unknown encoding. Name it when you read the file, as in ",
      "read.csv(file, fileEncoding = \"CP1252\"), or convert the text with iconv(). Excel on ",
      "Windows writes CP1252 in Western Europe and the Americas, and others elsewhere, unless ",
      "the file is saved as \"CSV UTF-8\"."
    )
  }
  text
}

read_value <- function(connection) {
  head <- read_int32(connection, 2L)
  count <- head[[2L]]
  read_list <- function() lapply(seq_len(count), function(i) read_value(connection))
  switch(names(wire_kinds)[match(head[[1L]], wire_kinds)],
    "NULL" = NULL,
    logical = as.logical(read_int32(connection, count)),
    integer = read_int32(connection, count),
    double = readBin(connection, "double", count, size = 8L, endian = "little"),
    character = read_text(connection, count),
    list = read_list(),
    frame = unpack_frame(read_value(connection), count),
    record = {
      fields <- read_value(connection)
      stats::setNames(read_list(), fields)
    }
  )
}

read_text <- function(connection, count) {
  read_string <- function(size) {
    if (size < 0L) NA_character_ else rawToChar(readBin(connection, "raw", size))
  }
  text <- vapply(read_int32(connection, count), read_string, "")
  Encoding(text) <- "UTF-8"
  text
}
