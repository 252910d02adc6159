\name{summary.cmr_results}
\alias{summary.cmr_results}
\alias{print.cmr_results}
\alias{print.cmr_summary}
\alias{plot.cmr_results}
\title{Print and plot results}
\description{
\code{print} shows the ranking, the tests and the warnings, and \code{summary} adds one model's estimates.
\code{plot} draws estimates over time by group and state, with their intervals, and leaves out those that are confounded.
Ages and cohorts share their group's colour.
}
\usage{
\method{print}{cmr_results}(x, ...)

\method{summary}{cmr_results}(object, model = NULL, ...)

\method{print}{cmr_summary}(x, digits = 4, rows = 40, ...)

\method{plot}{cmr_results}(x, parameter = NULL, ..., model = NULL, legend = "topright")
}
\arguments{
  \item{x, object}{Results, or their summary. \code{plot} takes those of \code{\link{cmr_fit}} or \code{\link{cmr_jolly}}.}
  \item{model}{A model's name, or for a fit its rank. The default is the first.}
  \item{digits, rows}{The decimal places, and the most rows of a table, to print.}
  \item{parameter}{A parameter, or a derived quantity such as \code{"N_t"}. The default is survival.}
  \item{legend}{Where to put the legend, or \code{NULL} for none.}
  \item{...}{For \code{print}, \code{digits} and \code{rows}. For \code{plot}, graphical parameters.}
}
\value{\code{summary} returns a list of data frames. \code{plot} returns the rows that it drew, invisibly.}
\examples{
\dontrun{
fit <- cmr_fit(cmr_example("dipper"), only = "Phi(~time)p(~1)")
summary(fit)
plot(fit, "Phi", ylim = c(0, 1))
}
}
