skip_without_python()

test_that("an analysis file gives Table 12 of Lebreton et al. (1992)", {
  models <- dipper_fit()$models
  published <- c(`Phi(~time)p(~time)` = 656.95, `Phi(~time)p(~1)` = 659.73, `Phi(~1)p(~1)` = 666.84)
  expect_equal(round(models$neg2lnl[match(names(published), models$model)], 2), unname(published))
})

test_that("arguments give what the same keys give in a file", {
  local_scratch()
  cmr_example("dipper", ".")
  effort <- data.frame(time = 1982:1987, hours = c(3, 1, 4, 1.5, 9, 2))
  write.csv(effort, "effort.csv", row.names = FALSE)
  writeLines(con = "all.yaml", c(
    "data: {path: dipper_marray.inp, groups: {sex: [Male, Female]}, begin_time: 1981,",
    "  levels: {sex: [Male, Female]}, select: {where: cohort <= 1985}}",
    "design: {flood: 'time %in% c(1982, 1983)'}",
    "design_tables: [effort.csv]",
    "models:",
    "  - {name: plain, p: {formula: ~1, link: loglog}}",
    "  - {name: mixed, Phi: ~flood + (1 | time), p: {formula: ~hours, fix: [{where: time == 1987, value: 0.9}]}}",
    "chat: {value: 1.2, df: 20}", "criterion: BIC", "ci: {level: 0.9}", "residuals: true",
    "tests: [{type: gof, model: plain}]",
    "derive: {twice: 'Phi[time == 1982 & sex == \"Male\"]^2'}",
    "predict: {hours: [5]}"
  ))
  fit <- quietly(cmr_fit(
    "dipper_marray.inp",
    groups = list(sex = c("Male", "Female")), begin_time = 1981, levels = list(sex = c("Male", "Female")),
    select = list(where = ~ cohort <= 1985), design = list(flood = ~ time %in% c(1982, 1983)), design_tables = effort,
    models = list(
      list(name = "plain", p = list(formula = ~1, link = "loglog")),
      list(
        name = "mixed", Phi = ~ flood + (1 | time),
        p = list(formula = ~hours, fix = list(where = ~ time == 1987, value = 0.9))
      )
    ),
    chat = c(value = 1.2, df = 20), criterion = "BIC", ci = list(level = 0.9), residuals = TRUE,
    tests = list(type = "gof", model = "plain"),
    derive = list(twice = ~ Phi[time == 1982 & sex == "Male"]^2), predict = list(hours = 5)
  ))
  expect_true(all(c("random", "tests", "derived", "predictions", "expected_marray") %in% names(fit)))
  expect_identical(tables(fit), tables(quietly(cmr_fit("all.yaml"))))
})

test_that("arguments replace the keys of an analysis file", {
  males <- cmr_convert(subset(dipper(), sex == "Male"), withr::local_tempfile(fileext = ".parquet"))
  fit <- quietly(cmr_fit(cmr_example("dipper"), path = males, groups = "sex", tests = list(), only = "Phi(~1)p(~1)"))
  expect_identical(unique(fit$real$sex), "Male")
  expect_identical(fit$models$model, "Phi(~1)p(~1)")
  expect_null(fit[["tests"]])
})

test_that("a design matrix can be an R matrix", {
  pims <- function(index) list(Male = matrix(index, 1, 6), Female = matrix(index, 1, 6))
  fit <- cmr_fit(dipper(), matrix = list(
    pims = list(Phi = pims(1), p = pims(2)), design = rbind(c(1, 0), c(1, 1)),
    labels = c("Phi:a", "p:b"), links = c("logit", "logit")
  ))
  expect_equal(unname(cumsum(coef(fit))), unname(coef(dipper_fit(), "Phi(~1)p(~1)")), tolerance = 1e-6)
})

test_that("the covariate test agrees with the ratio of the two models", {
  floods <- data.frame(time = 1981:1986, wet = 1981:1986 %in% 1982:1983)
  tests <- quietly(cmr_covariate_test(dipper(), ~wet, design_tables = floods, permutations = 19))$tests
  expect_equal(tests$statistic[tests$method == "lrt"], dipper_fit()$tests$statistic, tolerance = 1e-6)
  expect_true(all(c("anodev", "permutation") %in% tests$method))
})

test_that("converting keeps the count columns in order, and never overwrites the input", {
  local_scratch()
  cmr_example("dipper", ".")
  quietly(cmr_convert("dipper.yaml", "direct.inp"))
  expect_warning(
    expect_warning(cmr_convert(dipper(), "frame.inp"), "times", class = "cmr_warning"), "sex=Male,Female"
  )
  expect_identical(readLines("frame.inp"), readLines("direct.inp"))
  expect_warning(cmr_convert(data.frame(ch = "11"), "aged.csv", age_unit = 12), "State `age_unit: 12` again")
  expect_refusal(cmr_convert("dipper.yaml", "dipper_marray.inp"), "will not be overwritten")
  expect_refusal(cmr_convert(data.frame(ch = "1.1"), "dots.txt", to = "jolly"), "likelihood would change")
  expect_true(file.exists(quietly(cmr_convert(data.frame(ch = "1.1"), "dots.txt", to = "jolly", lossy = TRUE))))
})

