\name{coef.cmr_fit}
\alias{coef.cmr_fit}
\alias{vcov.cmr_fit}
\alias{confint.cmr_fit}
\alias{logLik.cmr_fit}
\alias{AIC.cmr_fit}
\alias{BIC.cmr_fit}
\alias{nobs.cmr_fit}
\alias{tidy.cmr_fit}
\alias{glance.cmr_fit}
\title{The parts of a fit}
\description{Coefficients and measures of fit for one model. Python is needed only for intervals at a new level,
and to check that several fits can be compared.}
\usage{
\method{coef}{cmr_fit}(object, model = NULL, ...)

\method{vcov}{cmr_fit}(object, model = NULL, ..., table = c("beta", "real", "derived"))

\method{confint}{cmr_fit}(object, parm, level = attr(object, "analysis")$ci$level, ...,
        model = NULL)

\method{logLik}{cmr_fit}(object, model = NULL, ...)

\method{AIC}{cmr_fit}(object, ..., k = 2, model = NULL)

\method{BIC}{cmr_fit}(object, ..., model = NULL)

\method{nobs}{cmr_fit}(object, ...)

\method{tidy}{cmr_fit}(x, conf.int = FALSE, conf.level = attr(x, "analysis")$ci$level, ...,
     model = NULL)

\method{glance}{cmr_fit}(x, ..., model = NULL)
}
\arguments{
  \item{object, x}{A result of \code{\link{cmr_fit}}.}
  \item{model}{A model's name, or its row in \code{object$models}. The default is the best.}
  \item{table}{The estimates whose covariances are wanted. Those of \code{real} and \code{derived} are named by
    the table's \code{index}.}
  \item{parm}{The names or positions of some coefficients.}
  \item{level, conf.level}{The confidence level. The default is the fit's. The method is always the fit's.}
  \item{k}{The penalty for each parameter.}
  \item{conf.int}{Whether to include the intervals.}
  \item{...}{For \code{AIC} and \code{BIC}, more fits. There is a warning if their likelihoods cannot be
    compared. Otherwise unused.}
}
\value{
Coefficients are named like \code{Phi:(Intercept)}. One that is confounded or on the boundary has no variance.
\code{logLik} and \code{AIC} count the identifiable parameters and ignore c-hat; \code{object$models} has the other
criteria. \code{nobs} is the effective sample size. \code{tidy} and \code{glance}, for \pkg{broom}, return data frames.
}
\examples{
\dontrun{
fit <- cmr_fit(cmr_example("dipper"), only = "Phi(~flood)p(~1)")
cbind(coef(fit), confint(fit))
}
}
