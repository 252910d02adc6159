# Finding Python, calling it, and turning its reply into R conditions.

protocol <- 1L # as PROTOCOL in cli/cmrcli/bridge/__init__.py
session <- new.env(parent = emptyenv())

# `settings` are keys of an analysis or design file, and `options` the flags of a command.
call_python <- function(command, data = NULL, settings = list(), options = list()) {
  check_named(settings)
  files <- names(settings) %in% c("path", "design_tables")
  settings[files] <- lapply(settings[files], expanded)
  if (is_text(data)) data <- expanded(data)
  parts <- list(settings = without_nulls(settings), options = without_nulls(options), layout = attr(data, "layout"))
  message <- to_json(c(list(command = command, data = data), Filter(length, parts)))
  reply <- jsonlite::parse_json(bridge()$call(message))
  if (isTRUE(reply$interrupted)) {
    signalCondition(structure(list(), class = c("interrupt", "condition")))
    invokeRestart("abort")
  }
  if (!is.null(reply$error)) {
    kind <- if (isTRUE(reply$error$input)) "cmr_input_error"
    fail(reply$error$message, kind, traceback = reply$error$traceback)
  }
  reply$notes <- note_table(reply$notes)
  announce(reply$notes)
  reply
}

check_named <- function(settings) {
  if (length(settings) && (is.null(names(settings)) || !all(nzchar(names(settings))))) {
    refuse("name each further argument, as in `groups = \"sex\"`.")
  }
}

bridge <- function() {
  if (is.null(session$bridge)) {
    session$bridge <- checked_bridge(tryCatch(import_bridge(), error = identity))
  }
  session$bridge
}

import_bridge <- function() {
  # Without these, reticulate would download a Python of its own.
  defaults <- c(RETICULATE_MINICONDA_ENABLED = "FALSE", RETICULATE_USE_MANAGED_VENV = "no")
  defaults <- defaults[!nzchar(Sys.getenv(names(defaults)))]
  # The fallback yields to any Python that the user chose. RStudio sets it to whichever it finds, which is no choice.
  if (file.exists(environment_python())) defaults["RETICULATE_PYTHON_FALLBACK"] <- environment_python()
  with_variables(defaults, reticulate::import("cmrcli.bridge"))
}

checked_bridge <- function(module) {
  if (inherits(module, "error")) {
    python <- if (reticulate::py_available()) reticulate::py_config()$python else "Python"
    reason <- strsplit(trimws(conditionMessage(module)), "\n")[[1]][1]
    setup_error(sprintf("The Python package cmrcore could not be loaded in %s (%s).", python, reason))
  }
  if (module$PROTOCOL != protocol) {
    setup_error(sprintf(
      "The Python package cmrcore speaks protocol %d, but this R package speaks %d. %s",
      module$PROTOCOL, protocol, "Install both from the same release."
    ))
  }
  module
}

setup_error <- function(reason) {
  fail(paste0(
    reason, "\nRun cmr_install(\"PATH\"), where PATH is a checkout of cmrcore or its git URL, and restart R.",
    "\nOr set RETICULATE_PYTHON to a Python that has it, before R first uses Python."
  ), "cmr_setup_error")
}

with_variables <- function(values, code) {
  before <- Sys.getenv(names(values), unset = NA, names = TRUE)
  set <- function(values) if (length(values)) do.call(Sys.setenv, as.list(values))
  if (length(values)) {
    on.exit({
      Sys.unsetenv(names(values))
      set(before[!is.na(before)])
    })
  }
  set(values)
  code
}

fail <- function(message, class = NULL, ...) {
  stop(errorCondition(message, ..., class = c(class, "cmr_error")))
}

refuse <- function(...) fail(paste0(...), "cmr_input_error")

note_table <- function(notes) {
  data.frame(level = vapply(notes, `[[`, "", 1), text = vapply(notes, `[[`, "", 2))
}

announce <- function(notes) {
  for (text in notes$text[notes$level == "notice"]) {
    notice <- simpleMessage(paste0(text, "\n"))
    message(structure(notice, class = c("cmr_notice", class(notice))))
  }
  for (text in notes$text[notes$level == "warning"]) {
    warning(warningCondition(text, class = "cmr_warning"))
  }
}
