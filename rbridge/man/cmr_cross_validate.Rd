\name{cmr_cross_validate}
\alias{cmr_cross_validate}
\title{Compare models by cross-validation}
\description{Scores each model of a fit by how well it predicts the histories of animals that it was not fitted to.}
\usage{
cmr_cross_validate(fit, folds = 5, seed = 1, jobs = NULL)
}
\arguments{
  \item{fit}{A result of \code{\link{cmr_fit}}.}
  \item{folds, seed}{The animals are dealt at random into this many folds.}
  \item{jobs}{The cores to use. The default is all.}
}
\value{A list of class \code{cmr_results}, with the data frames \code{cross_validation} (best first) and \code{notes}.}
\examples{
\dontrun{
cmr_cross_validate(cmr_fit(cmr_read(cmr_example("dipper")), Phi = list(~1, ~sex)))
}
}
