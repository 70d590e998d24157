# What `mixrank.r` calls when Python is the host. These functions run before the package
# is installed, and report failures as values: an R error would also be printed by rpy2.

# Returns why the package could not be loaded, or nothing.
load_embedded <- function(sources, transport, attach) {
  options(mixrank.transport = transport)
  load <- function() {
    if (!isNamespaceLoaded("mixrank")) {
      load_temporary_copy(sources)
    }
    if (attach && !"package:mixrank" %in% search()) {
      attachNamespace("mixrank")
    }
    character()
  }
  tryCatch(load(), error = conditionMessage)
}

load_temporary_copy <- function(sources) {
  if (!requireNamespace("generics", quietly = TRUE)) {
    refuse("The R package generics is missing. In R, run install.packages(\"generics\").")
  }
  folder <- tempfile("mixrank")
  library <- file.path(folder, "library")
  dir.create(library, recursive = TRUE)
  file.copy(sources, folder, recursive = TRUE, copy.mode = FALSE)
  copy <- file.path(folder, basename(sources))

  # rpy2 takes reticulate's place, so that need not be installed.
  description <- read.dcf(file.path(copy, "DESCRIPTION"))
  description[, "Imports"] <- sub("reticulate[^,]*,", "", description[, "Imports"])
  write.dcf(description, file.path(copy, "DESCRIPTION"))

  before <- Sys.getenv("R_LIBS", NA)
  on.exit(restore_variable("R_LIBS", before))
  Sys.setenv(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))
  step <- run_program(
    file.path(R.home("bin"), "R"), "CMD", "INSTALL", "--no-byte-compile", "--no-test-load",
    "-l", library, copy
  )
  if (!step$ok) {
    refuse("R could not build the package mixrank:\n", paste(step$output, collapse = "\n"))
  }
  loadNamespace("mixrank", lib.loc = c(library, .libPaths()))
  # Last, so that install.packages() still writes to the user's own library.
  .libPaths(c(.libPaths(), library))
}

# Data as Python would be sent them, or the reason they cannot be.
export_data <- function(data) {
  export <- function() {
    sample <- as_sample(data)
    columns <- as.list(sample$data)
    list(value = pack_sample(sample, columns[!names(columns) %in% sample$reserved]))
  }
  warnings <- list()
  keep <- function(warning) {
    warnings <<- c(warnings, conditionMessage(warning))
    invokeRestart("muffleWarning")
  }
  tryCatch(
    encode_message(c(
      withCallingHandlers(export(), mixrank_warning = keep), list(warnings = warnings)
    )),
    mixrank_error = function(error) encode_message(list(error = conditionMessage(error)))
  )
}
