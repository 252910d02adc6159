# lme4's fits of binomial mixed models, for test_random_effects.py. In this folder: Rscript glmer.R
#
# Animals released at `time` are all found again one occasion later if they are alive.
library(lme4)

set.seed(2)
data <- expand.grid(time = 1:12, site = letters[1:6])
data$rain <- round(rnorm(12), 2)[data$time]
data$released <- sample(15:60, nrow(data), replace = TRUE)
eta <- 0.4 + 0.5 * data$rain + rnorm(12, 0, 0.6)[data$time] + rnorm(6, 0, 0.5)[data$site]
data$survived <- rbinom(nrow(data), data$released, plogis(eta + rnorm(nrow(data), 0, 0.3)))
write.csv(data, "glmer.csv", row.names = FALSE, quote = FALSE)

answer <- function(formula) {
  fit <- glmer(update(as.formula(formula), cbind(survived, released - survived) ~ .), data, binomial,
    control = glmerControl(optimizer = "bobyqa", tolPwrss = 1e-12))
  list(
    formula = formula,
    neg2lnl = -2 * (as.numeric(logLik(fit)) - sum(lchoose(data$released, data$survived))),
    estimate = I(unname(fixef(fit))),
    se = I(unname(sqrt(diag(as.matrix(vcov(fit, use.hessian = FALSE)))))),
    sigma2 = lapply(VarCorr(fit), as.numeric),
    modes = lapply(ranef(fit), function(effect) effect[[1]]),
    sigma_limits = if (length(ranef(fit)) == 1) as.numeric(confint(fit, "theta_", quiet = TRUE)) else NA,
    limits = if (formula == "~rain + (1 | time)") unname(confint(fit, "beta_", quiet = TRUE)) else NA
  )
}
formulas <- c(
  "~(1 | time)", "~rain + (1 | time)", "~rain + site + (1 | time)", "~rain + (1 | site)",
  "~rain + (1 | time) + (1 | site)", "~rain + (1 | site) + (1 | time:site)"
)
lines <- vapply(formulas, function(f) jsonlite::toJSON(answer(f), auto_unbox = TRUE, digits = 6), "")
writeLines(lines, "glmer.jsonl")
