# Arguments as the user wrote them. `frame` is the environment of the function that was given them.

written <- function(argument, frame) do.call(substitute, list(as.name(argument), frame))

# The value of an argument in which the data's columns are variables.
masked_argument <- function(argument, frame, data) {
  expression <- written(argument, frame)
  env <- written_in(argument, frame)
  variables <- variables_of(expression)
  value <- if (any(variables %in% names(data))) {
    if (is.null(env) && !all(variables %in% names(data))) {
      refuse(
        "`", argument, " = ", deparse1(expression), "` came through the `...` of a function that ",
        "has returned, so ", quoted(setdiff(variables, names(data))), " cannot be looked up. ",
        "Compute it as a column of the data, and name that."
      )
    }
    evaluate(expression, data, if (is.null(env)) globalenv() else env)
  } else {
    tryCatch(frame[[argument]], error = function(error) {
      refuse("Cannot evaluate `", argument, "`: ", conditionMessage(error))
    })
  }
  # A misspelt data$column is NULL, which would pass for an argument left out.
  if (is.null(value) && !is.null(env) && reads_data_frame(expression, env)) {
    refuse("`", argument, " = ", deparse1(expression), "` names no column. Check its spelling.")
  }
  value
}

reads_data_frame <- function(expression, env) {
  called(expression) == "$" && is.data.frame(get0(deparse1(expression[[2L]]), env))
}

# As all.vars(), but the name after a `$` is no variable.
variables_of <- function(expression) {
  if (!is.call(expression) || !"$" %in% all.names(expression)) {
    return(if (is.language(expression)) all.vars(expression) else character())
  }
  parts <- if (called(expression) == "$") list(expression[[2L]]) else as.list(expression)[-1L]
  as.character(unique(unlist(lapply(parts, variables_of))))
}

# The environment in which an argument was written, or NULL if that can no longer be told.
# One that came through `...`, as from lapply(), is followed up the calls that passed it on.
written_in <- function(argument, frame) {
  step <- call_of(frame)
  given <- step$arguments[[argument]]
  while (is.name(given) && grepl("^[.][.][0-9]+$", as.character(given))) {
    owner <- step$caller
    while (!exists("...", owner, inherits = FALSE)) {
      owner <- parent.env(owner)
    }
    step <- call_of(owner)
    given <- step$arguments[["..."]][[as.integer(substring(as.character(given), 3L))]]
  }
  step$caller
}

# The matched arguments of a running function, with `..1` for what it got from its caller's dots.
call_of <- function(frame) {
  number <- Position(function(each) identical(each, frame), sys.frames())
  if (is.na(number) || is.primitive(sys.function(number))) {
    return(NULL)
  }
  parent <- sys.parents()[[number]]
  # A caller that is no function's frame has no number.
  caller <- if (parent < number) sys.frame(parent) else do.call(parent.frame, list(), envir = frame)
  call <- match.call(sys.function(number), sys.call(number), expand.dots = FALSE, envir = caller)
  list(arguments = as.list(call), caller = caller)
}

# A method must take `...`, where a misspelt or foreign argument would vanish.
warn_unused <- function(...) {
  if (...length() > 0L) {
    names <- c(...names(), character(...length()))[seq_len(...length())]
    labels <- ifelse(is.na(names) | names == "", "an unnamed argument", paste0("`", names, "`"))
    caution(
      "Not used here: ", paste(labels, collapse = ", "), ". ",
      "Leave it out, or see the help page for this method's arguments."
    )
  }
}

# Where a user called the function that has this frame, looking past lapply() and its kin.
user_frame <- function(frame) {
  repeat {
    caller <- call_of(frame)$caller
    if (is.null(caller)) {
      return(frame)
    }
    if (!identical(topenv(caller), .BaseNamespaceEnv)) {
      return(caller)
    }
    frame <- caller
  }
}
