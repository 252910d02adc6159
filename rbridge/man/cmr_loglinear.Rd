\name{cmr_loglinear}
\alias{cmr_loglinear}
\alias{cmr_return_rates}
\alias{coef.cmr_results}
\alias{logLik.cmr_results}
\alias{vcov.cmr_results}
\title{Log-linear models and return rates}
\description{
\code{cmr_loglinear} fits Cormack's log-linear models of an open population, as POPAN's TEST paragraph does.
\code{cmr_return_rates} gives the share of releases seen again, which confounds survival with capture.
}
\usage{
cmr_loglinear(data, ..., constant_p = FALSE, bounded = TRUE, trap = FALSE, omit = NULL)

cmr_return_rates(data, ...)
}
\arguments{
  \item{data, ...}{As in \code{\link{cmr_read}}.}
  \item{constant_p}{One capture probability for all occasions.}
  \item{bounded}{Hold at 0 the terms that would mean negative births or survival above 1.}
  \item{trap}{Add a term for capture on successive occasions, and test it.}
  \item{omit}{Histories to leave out, as text; \code{"singles"} stands for all those with one capture.}
}
\value{
A list of class \code{cmr_results}. That of \code{cmr_loglinear} has the data frames \code{models}, \code{beta},
\code{jolly}, \code{tests} and \code{histories}; that of \code{cmr_return_rates}, \code{returns} and \code{tests}.
\code{coef} gives the log-linear terms, each after its group if there are several, and \code{vcov} their covariances.
\code{logLik}, \code{AIC} and \code{BIC} are those of the Poisson model: compare them only between log-linear fits to the same histories.
}
\examples{
\dontrun{
animals <- cmr_simulate(family = "popan", occasions = 5, seed = 1,
                        truth = list(Phi = 0.7, p = 0.5, pent = 0.15, N = 800))
cmr_loglinear(animals, trap = TRUE)
cmr_return_rates(animals)
}
}
