# Printing and plotting.

print.cmr_results <- function(x, ...) {
  print(new_summary(x, overview(x)), ...)
  cat("Tables: ", toString(setdiff(names(x), "notes")), "\n", sep = "")
  invisible(x)
}

summary.cmr_results <- function(object, model = NULL, ...) {
  new_summary(object, c(overview(object), if (inherits(object, "cmr_fit")) estimates(object, model) else details(object)))
}

new_summary <- function(results, sections) {
  warnings <- results$notes$text[results$notes$level == "warning"]
  structure(Filter(NROW, sections), warnings = warnings, class = "cmr_summary")
}

print.cmr_summary <- function(x, digits = 4, rows = 40, ...) {
  for (title in names(x)) {
    cat(title, "\n", sep = "")
    writeLines(trimws(table_lines(utils::head(x[[title]], rows), digits), "right"))
    if (nrow(x[[title]]) > rows) cat("... and", nrow(x[[title]]) - rows, "more rows\n")
    cat("\n")
  }
  writeLines(strwrap(sprintf("Warning: %s", attr(x, "warnings")), exdent = 2))
  invisible(x)
}

table_lines <- function(table, digits) {
  table <- Filter(function(column) !all(is.na(column)), table)
  columns <- Map(function(column, name) {
    text <- if (!is.double(column) || all(column == round(column), na.rm = TRUE)) {
      format(column, scientific = FALSE)
    } else {
      sub("^-(0[.0]*)$", "\\1", formatC(column, digits = digits, format = if (startsWith(name, "p_")) "g" else "f"))
    }
    format(c(name, replace(text, is.na(column), "")), justify = if (is.numeric(column)) "right" else "left")
  }, table, names(table))
  do.call(paste, c(unname(columns), sep = "  "))
}

overview <- function(results) {
  gof <- results[["gof"]]
  list(
    Models = if (inherits(results, "cmr_fit")) ranking(results),
    Model = if (!inherits(results, "cmr_fit")) results[["models"]][c("model", "npar", "deviance", "deviance_df", "AIC")],
    Counts = results[["counts"]][c("group", "time", "quantity", "animals")],
    `Fit tests` = if (!is.null(gof)) {
      shown <- intersect(c("test", "cohort", "stratum", "statistic", "df", "p_value", "p_exact", "z"), names(gof))
      rows_where(gof[shown], is.na(gof$time) & is.na(gof$group))
    },
    Estimates = results[["jolly"]],
    Tests = results[["tests"]][c("test", "method", "statistic", "df", "df2", "p_value")],
    `Return rates` = results[["returns"]],
    `Cross-validation` = results[["cross_validation"]],
    Power = results[["power"]]
  )
}

details <- function(results) {
  list(
    Coefficients = results[["beta"]][c("group", "parameter", "term", "estimate", "se", "lcl", "ucl", "status")],
    Blocks = results[["catchability"]][c("group", "first", "last", "animals", "Q", "df", "leslie", "p_value")]
  )
}

ranking <- function(fit) {
  inflated <- any(fit$models$chat > 1)
  criterion <- paste0(if (inflated) "Q", attr(fit, "analysis")$criterion)
  fit$models[c("model", "npar", "neg2lnl", if (inflated) "chat", criterion, "delta", "weight")]
}

estimates <- function(fit, model) {
  model <- model_name(fit, model)
  titles <- c(beta = "Coefficients", real = "Estimates", derived = "Derived estimates", variance = "Process variance")
  titles <- titles[names(titles) %in% names(fit)]
  shown <- c("parameter", "quantity", "term", "group", "time", "age", "cohort", "td", family_labels(fit$real))
  shown <- c("method", "mean_model", shown, "sigma2", "estimate", "se", "lcl", "ucl", "status")
  sections <- lapply(fit[names(titles)], function(table) {
    rows_where(table[intersect(shown, names(table))], table$model %in% c(model, NA))
  })
  stats::setNames(sections, paste(titles, "of", model))
}

# The columns that a family adds to its estimates, such as `stratum`, stand just before them.
family_labels <- function(table) {
  after <- match("td", names(table), nomatch = length(table))
  names(table)[seq_along(table) > after & seq_along(table) < match("estimate", names(table))]
}

plot.cmr_results <- function(x, parameter = NULL, ..., model = NULL, legend = "topright") {
  rows <- plotted_rows(x, parameter, model)
  series <- series_of(rows)
  colours <- grDevices::hcl.colors(nlevels(series), "Dark 3")
  # Groups stand a little apart, so that their intervals can be told from each other.
  gap <- min(diff(sort(unique(rows$time))), max(diff(range(rows$time)), 1))
  at <- rows$time + gap * 0.3 * (as.integer(series) - (nlevels(series) + 1) / 2) / nlevels(series)
  look <- list(
    xlab = "time", ylab = attr(rows, "parameter"), pch = 19, col = colours[series],
    ylim = range(rows[c("estimate", "lcl", "ucl")], na.rm = TRUE)
  )
  do.call(graphics::plot, c(list(at, rows$estimate), utils::modifyList(look, list(...))), quote = TRUE)
  graphics::segments(at, rows$lcl, at, rows$ucl, col = colours[series])
  if (nlevels(series) > 1 && !is.null(legend)) {
    graphics::legend(legend, legend = levels(series), col = colours, pch = 19, bty = "n")
  }
  invisible(structure(rows, parameter = NULL))
}

series_of <- function(rows) {
  labels <- rows[setdiff(names(rows), c("time", "estimate", "lcl", "ucl"))]
  labels <- Filter(function(column) length(unique(column)) > 1, labels)
  titled <- Map(function(column, name) if (name == "group") column else paste(name, column), labels, names(labels))
  names <- if (length(labels)) do.call(paste, c(unname(titled), sep = ", ")) else rows$group
  factor(names, unique(names))
}

plotted_rows <- function(results, parameter, model) {
  if (inherits(results, "cmr_fit")) {
    model <- model_name(results, model)
  } else if (is.null(model)) {
    model <- results[["jolly"]]$model[1]
  }
  labels <- if (inherits(results, "cmr_fit")) family_labels(results$real)
  columns <- c("group", labels, "time", "estimate", "lcl", "ucl")
  tables <- results[intersect(c("real", "derived", "jolly"), names(results))]
  rows <- do.call(rbind, lapply(unname(tables), function(table) {
    table$name <- if (is.null(table[["parameter"]])) table$quantity else table$parameter
    for (absent in setdiff(labels, names(table))) table[[absent]] <- rep(NA, nrow(table))
    # A confounded value is only where the search stopped.
    usable <- !is.na(table$time) & !is.na(table$estimate) & table$status != "confounded"
    rows_where(table[c("name", columns)], table$model == model & usable)
  }))
  if (!NROW(rows)) refuse("these results have no estimates over time to plot.")
  if (is.null(parameter)) parameter <- if ("Phi" %in% rows$name) "Phi" else rows$name[1]
  if (!is_text(parameter) || !parameter %in% rows$name) {
    refuse("there is no '", toString(parameter), "' over time. Choose one of: ", toString(unique(rows$name)), ".")
  }
  structure(rows_where(rows[columns], rows$name == parameter & !duplicated(rows)), parameter = parameter)
}
