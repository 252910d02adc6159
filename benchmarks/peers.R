# Time an installed R package on one workload: Rscript peers.R PEER WORKLOAD FILE
# Prints -2 ln L (for `swift`, its sum over the 25 models) and the seconds taken by the design, the fit and
# the covariance matrix. PEER is `marked`, or `markedTMB` for the same package with its TMB back end.
arguments <- commandArgs(TRUE)
with_tmb <- arguments[1] == "markedTMB"
workload <- arguments[2]
suppressMessages(library(marked))

records <- read.table(text = sub(";", "", readLines(arguments[3])), colClasses = c(V1 = "character"))
animals <- data.frame(ch = records$V1, sex = factor(ifelse(records$V3 != 0, "Male", "Female")))
if (ncol(records) > 3) animals[c("weight", "wing")] <- records[4:5]
if (workload == "swift") animals$freq <- records$V2 + records$V3

formulas <- function(...) lapply(list(...), function(formula) list(formula = formula))

fit_cjs <- function(...) {
  processed <- process.data(animals, groups = "sex")
  design <- make.design.data(processed)
  design$Phi$young <- as.numeric(design$Phi$Age == 0)
  crm(processed, design, hessian = TRUE, use.tmb = with_tmb, model.parameters = formulas(...))$results$neg2lnl
}

fit_sites <- function(S, Psi) {
  processed <- process.data(animals, model = "Mscjs", groups = "sex", strata.labels = c("A", "B", "C"))
  crm(processed, make.design.data(processed),
    hessian = TRUE, use.tmb = TRUE, clean = FALSE, model.parameters = formulas(S = S, p = ~ stratum + time, Psi = Psi)
  )$results$neg2lnl
}

fit <- function() {
  shapes <- c(~ sex * time, ~ sex + time, ~time, ~sex, ~1)
  switch(workload,
    ringing = fit_cjs(Phi = ~ time * sex + young, p = ~ time + sex),
    covariates = fit_cjs(Phi = ~ time + young + sex + weight + wing, p = ~ time + sex + weight),
    sites = fit_sites(~ stratum + time + sex, ~ -1 + stratum:tostratum),
    sites_covariates = fit_sites(~ stratum + time + sex + weight, ~ -1 + stratum:tostratum + wing),
    swift = sum(sapply(shapes, function(Phi) sapply(shapes, function(p) fit_cjs(Phi = Phi, p = p)))),
    abundance = crm(animals,
      model = "JS", groups = "sex", hessian = TRUE,
      model.parameters = formulas(Phi = ~ time + sex, p = ~sex, pent = ~time, N = ~sex)
    )$results$neg2lnl
  )
}

# marked compiles its TMB template on first use, which is start-up and so is kept off the clock.
if (with_tmb) {
  all_animals <- animals
  animals <- head(all_animals, 200)
  invisible(capture.output(if (startsWith(workload, "sites")) fit_sites(~1, ~1) else fit_cjs(Phi = ~1, p = ~1)))
  animals <- all_animals
}
seconds <- system.time(invisible(capture.output(neg2lnl <- fit())))[["elapsed"]]
cat(sprintf("\n%.4f %.3f\n", neg2lnl, seconds))
