# One request to Python and its reply, through rpy2 if Python is the host, else through reticulate.

session <- new.env(parent = emptyenv())

call_python <- function(action, ...) {
  send <- transport()
  bytes <- send(encode_message(list(action = action, arguments = list(...))))
  if (!is.raw(bytes)) {
    refuse("Python stopped before it answered.")
  }
  reply <- decode_message(bytes)
  if (!identical(reply$version, r_version())) {
    refuse_versions(paste("version", reply$version))
  }
  for (text in reply$warnings) {
    caution(text)
  }
  if (!is.null(reply$error)) {
    refuse(reply$error)
  }
  with_result_frames(reply$value)
}

r_version <- function() unname(getNamespaceVersion("mixrank"))

refuse_versions <- function(python) {
  refuse(
    "The R package mixrank is version ", r_version(), ", but the Python package is ", python, ". ",
    "Install both from the same source: the R package with install.packages() or ",
    "remotes::install_git(), and then the Python package with mixrank::mixrank_setup(source), or ",
    "with pip if you installed it yourself. Then restart R."
  )
}

transport <- function() {
  hosted <- getOption("mixrank.transport")
  if (is.function(hosted)) {
    return(hosted)
  }
  # Starting reticulate inside rpy2 aborts or hangs the process.
  if (inside_rpy2()) {
    refuse("R is running inside Python. Call mixrank.r.load() in Python first.")
  }
  if (is.null(session$service)) {
    session$service <- import_service()
  }
  function(bytes) reticulate::py_to_r(session$service$respond(bytes))
}

inside_rpy2 <- function() identical(commandArgs()[1L], "rpy2")
