# R's design matrices, for test_formulas.py. In this folder: Rscript model_matrix.R
#
# A matrix is recorded as its column names and as the Bernoulli log-likelihood that it gives at some
# coefficients. An aliased column has no coefficient.
library(splines)

formulas <- c(
  "~1", "~x", "~a", "~a + b", "~a * b", "~b * a", "~a:b", "~a + a:b", "~b:a + a", "~a * b * g",
  "~-1 + a", "~a - 1", "~0 + a + b", "~x + a + 0", "~-1 + a:b", "~-1 + a * b", "~-1 + x:a + b",
  "~-1 + x:a", "~-1 + x", "~-1 + a + 1", "~a - 0", "~x * a", "~x:a", "~a + x:a", "~x + x:a", "~x * z",
  "~x:z:a", "~x:a + z:a", "~a:b + x:a:b", "~a:b + b:g", "~a:b + a:g + g", "~a * b - a", "~a * b - a:b",
  "~a * b * g - a:b:g", "~a/b", "~a/x", "~a/b/g", "~(a + b)/g", "~a/(b + x)", "~b %in% a",
  "~a + (b + x) %in% a", "~(a + b + x)^2", "~(a + b + g)^3", "~(a + b + x)^2 - a:x", "~x^2",
  "~(a + b):(x + z)", "~(a + x) * (b + z)", "~a + a + x:x", "~x - z", "~+x", "~a:x + x:a",
  "~x + I(x^2)", "~I(x*z)", "~I(x/z)", "~I(-x^2)", "~I(2^-x)", "~I(z^x^0.5)", "~I(x-z-1)", "~I((x+1)/2)",
  "~I(x**2)", "~I(k%%2)", "~I(-k%/%2)", "~I(x*100000)", "~I(x*0.0001)", "~I(x*1.50)", "~I(k+1L)",
  "~I(1e3*x)", "~I(x+2000)", "~a * I(x+2000)", "~sin(pi*x) + cos(x)", "~log(x)", "~log(x, 2)",
  "~log(x, base=10)", "~log10(x)", "~exp(x)", "~sqrt(x)", "~abs(z-2)", "~floor(x) + ceiling(z)",
  "~round(x)", "~round(x, 1)", "~round(k/2)", "~pmin(x, 2)", "~pmax(x, z, 1)",
  "~I(x>2)", "~-1 + I(x>2)", "~I(x>=2):a", "~I(x<2) * I(z<=2)", "~I(k!=2)", "~I(a=='u')", "~(x > 2)",
  "~I(!(x>2))", "~I(!x>2 & z>2)", "~I(x>2 | z>2 & k==1)", "~I(k %in% c(1, 3))", "~I(k %in% 2:3)",
  "~I(a %in% c('u', \"w\"))", "~I(!a %in% 'v')", "~I((x>2) + (z>2))", "~I((x>2) * z)", "~is.na(gappy)",
  "~as.numeric(x>2)", "~ifelse(x>2, z, 0)", "~ifelse(a=='u', 'one', 'many')", "~ifelse(x>2, z>2, FALSE)",
  "~ifelse(is.na(gappy), 0, gappy)", "~ifelse(k==1, 10, ifelse(k==2, 5, x))",
  "~factor(k)", "~as.factor(k) * x", "~factor(k*5)", "~factor(k/10)",
  "~factor(x>2)", "~factor(a)", "~factor(k, levels=c(3, 1, 2, 4))", "~factor(a, levels=c('w', 'v', 'u'))",
  "~factor(k, labels=c('p', 'q', 'r', 's'))", "~factor(k, levels=1:5)", "~factor(pmin(k, 3))",
  "~relevel(a, 'v')", "~relevel(factor(k), ref='3')", "~relevel(factor(k), ref=2)",
  "~relevel(factor(k*5), ref=2)", "~cut(x, 3)", "~cut(x, c(0, 1, 2.5, 5))", "~-1 + cut(x, c(-Inf, 2, Inf))",
  "~-1 + cut(x, c(0, 2, Inf))", "~-1 + cut(k, c(1, 2, 4), include.lowest=TRUE)",
  "~-1 + cut(k, c(1, 3, 5), right=FALSE)", "~-1 + cut(k, c(1, 3, 4), right=F, include.lowest=T)",
  "~cut(x, breaks=c(0, 2, 5), labels=c('low', 'high'))", "~cut(x, c(0, 1, 2, 5), labels=FALSE)",
  "~cut(x + 1980, c(1980, 1982, 1985))", "~cut(x + 1980, c(1980, 1982, 1985), dig.lab=4)",
  "~cut(x*1000, 2)", "~scale(x)", "~scale(x, scale=FALSE)", "~scale(x, center=FALSE)", "~scale(x, 1, 2)",
  "~scale(x) * a", "~I(scale(x)^2)", "~scale(log(x))", "~poly(x, 1)", "~poly(x, 3)", "~poly(k, degree=2)",
  "~poly(x, 2, raw=TRUE)", "~poly(x, 2, raw=T)", "~poly(x, 2) * b", "~poly(x, 2):poly(z, 2)",
  "~ns(x)", "~ns(x, 3)", "~ns(x, df=4):b", "~ns(x, knots=c(1, 2))", "~-1 + ns(x, 3, intercept=TRUE)",
  "~ns(x, 2, Boundary.knots=c(1, 3))", "~ns(k, 2)", "~bs(x)", "~bs(x, 5)", "~bs(x, df=3, degree=1)",
  "~bs(x, knots=2, degree=2)", "~bs(x, 4, intercept=TRUE)", "~bs(x, 4, Boundary.knots=c(0, 5))",
  "~offset(z)", "~offset(x > 2)", "~offset(z) + offset(z)",
  "~x + offset(log(z))", "~-1 + a + offset(x) + offset(-z)", "~x + I(2*x)",
  "~a + I(a=='v')", "~x + z + I(x+z)", "~I(0*x) + z", "~`body mass` * b", "~wing.length + I(wing.length^2)",
  "~I(x - mean(x))", "~I((x - mean(x))/sd(x))", "~I(x/max(x)) + I(z - min(z))", "~I(x > median(x))",
  "~I(x/var(x))", "~ifelse(is.na(gappy), mean(gappy, na.rm=TRUE), gappy)", "~cut(x, c(0, median(x), Inf))",
  "~log2(x) + log1p(z)", "~as.integer(x)", "~as.integer(x > 2)", "~as.character(k*5)",
  "~as.numeric(as.character(factor(k*5)))", "~paste(a, b)", "~paste(b, k, sep='_')", "~paste0('k', k)",
  "~interaction(a, b)", "~-1 + interaction(b, k > 2, sep='/', drop=T)", "~I(k %in% seq(1, 4, by=2))",
  "~cut(x, seq(0, 4))", "~cut(x, seq(from=0, to=4, length.out=3))", "~cut(x, seq(0, by=1.5, length.out=4))",
  "~splines::ns(x, 3)", "~stats::poly(x, 2)"
)

