cmr_fit <- function(data, Phi = NULL, p = NULL, ..., only = NULL, jobs = NULL) {
  as_results(call_python("fit", data, list(Phi = Phi, p = p, ...), list(only = only, jobs = jobs)))
}

cmr_covariate_test <- function(data, covariate, ..., parameter = NULL, alternative = NULL,
                               permutations = NULL, seed = NULL) {
  settings <- list(...)
  if (is.null(parameter)) {
    parameter <- call_python("survival", settings = settings[names(settings) %in% c("family", "model")])$value
  }
  if (is.null(settings[[parameter]])) settings[[parameter]] <- ~time
  test <- list(
    type = "covariate", model = "time", parameter = parameter, covariate = covariate,
    alternative = alternative, permutations = permutations, seed = seed
  )
  do.call(cmr_fit, c(list(data, name = "time", tests = list(test)), settings), quote = TRUE)
}

cmr_gof <- function(data, ..., method = NULL, permutations = 1999, seed = 1) {
  options <- list(method = method, permutations = permutations, seed = seed)
  as_results(call_python("gof", data, list(...), options))
}

cmr_jolly <- function(data, ..., young = NULL, bias_adjustment = TRUE, method = "release") {
  options <- list(young = young, bias_adjustment = bias_adjustment, method = method)
  as_results(call_python("jolly", data, list(...), options))
}

cmr_loglinear <- function(data, ..., constant_p = FALSE, bounded = TRUE, trap = FALSE, omit = NULL) {
  options <- list(constant_p = constant_p, bounded = bounded, trap = trap, omit = omit)
  as_results(call_python("loglinear", data, list(...), options))
}

cmr_return_rates <- function(data, ...) {
  as_results(call_python("return_rates", data, list(...)))
}

cmr_collect <- function(..., jobs = NULL) {
  fits <- list(...)
  if (length(fits) == 1 && identical(class(fits[[1]]), "list")) fits <- fits[[1]]
  if (!length(fits) || !all(vapply(fits, inherits, TRUE, "cmr_fit"))) {
    refuse("give the results of cmr_fit(), or one list of them.")
  }
  labels <- if (is.null(names(fits))) character(length(fits)) else names(fits)
  as_results(call_python("collect", unname(fits), options = list(labels = as.list(labels), jobs = jobs)))
}

cmr_cross_validate <- function(fit, folds = 5, seed = 1, jobs = NULL) {
  if (!inherits(fit, "cmr_fit")) refuse("give the result of cmr_fit().")
  as_results(call_python("cross_validate", fit, options = list(folds = folds, seed = seed, jobs = jobs)))
}

cmr_simulate <- function(from = NULL, ..., seed = NULL, expected = FALSE, case = NULL, jobs = NULL) {
  design_file <- is_text(from) && !dir.exists(from)
  if (is.null(seed) && !design_file) seed <- sample.int(.Machine$integer.max, 1)
  options <- list(expected = expected, case = case, jobs = jobs)
  as_histories(call_python("simulate", from, list(..., seed = seed), options))
}

cmr_power <- function(from = NULL, ..., jobs = NULL) {
  as_results(call_python("power", from, list(...), list(jobs = jobs)))
}

cmr_read <- function(data, ...) {
  as_histories(call_python("read", data, list(...)))
}

cmr_convert <- function(data, output, ..., to = NULL, lossy = FALSE) {
  call_python("convert", data, list(...), list(output = expanded(output), to = to, lossy = lossy))
  invisible(output)
}

cmr_example <- function(name, dir = tempfile("cmr")) {
  call_python("example", options = list(name = name, output = expanded(dir)))
  file.path(dir, paste0(name, ".yaml"))
}
