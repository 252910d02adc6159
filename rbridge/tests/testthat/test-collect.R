skip_without_python()

sexed <- once(function() {
  animals <- cmr_simulate(family = "popan", occasions = 5, seed = 2, truth = list(Phi = 0.7, p = 0.5, pent = 0.15, N = 400))
  data.frame(ch = rep(animals$ch, animals$freq), sex = rep_len(c("F", "M", "M"), sum(animals$freq)))
})

test_that("separate fits collect to what one call gives, whatever their groups and variables", {
  effort <- data.frame(time = 2:5, hours = c(3, 1, 4, 2))
  late <- list(late = ~ time > 2)
  weighed <- transform(sexed(), weight = seq_along(ch) %% 7)
  apart <- quietly(cmr_collect(
    cmr_fit(sexed()), cmr_fit(sexed(), list(~1, ~sex)), cmr_fit(weighed, ~ late + weight, design = late),
    cmr_fit(sexed(), p = ~hours, design_tables = effort)
  ))
  models <- list(list(Phi = list(~1, ~sex, ~ late + weight)), list(p = ~hours))
  together <- quietly(cmr_fit(weighed, models = models, design = late, design_tables = effort))
  expect_equal(tables(apart), tables(together), tolerance = 1e-5)
  expect_equal(predict(apart, weight = 2, average = TRUE), predict(together, weight = 2, average = TRUE), tolerance = 1e-5)
})

test_that("collected models keep apart by name", {
  half <- cmr_fit(dipper(), p = list(fixed = 0.5))
  expect_identical(cmr_collect(cmr_fit(dipper()), half)$models$model, c("Phi(~1)p(~1)", "Phi(~1)p(~1)#2"))
  named <- cmr_collect(list(half = half, set = cmr_fit(dipper(), list(~1, ~sex))))
  expect_identical(named$models$model, c("set: Phi(~1)p(~1)", "set: Phi(~sex)p(~1)", "half"))
})

test_that("fits that cannot be ranked together are refused", {
  flood <- function(years) cmr_fit(dipper(), ~flood, design = list(flood = bquote(time %in% .(years))))
  expect_refusal(cmr_collect(flood(1982), flood(1983)), "'flood' differs")
  expect_refusal(cmr_collect(flood(1982), cmr_fit(dipper()[-1, ])), "different data")
  expect_refusal(cmr_collect(flood(1982), dipper()), "results of cmr_fit()")
})

test_that("AIC and BIC warn of likelihoods that cannot be compared", {
  fit <- function(...) quietly(cmr_fit(sexed(), ...))
  pooled <- fit(family = "popan")
  expect_warning(AIC(pooled, fit(~sex, family = "popan")), "depends on the groups", class = "cmr_warning")
  expect_warning(expect_warning(BIC(pooled, fit()), "likelihoods of different things", class = "cmr_warning"), "number of observations")
  expect_silent(AIC(pooled, fit(~time, family = "popan")))
  expect_silent(AIC(fit(), quietly(cmr_fit(sexed()[rev(seq_len(nrow(sexed()))), ], ~sex))))
})
