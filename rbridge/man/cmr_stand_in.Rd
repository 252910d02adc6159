\name{cmr_stand_in}
\alias{cmr_stand_in}
\title{Run RMark on cmrcore}
\description{
Makes \pkg{RMark} hand its models to cmrcore in place of Program MARK, in this R process and those that it starts.
Call it before \code{library(RMark)}; the rest of the script stays as it is.
}
\usage{
cmr_stand_in(on = TRUE)
}
\arguments{
  \item{on}{\code{FALSE} goes back to MARK, if that is installed.}
}
\details{
A program called \code{mark} is written into the session's temporary folder, which is put first on the \code{PATH}.
Nothing outlasts the session. Each listing says at its top that cmrcore wrote it.
}
\value{Whether the stand-in was on before the call, invisibly.}
\examples{
\dontrun{
cmr_stand_in()
system2("mark", "-v", stdout = TRUE)
cmr_stand_in(FALSE)
}
}
