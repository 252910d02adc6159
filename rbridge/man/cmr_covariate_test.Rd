\name{cmr_covariate_test}
\alias{cmr_covariate_test}
\title{Test a covariate of time}
\description{
Asks whether a covariate explains a parameter's variation over time, by likelihood ratio, analysis of deviance and
permutation. It is \code{\link{cmr_fit}} with one model, called \code{time}, and one test of type \code{covariate}.
}
\usage{
cmr_covariate_test(data, covariate, ..., parameter = NULL, alternative = NULL,
                   permutations = NULL, seed = NULL)
}
\arguments{
  \item{data}{As in \code{\link{cmr_fit}}.}
  \item{covariate}{One or more variables of \code{design} or \code{design_tables}.}
  \item{...}{Passed to \code{\link{cmr_fit}}. The formula of \code{parameter} is \code{~time} unless given.}
  \item{parameter}{The parameter that the covariate may affect. The default is survival.}
  \item{alternative}{\code{"two-sided"} (the default), \code{"greater"} or \code{"less"}.}
  \item{permutations, seed}{For the permutation test. The defaults are 9999 and 1.}
}
\value{A fit, whose tables include \code{tests} and \code{variance}.}
\examples{
\dontrun{
water <- data.frame(time = 1981:1986, level = c(2.1, 4.0, 3.8, 2.2, 2.5, 2.3))
cmr_covariate_test(cmr_example("dipper"), "level", design_tables = water, permutations = 99)
}
}
