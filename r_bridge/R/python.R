# Finding, checking and starting the Python that computes the statistics.

user_folder <- function(...) file.path(tools::R_user_dir("mixrank", "data"), ...)

# Symbolic links are not followed: the link is what makes an interpreter a virtual environment's.
locate_python <- function(python) {
  path <- path.expand(python)
  if (dir.exists(path)) {
    path <- environment_python(path)
  } else if (!file.exists(path)) {
    path <- unname(Sys.which(python))
  }
  if (!file.exists(path)) {
    refuse("There is no Python at ", quoted(python), ". Give the path of an interpreter.")
  }
  file.path(normalizePath(dirname(path), "/"), basename(path))
}

environment_python <- function(folder) {
  file.path(folder, if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
}

remembered_python <- function() {
  if (file.exists(user_folder("interpreter"))) readLines(user_folder("interpreter"))
}

python_candidates <- function() {
  paths <- c(remembered_python(), Sys.which(c("python3", "python", paste0("python3.", 14:10))))
  unique(unname(paths[file.exists(paths)]))
}

run_program <- function(program, ...) {
  before <- Sys.getenv("LD_LIBRARY_PATH", NA)
  if (!is.na(before)) {
    on.exit(restore_variable("LD_LIBRARY_PATH", before))
    Sys.setenv(LD_LIBRARY_PATH = without_system_libraries(before))
  }
  output <- suppressWarnings(tryCatch(
    system2(program, shQuote(c(...)), stdout = TRUE, stderr = TRUE),
    error = function(error) structure(conditionMessage(error), status = 1L)
  ))
  list(ok = is.null(attr(output, "status")), output = as.character(output))
}

# R on Linux puts the system's libraries first. A Python from pyenv would then load the
# system's libpython instead of its own, and lose modules that pip needs, such as ssl.
without_system_libraries <- function(path) {
  folders <- strsplit(path, ":", fixed = TRUE)[[1L]]
  system <- grepl("^(/usr)?/lib(64)?(/[^/]+-linux-[^/]+)?/?$", folders)
  paste(folders[!system], collapse = ":")
}

# The working directory is left off the path, so that a folder called mixrank does not count.
has_mixrank <- function(python) {
  run_program(python, "-c", paste(
    "import importlib.util, sys; sys.path[:] = filter(None, sys.path);",
    "sys.exit(not importlib.util.find_spec('mixrank').origin)"
  ))$ok
}

# The first reticulate that embeds each Python, from its release notes.
reticulate_for <- c("3.10" = "1.28", "3.12" = "1.33", "3.13" = "1.40")

# Why reticulate cannot run mixrank in this interpreter even once it is installed, or NULL.
python_fault <- function(python, reticulate = utils::packageVersion("reticulate")) {
  probe <- run_program(python, "-c", "import platform; print(platform.python_version())")
  version <- regmatches(probe$output, regexpr("^[0-9]+[.][0-9]+", probe$output))
  if (!probe$ok || length(version) != 1L) {
    return("does not run as Python")
  }
  version <- numeric_version(version)
  if (version < "3.10") {
    return(paste0("is Python ", version, ", but mixrank needs 3.10 or later"))
  }
  needed <- reticulate_for[[sum(version >= names(reticulate_for))]]
  if (reticulate < needed) {
    paste0(
      "is Python ", version, ", which needs reticulate ", needed, " or later, and this is ",
      reticulate, ". Update reticulate, or use Python 3.11"
    )
  }
}

check_python <- function(python) {
  fault <- python_fault(python)
  if (!is.null(fault)) {
    refuse_python(python, fault)
  }
  if (!has_mixrank(python)) {
    refuse_python(python, "does not have the Python package mixrank")
  }
}

refuse_python <- function(python, fault) {
  ready <- Find(is_ready, setdiff(remembered_python(), python))
  advice <- if (is.null(ready)) {
    setup_advice
  } else {
    paste0(
      "mixrank is set up in ", ready, ". Choose that with reticulate::use_python() before Python ",
      "starts, or install mixrank in the other with pip."
    )
  }
  refuse("The interpreter ", python, " ", fault, ". ", advice, obstacle_to(NULL))
}

is_ready <- function(python) has_mixrank(python) && is.null(python_fault(python))

# What would keep R from switching to `python`, as sentences to append.
obstacle_to <- function(python) {
  forced <- Sys.getenv(c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV"))
  forced <- forced[nzchar(forced)]
  paste0(
    "",
    if (length(forced) > 0L && !identical(forced[[1L]], python)) {
      paste0(
        " ", names(forced)[[1L]], " chooses ", forced[[1L]], " and comes first: unset or change it."
      )
    },
    if (python_started() && !identical(reticulate::py_config()$python, python)) {
      " Python is already running in this session, so restart R to change it."
    }
  )
}

python_started <- function() isNamespaceLoaded("reticulate") && reticulate::py_available()

import_service <- function() {
  if (!requireNamespace("reticulate", quietly = TRUE)) {
    refuse("The R package reticulate is missing. Run install.packages(\"reticulate\").")
  }
  if (!python_started()) {
    withCallingHandlers(start_python(), warning = muffle_poetry_warning)
  }
  tryCatch(reticulate::import("mixrank.r.service", convert = FALSE), error = function(error) {
    cause <- trimws(strsplit(conditionMessage(error), "\n")[[1L]][[1L]])
    refuse_python(reticulate::py_config()$python, paste0("cannot import mixrank (", cause, ")"))
  })
}

# Old reticulate takes any pyproject.toml in the working directory, ours included, for Poetry's.
muffle_poetry_warning <- function(warning) {
  if (grepl("appears to use Poetry", conditionMessage(warning), fixed = TRUE)) {
    invokeRestart("muffleWarning")
  }
}

# R can embed one Python a session, so the interpreter is checked from outside first.
start_python <- function() {
  before <- Sys.getenv(c("RETICULATE_PYTHON", "RETICULATE_PYTHON_FALLBACK"), NA)
  on.exit(Map(restore_variable, names(before), before))
  candidates <- if (!nzchar(Sys.getenv("RETICULATE_PYTHON"))) python_candidates()
  found <- Find(has_mixrank, candidates)
  if (length(candidates) > 0L) {
    # Without this, reticulate would go on to make an environment of its own.
    Sys.setenv(RETICULATE_PYTHON_FALLBACK = c(found, candidates)[[1L]])
  }
  explain <- function(error) {
    refuse("Python could not be started: ", trimws(conditionMessage(error)), "\n", setup_advice)
  }
  config <- tryCatch(reticulate::py_discover_config(), error = explain)
  if (is.null(config)) {
    refuse("No Python was found. Install Python 3.10 or later. ", setup_advice)
  }
  python <- config$python
  if (!is.null(found) && python != found && !chosen_by_user(config) && !is_ready(python)) {
    python <- found
    Sys.setenv(RETICULATE_PYTHON = python)
  }
  check_python(python)
  tryCatch(reticulate::py_config(), error = explain)
}

# reticulate also ranks above its fallback what it merely comes across: ./.venv, VIRTUAL_ENV, or
# the environment of Poetry or Pipenv. Those give way if they cannot run mixrank.
chosen_by_user <- function(config) {
  reasons <- "^(RETICULATE_PYTHON(_ENV)?$|use_python(\\(\\))? function|the current|PYTHON_SESSION)"
  any(grepl(reasons, config$forced))
}

restore_variable <- function(name, value) {
  if (is.na(value)) Sys.unsetenv(name) else do.call(Sys.setenv, stats::setNames(list(value), name))
}
