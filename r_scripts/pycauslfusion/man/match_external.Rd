\name{match_external}
\alias{match_external}
\alias{weigh_external}
\title{Match or weigh external rows to a trial}
\description{Make the external rows resemble the trial's at baseline. No trial row is removed.}
\usage{
match_external(trial, external, on = NULL, k = 1, method = "propensity",
               formula = NULL, caliper = NULL, exact = NULL, threshold = 0.1,
               seed = 0, python = Sys.getenv("PYCAUSL_FUSION_PYTHON"))

weigh_external(trial, external, on = NULL, method = "entropy", formula = NULL,
               name = "weight", threshold = 0.1,
               python = Sys.getenv("PYCAUSL_FUSION_PYTHON"))
}
\arguments{
\item{trial, external}{Data frames, or lists of imputed ones.}
\item{on}{Baseline columns, as names or a formula. Never include the outcome.}
\item{k}{The number of external rows for each trial row.}
\item{method}{\code{"propensity"} or \code{"mahalanobis"} for matching; \code{"entropy"} or
  \code{"propensity"} for weighing.}
\item{formula}{The terms to balance, as in \code{~ age + I(age^2)}. The default is \code{on}.}
\item{caliper}{The largest distance in a pair: in standard deviations of the log odds, or as a
  Mahalanobis distance.}
\item{exact}{Columns that must be equal within a pair.}
\item{threshold}{The largest standardised difference that counts as balanced.}
\item{seed}{Breaks ties between external rows.}
\item{name}{The name of the new column of weights.}
\item{python}{The Python to run: see \code{\link{setup_python}}.}
}
\value{
The matched external rows; or the rows with a column \code{weight}, for
\code{fuse(weights = "weight")}, and an attribute \code{effective_size}. Imputed sets give a list.
The attribute \code{balance} is a data frame of standardised differences \code{before} and
\code{after}, which \code{plot} draws.
}
\examples{
\donttest{
set.seed(1)
trial <- data.frame(age = rnorm(100, 60, 8))
weighted <- weigh_external(trial, data.frame(age = rnorm(500, 64, 10)), ~ age)
attr(weighted, "balance")
}
}
