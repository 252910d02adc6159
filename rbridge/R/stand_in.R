# RMark runs whichever `mark` is first on the PATH. Ours lives as long as the R session does.

cmr_stand_in <- function(on = TRUE) {
  if (!isTRUE(on) && !isFALSE(on)) refuse("`on` must be TRUE or FALSE.")
  folder <- file.path(normalizePath(tempdir(check = TRUE)), "cmrcore-stand-in", fsep = path_separator())
  if (on) {
    bridge()
    call_python("stand_in", reticulate::py_config()$python, options = list(output = folder))
  }
  # Only our own entry is touched: other code may have changed the PATH in the meantime.
  entries <- strsplit(Sys.getenv("PATH"), .Platform$path.sep, fixed = TRUE)[[1]]
  ours <- basename(entries) == basename(folder)
  Sys.setenv(PATH = paste(c(if (on) folder, entries[!ours]), collapse = .Platform$path.sep))
  invisible(any(ours))
}

path_separator <- function() if (.Platform$OS.type == "windows") "\\" else "/"
