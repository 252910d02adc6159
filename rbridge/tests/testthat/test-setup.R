test_that("a mismatched Python package says what to run", {
  expect_error(checked_bridge(list(PROTOCOL = protocol + 1L)), "protocol.*cmr_install", class = "cmr_setup_error")
})

test_that("our environment comes before RStudio's fallback, and a missing package says what to run", {
  skip_without_python()
  local_scratch()
  run(reticulate::py_config()$python, c("-m", "venv", "--without-pip", "r-cmrcore"), c(LD_LIBRARY_PATH = ""))
  rstudio <- reticulate::py_config()$python
  output <- fresh_session(
    "tryCatch(cmrcore::cmr_example('dipper'), cmr_setup_error = function(error) cat(conditionMessage(error)))",
    c(RETICULATE_PYTHON = NA, PYTHONPATH = NA, WORKON_HOME = getwd(), RETICULATE_PYTHON_FALLBACK = rstudio)
  )
  expect_match(paste(output, collapse = " "), "loaded in .*r-cmrcore.*No module named 'cmrcli'.*Run cmr_install")
})

test_that("nothing is installed by a bare name", {
  local_scratch()
  dir.create("cmrcore")
  expect_refusal(cmr_install("cmrcore"), "not on PyPI")
  expect_refusal(cmr_install(), "not on PyPI")
  file.create("cmrcore/pyproject.toml")
  expect_identical(pip_requirement("cmrcore", NULL), normalizePath("cmrcore"))
  url <- "https://example.org/cmrcore.git@v1"
  expect_identical(pip_requirement(url, "xlsx"), paste0("cmrcore[xlsx] @ git+", url))
})

test_that("cmr_install makes an environment, installs into it, and reports a failure", {
  skip_on_os("windows")
  local_scratch()
  withr::local_envvar(WORKON_HOME = getwd())
  dir.create("my $checkout")
  file.create("my $checkout/pyproject.toml")
  writeLines(con = "python", c(
    "#!/bin/sh", 'echo "$@" >> calls', '[ "$2" = venv ] && mkdir -p "$3/bin" && cp "$0" "$3/bin/python"',
    '[ "$2" != "$FAILING" ]'
  ))
  writeLines(c("#!/bin/sh", "exit 49"), "stub")
  Sys.chmod(c("python", "stub"))
  expect_error(cmr_install("my $checkout", "./stub"), "needs Python 3.11", class = "cmr_setup_error")
  expect_message(cmr_install("my $checkout", c("./stub", "", "./python")), "Installed in .*r-cmrcore/bin/python")
  expect_identical(readLines("calls")[3], paste0("-m pip install --upgrade ", normalizePath("my $checkout"), "[xlsx]"))
  suppressMessages(cmr_install("https://example.org/cmrcore.git", "./python"))
  expect_match(readLines("calls"), "--force-reinstall --no-deps cmrcore[xlsx] @ git+https", fixed = TRUE, all = FALSE)
  withr::local_envvar(FAILING = "pip")
  expect_error(cmr_install("my $checkout", "./python"), "Could not install", class = "cmr_setup_error")
})
