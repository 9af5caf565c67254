\name{summary.pycausl_fusion}
\alias{summary.pycausl_fusion}
\alias{print.pycausl_fusion}
\alias{plot.pycausl_fusion}
\alias{coef.pycausl_fusion}
\alias{confint.pycausl_fusion}
\alias{as.data.frame.pycausl_fusion}
\alias{tidy.pycausl_fusion}
\alias{tidy}
\title{Print, summarise and plot a fusion}
\description{
\code{print} shows the whole analysis with its diagnostics. \code{plot} draws the ELPD and the effect
along \eqn{\eta}. \code{tidy} works with or without broom.
}
\usage{
\method{print}{pycausl_fusion}(x, digits = 4, ...)
\method{summary}{pycausl_fusion}(object, ...)
\method{plot}{pycausl_fusion}(x, ...)
\method{coef}{pycausl_fusion}(object, ...)
\method{confint}{pycausl_fusion}(object, parm = NULL, level = object$level, ...)
\method{as.data.frame}{pycausl_fusion}(x, ...)
\method{tidy}{pycausl_fusion}(x, conf.level = x$level, ...)
tidy(x, ...)
}
\arguments{
\item{x, object}{A result of \code{\link{fuse}}.}
\item{digits}{Significant digits in a table of groups.}
\item{parm}{\code{"effect"}, or names or positions in \code{coef(object)}. The default is the effect
  and then every parameter, as in \code{tidy}.}
\item{level, conf.level}{The probability of the credible intervals.}
\item{...}{For \code{plot}, graphical parameters.}
}
\value{
\code{coef} gives a named vector of the parameters. The others give data frames:
\item{summary}{The fused and trial-only effects. It prints with the worst case and any warnings.}
\item{as.data.frame}{The fused effect.}
\item{confint}{Lower and upper limits.}
\item{tidy}{\code{term}, \code{estimate}, \code{std.error}, \code{conf.low} and \code{conf.high}, of
  the effect and then each parameter. \code{max_bias} and \code{max_type_1_error} bound only the
  effect's interval.}
}
