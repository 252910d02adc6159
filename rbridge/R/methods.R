# R's usual questions to a fit. Each answers for the best model, unless `model` names or numbers another.

coef.cmr_fit <- function(object, model = NULL, ...) {
  beta <- model_rows(object, "beta", model)
  stats::setNames(beta$estimate, coefficient_names(beta))
}

# Of the other results, only those of a log-linear model have coefficients.
coef.cmr_results <- function(object, ...) {
  beta <- loglinear_table(object, "beta", "coefficients")
  groups <- if (length(unique(beta$group)) > 1) paste0(beta$group, ":")
  stats::setNames(beta$estimate, paste0(groups, coefficient_names(beta)))
}

vcov.cmr_results <- function(object, ...) loglinear_table(object, "beta_vcov", "covariances of coefficients")[[1]]

logLik.cmr_results <- function(object, ...) {
  row <- loglinear_table(object, "models", "likelihood")
  structure(-row$neg2lnl / 2, df = row$npar, nobs = row$ess, class = "logLik")
}

loglinear_table <- function(results, name, what) {
  if (is.null(results[[name]])) refuse("these results have no ", what, ". Their tables are: ", toString(names(results)), ".")
  results[[name]]
}

vcov.cmr_fit <- function(object, model = NULL, ..., table = c("beta", "real", "derived")) {
  name <- paste0(match.arg(table), "_vcov")
  found <- object[[name]][[model_name(object, model)]]
  if (is.null(found)) refuse("this model has no `", name, "`.")
  found
}

confint.cmr_fit <- function(object, parm, level = attr(object, "analysis")$ci$level, ..., model = NULL) {
  model <- model_name(object, model)
  beta <- model_rows(at_level(object, level), "beta", model)
  percents <- paste(format(50 + c(-50, 50) * level, trim = TRUE, digits = 3), "%")
  limits <- matrix(c(beta$lcl, beta$ucl), ncol = 2, dimnames = list(coefficient_names(beta), percents))
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

logLik.cmr_fit <- function(object, model = NULL, ...) {
  row <- model_rows(object, "models", model)
  structure(-row$neg2lnl / 2, df = row$npar, nobs = row$ess, class = "logLik")
}

AIC.cmr_fit <- function(object, ..., k = 2, model = NULL) {
  warn_unless_comparable(list(object, ...), model)
  if (is.null(model)) NextMethod() else AIC(logLik(object, model), k = k)
}

BIC.cmr_fit <- function(object, ..., model = NULL) {
  warn_unless_comparable(list(object, ...), model)
  if (is.null(model)) NextMethod() else BIC(logLik(object, model))
}

warn_unless_comparable <- function(fits, model) {
  if (length(fits) < 2) return()
  if (!is.null(model)) refuse("give either several fits, or one fit and `model`.")
  fits <- unname(Filter(function(fit) inherits(fit, "cmr_fit"), fits))
  text <- tryCatch(
    sprintf("These fits cannot be compared: %s", unlist(call_python("compare", fits)$value)),
    cmr_error = function(error) {
      paste("It could not be checked that these fits can be compared:", sub("\n.*", "", conditionMessage(error)))
    }
  )
  if (length(text)) announce(data.frame(level = "warning", text = text))
}

nobs.cmr_fit <- function(object, ...) model_rows(object, "models", NULL)$ess

update.cmr_fit <- function(object, ..., jobs = NULL) {
  as_results(call_python("update", object, list(...), list(jobs = jobs)))
}

predict.cmr_fit <- function(object, newdata = NULL, ..., model = NULL, average = FALSE) {
  if (average && !is.null(model)) refuse("give `model` or `average`, not both.")
  if (!is.null(newdata) && (!is.data.frame(newdata) || ...length())) {
    refuse("give the covariates either as a data frame in `newdata`, or by name, as in `weight = 10:20`.")
  }
  if (is.null(newdata) && !...length()) {
    if (average && !is.null(object[["averaged"]])) return(object$averaged)
    return(model_rows(object, "real", model))
  }
  models <- if (average) object$models$model else model_name(object, model)
  data <- list(fit = object, newdata = newdata)
  decode_frame(call_python("predict", data, lapply(list(...), unname), list(only = models))$value)
}

anova.cmr_fit <- function(object, ..., nested = FALSE) {
  models <- compared_models(object, list(...))
  if (length(models) < 2) refuse("a test needs two models. Name them, or give a second fit.")
  sizes <- vapply(models, function(each) model_rows(each$fit, "models", each$model)$npar, 0L)
  tests <- decode_frame(call_python("anova", models[order(sizes)], options = list(nested = nested))$value)
  tests[c("test", "method", "statistic", "df", "df2", "p_value")]
}

compared_models <- function(fit, others) {
  entry <- function(fit, model = NULL) list(fit = fit, model = model_name(fit, model))
  fits <- vapply(others, inherits, TRUE, "cmr_fit")
  if (any(fits) && !all(fits)) refuse("give either several fits, or one fit and the names of its models.")
  if (any(fits)) return(lapply(unname(c(list(fit), others)), entry))
  chosen <- if (length(others)) unlist(lapply(others, as.list), FALSE) else fit$models$model[fit$models$converged]
  lapply(unname(chosen), entry, fit = fit)
}

tidy.cmr_fit <- function(x, conf.int = FALSE, conf.level = attr(x, "analysis")$ci$level, ..., model = NULL) {
  model <- model_name(x, model)
  beta <- model_rows(if (conf.int) at_level(x, conf.level) else x, "beta", model)
  table <- data.frame(
    parameter = beta$parameter, term = beta$term, estimate = beta$estimate, std.error = beta$se,
    conf.low = beta$lcl, conf.high = beta$ucl, status = beta$status
  )
  if (conf.int) table else table[setdiff(names(table), c("conf.low", "conf.high"))]
}

glance.cmr_fit <- function(x, ..., model = NULL) {
  row <- model_rows(x, "models", model)
  data.frame(
    row[c("model", "npar")], logLik = as.numeric(logLik(x, model)),
    row[c("AIC", "AICc", "BIC", "chat", "QAICc", "weight", "deviance")],
    df.residual = row$deviance_df, nobs = row$ess
  )
}

at_level <- function(fit, level) {
  ci <- attr(fit, "analysis")$ci
  if (identical(level, ci$level)) return(fit)
  ci$level <- level
  # The fit's notes were given when it was made.
  suppressMessages(suppressWarnings(update(fit, ci = ci, tests = list()), classes = "cmr_warning"))
}

coefficient_names <- function(beta) paste(beta$parameter, beta$term, sep = ":")

# Names match whatever their spaces, as in an analysis file.
model_name <- function(fit, model) {
  models <- fit$models
  if (is.null(model)) model <- order(models$delta, !models$converged)[1]
  compact <- function(text) gsub("\\s", "", text)
  row <- if (is.numeric(model)) match(model, seq_len(nrow(models))) else match(compact(model), compact(models$model))
  if (length(row) != 1 || is.na(row)) {
    refuse("there is no model '", toString(model), "'. Choose one of: ", toString(models$model, width = 400), ".")
  }
  if (!models$converged[row]) refuse(models$model[row], " did not converge, so it has no estimates.")
  models$model[row]
}

model_rows <- function(fit, table, model) rows_where(fit[[table]], fit[[table]]$model == model_name(fit, model))

rows_where <- function(table, chosen) {
  table <- table[which(chosen), , drop = FALSE]
  rownames(table) <- NULL
  table
}
