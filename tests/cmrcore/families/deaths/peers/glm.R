# R's binomial regressions of known fates, for test_known_fate.py. In this folder: Rscript glm.R
#
# Animals enter late, go unmonitored for a while, and are censored. Intervals are labelled by their end.
set.seed(4)
n <- 120; k <- 6
animals <- data.frame(sex = sample(c("F", "M"), n, TRUE), mass = round(rnorm(n), 2))
snow <- matrix(round(runif(n * k), 2), n, dimnames = list(NULL, paste0("snow", 1:k + 1)))
animals$ch <- ""
long <- NULL
for (i in 1:n) {
  pairs <- rep("00", k)
  entry <- sample(1:4, 1, prob = c(5, 1, 1, 1))
  for (t in entry:sample(4:k, 1, prob = c(1, 1, 5))) {
    if (t > entry && runif(1) < 0.1) next
    alive <- runif(1) < plogis(2.2 + 0.6 * animals$mass[i] - 1.2 * snow[i, t])
    pairs[t] <- if (alive) "10" else "11"
    long <- rbind(long, data.frame(animals[i, ], alive, time = t + 1, Age = t + 1 - entry, snow = snow[[i, t]]))
    if (!alive) break
  }
  snow[i, pairs == "00"] <- NA
  animals$ch[i] <- paste(pairs, collapse = "")
}
write.csv(cbind(animals, snow), "glm.csv", row.names = FALSE, quote = FALSE, na = "")
long <- transform(long, Time = time - 2, time = factor(time))

answer <- function(formula, link) {
  fit <- glm(update(as.formula(formula), alive ~ .), binomial(link), long, control = list(epsilon = 1e-13))
  list(formula = formula, link = link, neg2lnl = deviance(fit), ess = nobs(fit), term = I(names(coef(fit))),
    estimate = I(unname(coef(fit))), se = I(unname(sqrt(diag(vcov(fit))))))
}
answers <- Map(answer, c("~1", "~time + sex", "~sex * mass + snow + Age", "~Time + mass", "~snow"),
  c("logit", "logit", "logit", "cloglog", "probit"))
writeLines(sapply(answers, jsonlite::toJSON, auto_unbox = TRUE, digits = 9), "glm.jsonl")

# The Kaplan-Meier estimate, with each monitored interval as a record of its own.
long$end <- long$Time + 2
curve <- summary(survival::survfit(survival::Surv(end - 1, end, !alive) ~ sex, long, conf.type = "logit"))
write.csv(with(curve, data.frame(sex = sub("sex=", "", strata), time, at_risk = n.risk, deaths = n.event,
  estimate = surv, se = std.err, lcl = lower, ucl = upper)), "survfit.csv", row.names = FALSE, quote = FALSE)
