skip_without_python()

# Every animal is seen on every occasion until it dies, so each estimate is a plain proportion.
movers <- data.frame(ch = c("AA", "AB", "A0", "BA", "BB", "B0"), freq = c(30, 10, 10, 20, 20, 60))
movement <- once(function() cmr_fit(movers, model = "Multistrata", p = list(fixed = 1), intervals = 1))

test_that("a multistate model has RMark's name, and its states show in summaries and plots", {
  expect_equal(subset(movement()$real, parameter != "p")$estimate, c(0.8, 0.4, 0.25, 0.5), tolerance = 1e-6)
  staying <- quietly(cmr_fit(
    movers, model = "Multistrata", p = list(fixed = 1), Psi = list(formula = ~stratum, subtract.stratum = c("B", "B"))
  ))
  expect_equal(subset(staying$real, parameter == "Psi")$estimate, c(0.75, 0.5), tolerance = 1e-6)
  expect_output(print(summary(movement())), "tostratum.*Psi +1 +1 +A +B +0.2500")
  withr::local_pdf(NULL)
  expect_identical(levels(series_of(plot(movement()))), c("stratum A", "stratum B"))
  expect_refusal(cmr_fit(movers, model = "Occupancy"), "Occupancy cannot be fitted")
  expect_refusal(cmr_fit(movers, model = "Multistrata", family = "cjs"), "Give only one")
})

test_that("a structure is written in R's matrices, and names parameters of its own", {
  structure <- list(
    states = c("A", "B", "dead"), events = c("0", "A", "B"), initial = c(0.5, "_", 0),
    transition = list(
      rbind(c("live", 0, "_"), c(0, "live", "_"), c(0, 0, 1)), rbind(c("_", "move", 0), c("move", "_", 0), c(0, 0, 1))
    ),
    observation = rbind(c(0, 1, 0), c(0, 0, 1), c(1, 0, 0))
  )
  fit <- quietly(cmr_fit(movers, family = "multievent", structure = structure, live = ~stratum, move = ~stratum))
  expect_equal(fit$real$estimate, c(0.8, 0.4, 0.25, 0.5), tolerance = 1e-6)
})
