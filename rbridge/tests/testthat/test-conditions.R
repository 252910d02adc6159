skip_without_python()

test_that("bad input is an R error with the engine's message alone", {
  error <- expect_error(cmr_fit(dipper(), Phi = ~tim), class = "cmr_input_error")
  expect_identical(conditionMessage(error), "Phi: there is no variable 'tim'. Did you mean 'time'?")
  expect_null(conditionCall(error))
  expect_refusal(cmr_fit(dipper(), begin_tim = 1), "Did you mean 'begin_time'?")
  expect_refusal(cmr_fit(data.frame(ch = c("101", "1x1"))), "row 2")
  expect_refusal(cmr_fit(dipper(), ~ system("ls")), "formulas never run code")
  expect_refusal(cmr_fit(matrix(1, 2, 2)), "must be a data frame")
  expect_refusal(update(dipper_fit(), Phi = ~1), "there is no argument 'Phi'")
})

test_that("warnings are R warnings, and stay with the result", {
  expect_warning(fit <- cmr_fit(dipper(), ~time, ~time), "confounded", class = "cmr_warning")
  expect_match(subset(fit$notes, level == "warning")$text, "confounded")
})

test_that("a long fit can be interrupted, and the session goes on", {
  skip_on_os("windows")
  before <- coef(cmr_fit(dipper()))
  many <- cmr_simulate(
    occasions = 25, releases = 1500, seed = 1, covariates = list(w = list(sd = 1)), truth = list(Phi = 0.7, p = 0.5)
  )
  system(sprintf("(sleep 1; kill -INT %d)", Sys.getpid()), wait = FALSE)
  started <- Sys.time()
  outcome <- tryCatch(
    cmr_fit(many, list(~ time * w, ~ time * w + age), ~ time * w, ci = "profile", jobs = 2),
    interrupt = function(signal) "interrupted"
  )
  expect_identical(outcome, "interrupted")
  expect_lt(difftime(Sys.time(), started, units = "secs"), 60) # the models on their threads would take minutes
  expect_identical(reticulate::import("threading")$active_count(), 1L)
  expect_identical(coef(cmr_fit(dipper())), before)
  itself <- function() tools::pskill(Sys.getpid(), tools::SIGINT) && is.null(Sys.sleep(5))
  expect_identical(tryCatch(itself(), interrupt = function(signal) "R too"), "R too")
})

test_that("forked processes give the same fits, after threads have run here", {
  skip_on_os("windows")
  fit <- function(formula) tables(cmr_fit(dipper(), list(~1, formula), jobs = 2))
  here <- lapply(c(~sex, ~time), fit)
  expect_identical(parallel::mclapply(c(~sex, ~time), fit, mc.cores = 2), here)
})