set.seed(1)
rows <- 48
data <- expand.grid(a = c("u", "v", "w"), b = c("F", "M"), g = c("n", "s"))[rep(1:12, 4), ]
data$x <- round(runif(rows, 0.1, 4), 2)
data$z <- round(runif(rows, 0.5, 3.5), 2)
data$k <- sample(1:4, rows, replace = TRUE)
data$gappy <- ifelse(runif(rows) < 0.2, NA, round(rnorm(rows), 2))
data$`body mass` <- round(rnorm(rows, 50, 5), 1)
data$wing.length <- round(rnorm(rows, 90, 3), 1)
data$y <- rbinom(rows, 1, 0.5)
write.csv(data, "model_matrix.csv", row.names = FALSE, quote = FALSE)

answer <- function(formula) {
  frame <- model.frame(as.formula(formula), data)
  design <- model.matrix(terms(frame), frame)
  decomposition <- qr(design)
  kept <- seq_len(ncol(design)) %in% decomposition$pivot[seq_len(decomposition$rank)]
  coefficients <- ifelse(kept, signif(sin(seq_along(kept)) / apply(abs(design), 2, max), 3), NA)
  eta <- design[, kept, drop = FALSE] %*% coefficients[kept] +
    if (is.null(model.offset(frame))) 0 else model.offset(frame)
  jsonlite::toJSON(list(
    formula = formula, columns = I(colnames(design)), coefficients = I(coefficients),
    log_likelihood = sum(dbinom(data$y, 1, plogis(eta), log = TRUE))
  ), auto_unbox = TRUE, digits = 12, na = "null")
}
writeLines(vapply(formulas, answer, ""), "model_matrix.jsonl")
