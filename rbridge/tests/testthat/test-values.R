skip_without_python()

round_trip <- function(...) quietly(cmr_read(data.frame(ch = "0110", ...)))

test_that("doubles cross to the last bit", {
  set.seed(1)
  values <- c(pi, 0.1 + 0.2, 2^53 + 2, 5e-324, .Machine$double.xmax, NA, rnorm(500) * 10^runif(500, -300, 300))
  expect_identical(writeBin(round_trip(x = values)$x, raw()), writeBin(values, raw()))
  intervals <- c(0.1 + 0.2, 1 / 3, 1 + 2^-52)
  read <- quietly(cmr_read(data.frame(ch = "0110"), intervals = intervals))
  expect_identical(unlist(attr(read, "layout")$intervals), intervals)
  expect_identical(str2lang(expression_text(bquote(x > .(1 / 3))))[[3]], 1 / 3)
})

test_that("NA of every type stays NA, and the text 'NA' stays text", {
  read <- round_trip(whole = c(NA, 2L), flag = c(NA, TRUE), label = c(NA, "NA"), kind = factor(c(NA, "a")), none = NA)
  expect_identical(read$whole, c(NA, 2))
  expect_identical(read$flag, c(NA, 1))
  expect_identical(levels(read$label), "NA")
  expect_identical(is.na(read$label), c(TRUE, FALSE))
  expect_identical(read$kind, factor(c(NA, "a")))
  expect_identical(read$none, c(NA_real_, NA_real_))
  expect_refusal(cmr_fit(dipper(), begin_time = NA), "`begin_time` has a missing value")
})

test_that("results have R's own types and NA", {
  fit <- dipper_fit()
  expect_identical(class(fit$real), "data.frame")
  types <- c(model = "character", npar = "integer", neg2lnl = "double", converged = "logical")
  expect_identical(vapply(fit$models[names(types)], typeof, ""), types)
  expect_identical(unique(fit$real$td), NA_integer_)
  expect_true(all(is.na(fit$real$age) & !is.nan(fit$real$age)))
  expect_true(is.na(fit$models$message[1]))
})

test_that("leading zeros, the order of levels and a single row survive", {
  site <- factor("007", levels = c("b", "007", "a"))
  read <- round_trip(id = "0012", site = site)
  expect_identical(as.list(read)[c("id", "ch", "site")], list(id = "0012", ch = "0110", site = site))
  expect_refusal(cmr_fit(data.frame(ch = c(110, 11))), "leading zeros are lost")
})

test_that("labels keep their letters in any encoding and locale", {
  labels <- c("m\u00e2le", "\u96cc \U1F426 \"\\")
  data <- transform(dipper(), sex = factor(sex, c("Male", "Female"), labels))
  data[["r\u00e9gion"]] <- data$sex
  fit <- cmr_fit(data, "~r\u00e9gion", groups = "r\u00e9gion")
  expect_identical(unique(fit$real[["r\u00e9gion"]]), labels)
  expect_identical(fit$beta$term[2], paste0("r\u00e9gion", labels[2]))
  expect_identical(levels(round_trip(x = iconv(labels[1], "UTF-8", "latin1"))$x), labels[1])
  withr::local_locale(c(LC_CTYPE = "C"))
  expect_identical(levels(round_trip(x = rawToChar(charToRaw(labels[1])))$x), labels[1])
  expect_refusal(round_trip(x = rawToChar(as.raw(c(0x6d, 0xe2, 0x6c)))), "unknown encoding")
})

test_that("one value stands for a list of one, and names that are no keys are ignored", {
  data <- data.frame(ch = c("11", "10"), site = "a")
  read <- cmr_read(data, groups = "site", intervals = 2.5, levels = list(site = "a"))
  expect_identical(attr(read, "layout")[c("groups", "intervals")], list(groups = list("site"), intervals = list(2.5)))
  expect_identical(cmr_read(data, groups = "site", intervals = c(spring = 2.5)), read)
  expect_identical(cmr_fit(dipper(), list(dot = ~1, sex = ~sex))$models$Phi, c("~1", "~sex"))
})

test_that("a tibble gives what a data frame does", {
  skip_if_not_installed("tibble")
  data <- data.frame(as.list(dipper()))
  expect_identical(quietly(cmr_read(tibble::as_tibble(data))), quietly(cmr_read(data)))
})

test_that("a table of captures keeps its dates", {
  captures <- data.frame(id = c("a", "a", "b"), date = as.Date(c("2020-05-01", "2022-05-03", "2021-05-02")))
  expect_identical(quietly(cmr_read(captures, dates = list(by = "year")))$ch, c("101", "010"))
})

test_that("times and groups survive the usual edits, and their loss is announced", {
  data <- cmr_read(dipper(), intervals = c(1, 2, 1, 1, 1, 0.5))
  offset <- 2
  edited <- merge(transform(subset(data, freq != 0, c(ch, freq, sex)), x = freq + offset), data.frame(y = 1))
  expect_identical(attr(cmr_read(edited), "layout"), attr(data, "layout"))
  expect_message(cmr_read(data.frame(as.list(data))), "1 unit of time apart", class = "cmr_notice")
})

test_that("a group variable that is made numeric is a covariate", {
  expect_identical(names(coef(cmr_fit(transform(dipper(), sex = as.numeric(sex)), ~sex)))[2], "Phi:sex")
})

test_that("what cannot cross is refused by name", {
  expect_refusal(round_trip(x = I(list(1))), "the column 'x'")
  expect_refusal(round_trip(x = 1, x = 2, check.names = FALSE), "two columns are called 'x'")
  expect_refusal(cmr_fit(dipper(), Phi = mean), "`Phi` cannot be a function")
  expect_refusal(cmr_fit(dipper(), chat = 1, chat = 2), "`chat` is given twice")
  expect_refusal(cmr_fit(dipper(), Phi = list(~1, link = "log")), "name every element or none")
  expect_refusal(cmr_gof(dipper(), "fisher"), "name each further argument")
})

test_that("a date beside the histories is a number, as in model.matrix()", {
  day <- as.Date("2020-05-01") + 0:1
  expect_identical(round_trip(day = day)$day, as.numeric(day))
  moment <- as.POSIXct("2020-05-01 10:00", tz = "UTC")
  expect_identical(round_trip(moment = moment)$moment, as.numeric(moment))
})
