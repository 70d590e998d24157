# Options as values that the wire format can carry. Python checks what they mean.

# An argument as lists and bare vectors. A vector with names is a mapping.
plain_argument <- function(value, name) {
  if (is.factor(value)) {
    value <- stats::setNames(as.character(value), names(value))
  }
  if (!typeof(value) %in% c("NULL", "logical", "integer", "double", "character", "list")) {
    refuse("`", name, "` must be numbers or text, not a ", class(value)[[1L]], ".")
  }
  keys <- names(value)
  if (!is.null(keys) && (!all(nzchar(keys)) || anyDuplicated(keys) > 0L)) {
    refuse("Each value of `", name, "` needs a column's name, once; or leave all of them unnamed.")
  }
  if (is.list(value) || !is.null(keys)) {
    return(lapply(as.list(value), plain_argument, name))
  }
  if (is.integer(value) && anyNA(value)) as.double(value) else bare(value)
}

plain_options <- function(options) {
  names <- names(options)
  if (length(options) > 0L && (is.null(names) || !all(nzchar(names)))) {
    refuse("A method's options must be named, as in alpha = 0.01.")
  }
  if (anyDuplicated(names) > 0L) {
    refuse("The option ", quoted(names[duplicated(names)][1L]), " is given twice. Give it once.")
  }
  if ("na.action" %in% names) {
    refuse("`na.action` is not used. Say what to do with missing answers in `missing`.")
  }
  options <- Filter(Negate(is.null), options)
  Map(plain_argument, options, names(options))
}

# As match.arg(), with an error that names the argument.
one_choice <- function(value, choices, name) {
  if (is.null(value) || length(value) > 1L && identical(value, choices[seq_along(value)])) {
    return(choices[[1L]])
  }
  at <- if (is.character(value) && length(value) == 1L) pmatch(value, choices) else NA
  if (is.na(at)) {
    refuse("`", name, "` cannot be ", deparse1(value), ". Use one of ", quoted(choices), ".")
  }
  choices[[at]]
}
