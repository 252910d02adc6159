\name{cmr_collect}
\alias{cmr_collect}
\title{Rank and average separate fits}
\description{Joins fits of the same data into one, like \pkg{RMark}'s \code{collect.models}. No model is searched for again.}
\usage{
cmr_collect(..., jobs = NULL)
}
\arguments{
  \item{...}{Results of \code{\link{cmr_fit}}, or one list of them. An argument's name becomes that of its model, or
    goes before those of its several models.}
  \item{jobs}{The cores to use. The default is all.}
}
\details{
The criterion and the intervals are those of the first fit. A model that several fits hold is taken once. Fits whose
likelihoods cannot be compared are refused, as are fits with different values of c-hat.

Fits may differ in \code{mixtures}, or be forms of one likelihood, as Pradel's are. Then only what all of them estimate
is averaged, and the result cannot be updated or predicted from.
}
\value{A \code{cmr_fit} of all the models, without the fits' own \code{tests}.}
\examples{
\dontrun{
dipper <- cmr_read(cmr_example("dipper"))
cmr_collect(constant = cmr_fit(dipper), by_sex = cmr_fit(dipper, Phi = ~sex))
}
}
