\name{cmr_gof}
\alias{cmr_gof}
\title{Test the fit of the time-dependent model}
\description{
The tests of programs RELEASE and U-CARE, by component and summed; the test of equal catchability; or your own tables.
}
\usage{
cmr_gof(data, ..., method = NULL, permutations = 1999, seed = 1)
}
\arguments{
  \item{data}{As in \code{\link{cmr_read}}.}
  \item{...}{As in \code{\link{cmr_read}}, and those under Details.}
  \item{method}{\code{"release"}, \code{"fisher"}, \code{"g"}, \code{"ucare"} or \code{"catchability"}. The default is
    the first, unless the data have states or their file says FPOOL.}
  \item{permutations, seed}{For the random tables behind \code{p_exact}.}
}
\details{
\describe{
  \item{\code{without}}{Tests to leave out, such as \code{"3.SR"}.}
  \item{\code{by}}{\code{"cohort"} tests each cohort apart; \code{"history"} gives TEST 3 a row for each earlier history.}
  \item{\code{span}}{Two times. Adds Leslie's test of the animals known to be alive between them.}
  \item{\code{rows}, \code{columns}}{Expressions that sort the animals at each occasion into your own table.}
  \item{\code{count}}{Named conditions, whose animals are counted: \code{list(new = ~ caught & !caught_before)}.}
  \item{\code{where}}{The animals that enter your table and counts.}
}
}
\value{
A list of class \code{cmr_results}, with the data frames \code{gof}, \code{gof_tables} and \code{notes}, and where they
apply \code{catchability} and \code{counts}.
}
\examples{
\dontrun{
cmr_gof(cmr_example("dipper"), method = "fisher")
}
}
