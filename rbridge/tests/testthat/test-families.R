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

test_that("closed models have RMark's names, and are ranked with their mixtures", {
  twice <- data.frame(ch = c("11", "10", "01"), freq = c(20, 30, 20))
  petersen <- quietly(cmr_fit(twice, model = "Huggins", model.parameters = list(p = list(formula = ~time, share = TRUE))))
  expect_equal(petersen$derived$estimate, 50 * 40 / 20, tolerance = 1e-6)
  mice <- quietly(cmr_read(cmr_example("mice")))
  even <- quietly(cmr_fit(mice, model = "Closed", p = list(share = TRUE)))
  uneven <- quietly(cmr_fit(mice, model = "HetClosed", p = ~mixture))
  expect_identical(uneven$models$npar, even$models$npar + 2L)
  both <- quietly(cmr_collect(even = even, uneven = uneven))
  weights <- prop.table(exp(-c(even$models$AICc, uneven$models$AICc) / 2))
  sizes <- cbind(even$derived$estimate, uneven$derived$estimate)
  expect_equal(subset(both$averaged, quantity == "N")$estimate, drop(sizes %*% weights), tolerance = 1e-6)
  expect_false("p" %in% both$averaged$parameter)
  expect_refusal(update(both, chat = 2), "only on the fits that were collected")
  expect_warning(AIC(even, quietly(cmr_fit(mice, model = "Huggins"))), "different things", class = "cmr_warning")
  expect_identical(names(quietly(cmr_simulate(even, seed = 1)))[1:2], c("ch", "freq"))
})

test_that("Pradel's forms can be compared with each other, whatever their groups", {
  animals <- data.frame(ch = rep(birds()$ch, 2), sex = rep(c("F", "M"), each = nrow(birds())))
  forms <- quietly(list(cmr_fit(animals, model = "Pradlambda"), cmr_fit(animals, model = "Pradrec", f = ~sex)))
  expect_silent(criteria <- AIC(forms[[1]], forms[[2]]))
  expect_equal(diff(criteria$AIC), 2, tolerance = 1e-5)
})

test_that("histories of deaths and of nests keep their type and their times in R", {
  fates <- quietly(cmr_read(data.frame(ch = c("1010", "1011", "1100"), freq = c(6, 2, 2)), encounters = "live-dead", intervals = c(2, 2)))
  expect_equal(quietly(cmr_fit(fates, model = "Known"))$real$estimate[1]^2, 14 / 18, tolerance = 1e-6)
  visits <- data.frame(FirstFound = 1, LastPresent = c(5, 4), LastChecked = 5, Fate = 0:1)
  nests <- quietly(cmr_fit(cmr_read(visits, nocc = 9), model = "Nest"))
  expect_equal(nests$derived$estimate[1], (7 / 8)^8, tolerance = 1e-5)
})

test_that("a covariate is tested on survival, whatever the family calls it", {
  rings <- cmr_simulate(family = "recovery", occasions = 6, releases = 300, seed = 1, truth = list(S = 0.6, r = 0.3))
  expect_identical(unique(quietly(cmr_covariate_test(rings, "Time", model = "Recovery", permutations = 9))$tests$test), "S: Time")
})
