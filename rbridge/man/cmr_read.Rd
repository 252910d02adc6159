\name{cmr_read}
\alias{cmr_read}
\alias{cmr_convert}
\title{Read and write capture histories}
\description{Reads or writes histories in any format that cmrcore knows, such as MARK's, POPAN's, CSV and Parquet.}
\usage{
cmr_read(data, ...)

cmr_convert(data, output, ..., to = NULL, lossy = FALSE)
}
\arguments{
  \item{data}{The path of a data file or analysis file, or a data frame. A data frame has a text column \code{ch},
    or has one row per capture with columns \code{id} and \code{date}.}
  \item{...}{Keys of an analysis file's \code{data} block. \code{groups} names a table's group columns, or labels a
    file's count columns: \code{list(sex = c("Male", "Female"))}. Others are \code{covariates}, \code{levels},
    \code{begin_time}, \code{intervals}, \code{select}, \code{columns}, \code{dates} and \code{from} (the format).}
  \item{output}{The file to write.}
  \item{to}{Its format. The default follows its extension.}
  \item{lossy}{Write even if what the format cannot hold changes the likelihood.}
}
\value{
\code{cmr_read} returns a data frame with \code{ch}, \code{freq} (negative if lost on capture) and the variables.
An attribute holds the times and the groups; it survives \code{[}, \code{subset}, \code{transform}, \code{cbind} and
\code{merge}. \code{cmr_convert} returns \code{output}, invisibly.
}
\examples{
\dontrun{
dipper <- cmr_read(cmr_example("dipper"))
cmr_convert(subset(dipper, sex == "Male"), tempfile(fileext = ".parquet"))
}
}
