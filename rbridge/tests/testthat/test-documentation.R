skip_if_not(nzchar(checkout), "the manual is in the checkout")
skip_without_python()

scripts_of <- function(page, names) {
  manual <- readLines(file.path(checkout, "docs", page), encoding = "UTF-8")
  starts <- which(manual == "```r")
  stopifnot(length(starts) == length(names))
  lapply(setNames(starts, names), function(start) {
    rest <- manual[-seq_len(start)]
    rest[seq_len(match("```", rest) - 1)]
  })
}
scripts <- c(scripts_of("r.md", c("dipper", "popan", "stork", "huggins", "options")), scripts_of("from-rmark.md", c("rmark", "ours")))

fit_in_fresh_session <- function(script) {
  expect_lt(length(script), 10)
  fresh_session(c(script, "saveRDS(fit, 'fit.rds')"))
  readRDS("fit.rds")
}

fit_by_command <- function(..., command = cmr) {
  writeLines(c(...), "analysis.yaml")
  command("fit", "analysis.yaml", "-o", "results", "--format", "json")
  quietly(cmr_read_results("results"))
}

run_here <- function(code) {
  withr::local_pdf(NULL)
  capture.output(quietly(source(exprs = code, local = new.env(), print.eval = TRUE)))
}

test_that("the dipper analysis gives the command's numbers", {
  local_scratch()
  cmr_example("dipper", ".")
  expect_identical(tables(fit_in_fresh_session(scripts$dipper)), tables(fit_by_command(
    "data: {path: dipper_marray.inp, groups: {sex: [Male, Female]}, begin_time: 1981}",
    "design: {flood: 'time %in% c(1982, 1983)'}",
    "models: [{Phi: [~1, ~time, ~flood], p: ~1}]",
    command = cmr_process
  )))
})

test_that("the POPAN analysis gives the command's numbers", {
  local_scratch()
  writeLines("{family: popan, occasions: 6, seed: 1, truth: {Phi: 0.7, p: 0.5, pent: 0.12, N: 800}}", "design.yaml")
  cmr("simulate", "design.yaml", "-o", "animals.inp")
  expect_identical(tables(fit_in_fresh_session(scripts$popan)), tables(fit_by_command(
    "data: {path: animals.inp}", "family: popan", "models: [{pent: ~time}]"
  )))
})

test_that("the stork analysis gives the command's numbers", {
  skip_if_not(dir.exists(reference_data), "the reference data are not beside this checkout")
  local_scratch()
  file.copy(file.path(reference_data, c("stork.inp", "sahel_rain.csv")), ".")
  expect_identical(tables(fit_in_fresh_session(scripts$stork)), tables(fit_by_command(
    "data: {path: stork.inp, begin_time: 1956}", "design_tables: [sahel_rain.csv]",
    "models: [{name: time, Phi: ~time}]", "tests: [{type: covariate, model: time, covariate: segou}]"
  )))
})

test_that("the other scripts of the manual run", {
  local_scratch()
  cmr_example("dipper", ".")
  expect_match(run_here(parse(text = scripts$ours)), "QAICc", all = FALSE)
  expect_match(run_here(parse(text = scripts$options)), "at_weight", all = FALSE)
  expect_match(run_here(parse(text = scripts$huggins)), "quantity", all = FALSE)
})

test_that("RMark itself runs on the stand-in, and gets Table 12 of Lebreton et al. (1992)", {
  skip_if_not_installed("RMark")
  local_scratch()
  cmr_example("dipper", ".")
  fresh_session(c(scripts$rmark, "saveRDS(list(fit$model.table, model.average(fit, 'Phi')[1, ]), 'found.rds')"))
  found <- readRDS("found.rds")
  expect_equal(round(found[[1]]$AICc, 2), c(666.16, 670.87))
  ours <- cmr_fit(dipper(), list(~1, ~flood), design = list(flood = ~ time %in% c(1982, 1983)))$averaged[1, ]
  expect_equal(found[[2]][c("estimate", "se")], ours[c("estimate", "se")], tolerance = 1e-4, ignore_attr = TRUE)
})

test_that("the examples of the help pages run", {
  for (page in list.files(file.path(checkout, "rbridge", "man"), full.names = TRUE)) {
    example <- capture.output(tools::Rd2ex(page, commentDontrun = FALSE))
    expect_error(run_here(parse(text = example)), NA, label = basename(page))
  }
})