test_that("the fit tests take their method and the data keys", {
  gof <- quietly(cmr_gof(data.frame(as.list(dipper())), groups = "sex", method = "ucare", permutations = 0))$gof
  expect_true("2.Ct" %in% gof$test)
  expect_setequal(gof$group, c("Male", "Female", NA))
})

test_that("Jolly's estimates come from a table of totals", {
  totals <- data.frame(n = c(50, 60, 70), m = c(0, 20, 40), R = c(50, 60, 70), r = c(30, 30, 0), z = c(0, 10, 0))
  jolly <- quietly(cmr_jolly(totals, bias_adjustment = FALSE))$jolly
  # M = m + R z / r = 40, and N = n M / m.
  expect_equal(subset(jolly, model == "A" & quantity == "N" & time == 2)$estimate, 120)
})

test_that("a simulation follows its seed, its file or a fit", {
  simulate <- function(...) cmr_simulate(occasions = 3, releases = 100, truth = list(Phi = 0.6, p = 0.5), ...)
  expect_identical(withr::with_seed(1, simulate()), withr::with_seed(1, simulate()))
  expect_false(identical(withr::with_seed(1, simulate()), withr::with_seed(2, simulate())))
  expect_equal(subset(simulate(expected = TRUE), ch == "111")$freq, 100 * 0.3^2)
  file <- withr::local_tempfile(lines = "{occasions: 3, releases: 100, seed: 7, truth: {Phi: 0.6, p: 0.5}}")
  expect_identical(cmr_simulate(file), simulate(seed = 7))
  expected <- quietly(cmr_simulate(dipper_fit(), expected = TRUE, true_model = "Phi(~1)p(~1)"))
  expect_equal(coef(cmr_fit(expected)), coef(dipper_fit(), "Phi(~1)p(~1)"), tolerance = 1e-5)
})

test_that("power is that of the noncentral chi-square", {
  power <- quietly(cmr_power(
    occasions = 4, releases = 200, truth = list(Phi = ~ 0.7 - 0.1 * Time, p = 0.5),
    models = list(Phi = list(~1, ~Time)),
    tests = list(type = "lrt", reduced = "Phi(~1)p(~1)", general = "Phi(~Time)p(~1)")
  ))$power
  test <- subset(power, method == "lrt")
  expect_gt(test$noncentrality, 1)
  expect_equal(test$power, pchisq(qchisq(0.95, 1), 1, test$noncentrality, lower.tail = FALSE))
})

test_that("log-linear models and return rates are those of the command and of the histories", {
  local_scratch()
  cmr_convert(birds()[c("ch", "freq")], "birds.inp")
  cmr("loglinear", "birds.inp", "--trap", "--unbounded", "--omit", "1111", "-o", "results", "--format", "json")
  found <- quietly(cmr_loglinear("birds.inp", trap = TRUE, bounded = FALSE, omit = "1111"))
  expect_equal(tables(found), tables(quietly(cmr_read_results("results"))))
  expect_output(print(summary(found)), "deviance.*Estimates.*Coefficients")
  expect_identical(coef(found)[["p:trap"]], subset(found$beta, term == "trap")$estimate)
  expect_equal(sqrt(diag(vcov(found))), stats::setNames(found$beta$se, names(coef(found))))
  expect_equal(c(AIC(found), BIC(found)), c(found$models$AIC, found$models$BIC))
  rates <- quietly(cmr_return_rates(data.frame(ch = c("110", "101", "100", "011"))))
  expect_equal(subset(rates$returns, releases == "new")$estimate, c(2, 3) / 4)
  expect_output(print(rates), "Return rates")
})

test_that("cross-validation scores every model, a little worse than its own fit", {
  scores <- merge(cmr_cross_validate(bird_fit(), folds = 3)$cross_validation, bird_fit()$models, "model")
  expect_identical(nrow(scores), 2L)
  expect_true(with(scores, all(neg2lnl.x > neg2lnl.y, neg2lnl.x < neg2lnl.y + 30)))
})

test_that("cbind keeps the times, and a factor's own contrasts are not dropped in silence", {
  animals <- cbind(dipper(), ring = factor(rep_len(c("a", "b"), nrow(dipper()))))
  contrasts(animals$ring) <- contr.sum(2)
  expect_warning(fit <- cmr_fit(animals), "contrasts of 'ring'", class = "cmr_warning")
  expect_identical(min(fit$real$time), 1981)
})

test_that("a table of one's own equals the built-in test, and catchability can be asked for", {
  animals <- data.frame(history = birds()$ch)
  gof <- function(...) quietly(cmr_gof(birds()["ch"], permutations = 0, ...))
  total <- function(results, name) subset(results$gof, test == name & is.na(time) & is.na(group))$statistic
  own <- gof(where = ~ caught & !lost, rows = ~caught_before, columns = ~seen_again, count = list(new = ~ caught & !caught_before))
  expect_equal(total(own, "user"), total(quietly(cmr_gof(animals, columns = list(ch = "history"))), "3.SR"))
  expect_equal(sum(own$counts$animals), nrow(animals))
  expect_output(print(own), "Counts.*user")
  long <- cmr_simulate(occasions = 8, releases = 60, seed = 1, truth = list(Phi = 0.9, p = 0.5))
  expect_output(print(quietly(cmr_gof(long, method = "catchability", span = c(1, 8), permutations = 0))), "Carothers.*Leslie")
})
