\name{cmr_install}
\alias{cmr_install}
\title{Install the Python package}
\description{
Installs the Python package in the virtual environment \code{r-cmrcore}, under
\code{reticulate::virtualenv_root()}, and compiles it for this machine. Run it again to upgrade.
}
\usage{
cmr_install(source, python = Sys.which(c("python3", "python", "py")), extras = "xlsx")
}
\arguments{
  \item{source}{A checkout of cmrcore, a wheel, or a git URL, which may end in \code{@TAG}. The package is not on
    PyPI, so a bare name is refused.}
  \item{python}{Python 3.11 or later, with a shared library. Of several, the first that works is taken.}
  \item{extras}{The optional parts to install. \code{"xlsx"} reads Excel files.}
}
\details{
This environment is used unless reticulate has been given another, as by \code{RETICULATE_PYTHON} or
\code{reticulate::use_python()}.
}
\value{The path of the environment's Python, invisibly.}
