skip_without_python()

test_that("RMark's spellings give what ours give", {
  theirs <- quietly(cmr_fit(
    as.data.frame(dipper()), groups = "sex", begin.time = 1981, time.intervals = c(2, 1, 1, 1, 1, 1),
    age.var = 1, initial.ages = c(0, 2), model.name = "mine", model.parameters = list(
      Phi = list(formula = ~ I(Age < 2)), p = list(formula = ~1, fixed = list(time = c(1984, 1988), value = c(0.8, 0.9)))
    )
  ))
  ours <- quietly(cmr_fit(
    dipper(), intervals = c(2, 1, 1, 1, 1, 1), initial_age = ~ ifelse(sex == "Male", 2, 0), name = "mine", Phi = ~ I(Age < 2),
    p = list(fix = list(list(where = ~ time == 1984, value = 0.8), list(where = ~ time == 1988, value = 0.9)))
  ))
  expect_equal(tables(theirs), tables(ours))
  expect_identical(cmr_fit(dipper(), list(free = ~sex, fixed = ~1), p = list(fixed = 0.9))$models$npar, 1:2)
})

test_that("RMark's arguments that cannot carry over say what to give", {
  expect_refusal(cmr_fit(dipper(), p = list(fixed = list(index = 3, value = 1))), "In place of indices")
  expect_refusal(cmr_fit(dipper(), age.var = "sex", initial.ages = 0:2), "each level of sex: Female, Male")
  mixed_case <- data.frame(ch = c("11", "10"), age = c("adult", "Young"))
  expect_refusal(cmr_fit(mixed_case, groups = "age", initial.ages = 1:0), "Make it a factor")
  expect_refusal(cmr_fit(dipper(), initial.ages = 0:1), "need `age.var`")
  expect_refusal(cmr_fit(dipper(), begin.time = 1, begin_time = 2), "Give only one")
  expect_refusal(cmr_fit(dipper(), ddl = list()), "with `design`")
  expect_refusal(cmr_fit(dipper(), delete = TRUE), "writes no files")
  expect_refusal(cmr_fit(dipper(), p = list(formula = ~time, remove.intercept = TRUE)), "put `-1`")
  expect_refusal(cmr_fit(list(data = dipper(), model = "CJS", nocc = 7)), "data frame itself")
})

test_that("the stand-in is switched on and off, and leaves the rest of the PATH alone", {
  withr::local_path(character())
  before <- Sys.getenv("PATH")
  expect_false(quietly(cmr_stand_in()))
  expect_true(quietly(cmr_stand_in()))
  expect_match(system2("mark", "-v", stdout = TRUE), "cmrcore")
  Sys.setenv(PATH = paste("later", Sys.getenv("PATH"), sep = .Platform$path.sep))
  expect_true(cmr_stand_in(FALSE))
  expect_identical(Sys.getenv("PATH"), paste("later", before, sep = .Platform$path.sep))
})

test_that("the age of known fates is said not to be RMark's", {
  collars <- data.frame(ch = c("101010", "101100", "110000", "001010", "001011", "001100"), freq = c(20, 4, 3, 12, 2, 3))
  said <- function(S) any(grepl("own entry", quietly(cmr_fit(collars, model = "Known", S = S))$notes$text))
  expect_identical(c(said(~Age), said(~Time)), c(TRUE, FALSE))
})
