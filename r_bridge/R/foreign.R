# The first line of each front function.
check_arguments <- function(..., .caller) {
  frame <- parent.frame()
  refuse_foreign(..., .caller = .caller)
  read_bare_names(frame)
  check_numbers(frame, .caller)
}

# Other programs' keywords, whose translations are in mixrank/api/keywords.py.
# `...` are the arguments that `.caller` has no name for. None of them is evaluated.
refuse_foreign <- function(..., .caller) {
  if (...length() == 0L) {
    return(invisible())
  }
  names <- setdiff(...names(), c("", NA))
  is_count <- .caller == "mixrank"
  if (length(names) > 0L) {
    call_python("refuse_foreign", caller = .caller, names = names)
  }
  # The count's other arguments are its method's options.
  if (!is_count) {
    what <- if (length(names) > 0L) paste("no argument", quoted(names)) else "too many arguments"
    refuse(.caller, "() has ", what, ". See ?", .caller, " for those that it takes.")
  }
}
