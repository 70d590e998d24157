test_that("a source becomes what pip should install", {
  checkout <- withr::local_tempdir()
  file.create(file.path(checkout, "pyproject.toml"))
  cases <- list(
    c(checkout, normalizePath(checkout, "/")),
    c("https://example.org/mixrank.git", "git+https://example.org/mixrank.git"),
    c("git+https://example.org/mixrank.git@v1", "git+https://example.org/mixrank.git@v1"),
    c("git@example.org:group/mixrank.git", "git+ssh://git@example.org/group/mixrank.git")
  )
  for (case in cases) {
    expect_identical(pip_requirement(case[[1]]), case[[2]])
  }
})

test_that("a package installed from git knows its source", {
  remote <- list(RemoteType = "xgit", RemoteUrl = "https://example.org/m.git", RemoteSha = "abc")
  expect_identical(pip_requirement(own_source(remote)), "git+https://example.org/m.git@abc")
  expect_null(own_source(list()))
})

test_that("set-up refuses what it cannot use, before it changes anything", {
  folder <- withr::local_tempdir()
  withr::local_envvar(R_USER_DATA_DIR = folder)
  expect_refusal(mixrank_setup("mixrank"), "not a git URL")
  expect_refusal(mixrank_setup(folder), "pyproject.toml")
  expect_refusal(mixrank_setup(1), "must be one string")
  expect_refusal(mixrank_setup(python = file.path(folder, "python")), "There is no Python at")
  expect_length(list.files(folder), 0)
})

test_that("an old Python is named with its version", {
  skip_on_os("windows")
  python <- withr::local_tempfile(lines = c("#!/bin/sh", "echo 3.9.18"))
  Sys.chmod(python, "755")
  expect_refusal(check_python(python), paste(python, "is Python 3.9, but mixrank needs 3.10"))
})

test_that("a Python that reticulate cannot embed is named with the reticulate that can", {
  skip_on_os("windows")
  fault <- function(version, reticulate) {
    python <- withr::local_tempfile(lines = c("#!/bin/sh", paste("echo", version)))
    Sys.chmod(python, "755")
    python_fault(python, package_version(reticulate))
  }
  expect_null(fault("3.11.7", "1.28"))
  expect_match(fault("3.12.1", "1.32.0"), "needs reticulate 1.33 or later")
  expect_null(fault("3.12.1", "1.33.0"))
  expect_match(fault("3.13.0", "1.39.0"), "needs reticulate 1.40 or later")
  expect_null(fault("3.14.0", "1.46.0"))
})
