cmr_install <- function(source, python = Sys.which(c("python3", "python", "py")), extras = "xlsx") {
  if (missing(source)) source <- ""
  requirement <- pip_requirement(source, extras)
  # On Windows `python3` is often the Store's stub, beside a good `python`.
  recent <- c("-c", "import sys; sys.exit(sys.version_info < (3, 11))")
  python <- Find(function(candidate) succeeds(candidate, recent), python[nzchar(python)])
  if (is.null(python)) {
    fail("cmrcore needs Python 3.11 or later. Install it, and give its path as `python`.", "cmr_setup_error")
  }
  installed <- environment_python()
  install_step("create the environment", python, c("-m", "venv", dirname(dirname(installed))))
  pip <- c("-m", "pip", "install")
  install_step("install the package", installed, c(pip, "--upgrade", requirement))
  # pip keeps what is there if the version is the same, though the commit or the wheel may be another.
  if (!dir.exists(source)) {
    install_step("replace the package", installed, c(pip, "--force-reinstall", "--no-deps", requirement))
  }
  install_step("compile the kernels", installed, c("-m", "cmrcli", "warmup"))
  message("Installed in ", installed, if (reticulate::py_available()) ". Restart R to use it", ".")
  invisible(installed)
}

# Never a bare name: on PyPI that could be anybody's package.
pip_requirement <- function(source, extras) {
  extras <- if (length(extras)) sprintf("[%s]", paste(extras, collapse = ",")) else ""
  if (is_text(source) && grepl("^(git\\+)?(https|ssh|file)://", source)) {
    url <- sub("^file:///", "file://localhost/", sub("^git\\+", "", source)) # older pip insists on a host
    return(sprintf("cmrcore%s @ git+%s", extras, url))
  }
  if (is_text(source) && (file.exists(file.path(source, "pyproject.toml")) || is_archive(source))) {
    return(paste0(normalizePath(source), extras))
  }
  refuse(
    "`source` must be a checkout of cmrcore (the folder with pyproject.toml), a wheel, or a git URL ",
    "that starts with https://, ssh:// or file://. cmrcore is not on PyPI."
  )
}

is_archive <- function(path) grepl("\\.(whl|tar\\.gz)$", path) && file.exists(path)

environment_python <- function() {
  program <- if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python"
  file.path(path.expand(reticulate::virtualenv_root()), "r-cmrcore", program)
}

install_step <- function(what, python, arguments) {
  if (!succeeds(python, arguments)) {
    fail(sprintf("Could not %s. The output above says why.", what), "cmr_setup_error")
  }
}

# R's library path can make a Python load the libpython of another.
succeeds <- function(python, arguments) {
  status <- with_variables(c(LD_LIBRARY_PATH = ""), suppressWarnings(system2(python, shQuote(arguments))))
  status == 0
}
