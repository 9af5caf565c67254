\name{risk}
\alias{risk}
\alias{effect}
\alias{probability}
\alias{compare}
\alias{sensitivity}
\alias{check_fit}
\alias{report}
\title{Question a fusion}
\description{
Each function repeats the result's seeded analysis in Python, and so takes at least as long as
\code{\link{fuse}} did. It may use any column of the data that \code{fuse} was given.
}
\usage{
effect(result, scale = result$scale, by = NULL, level = result$level,
       at = result[["at"]])

probability(result, below = NULL, above = NULL, scale = result$scale,
            at = result[["at"]])

risk(result, bias = NULL, arm = NULL, scale = result$scale,
     level = result$level, at = result[["at"]])

compare(result, methods = NULL, scale = result$scale, by = NULL,
        level = result$level, at = result[["at"]], strata = NULL,
        adjust = NULL, alpha = 0.05, hyperparameters = NULL)

sensitivity(result, scale = result$scale, level = result$level,
            at = result[["at"]], null = NULL, etas = NULL, shifts = NULL,
            arm = NULL, choose_eta = FALSE, source = NULL)

check_fit(result)

report(result, path, title = NULL, scale = result$scale, level = result$level,
       at = result[["at"]], by = NULL, null = NULL, on = NULL, unmatched = NULL)
}
\arguments{
\item{result}{A result of \code{\link{fuse}}.}
\item{scale, by, level, at}{As in \code{\link{fuse}}.}
\item{below, above}{Limits for the effect.}
\item{bias}{Biases of the external data to try, on the link's scale.}
\item{arm}{The external rows that are biased or shifted: \code{"control"}, \code{"treated"} or
  \code{"both"}.}
\item{methods}{Names such as \code{"naive pooling"}, \code{"robust MAP"} or
  \code{"prognostic score"}, or \code{"all"}.}
\item{strata}{Columns that make three or more strata, for the shrinkage estimators.}
\item{adjust}{The covariates of AIPW and the prognostic score, as names or a formula.}
\item{alpha}{The size of test-then-pool's test.}
\item{hyperparameters}{Those of the three priors, as in
  \code{list(tau_scale = 0.5, power_shapes = c(1, 2))}.}
\item{source}{The one of several sources to vary. By default all vary together.}
\item{null}{The value that the interval is compared with. The default is no effect.}
\item{etas, shifts}{Powers, and shifts of the external outcomes, to try.}
\item{choose_eta}{Whether to repeat the search at each shift.}
\item{path, title}{The HTML file to write, and its heading.}
\item{on}{The columns of the balance table.}
\item{unmatched}{The external rows before matching, to show balance before and after.}
}
\value{
\code{probability} gives a number. The others give data frames, and \code{plot} draws those of
\code{risk}, \code{compare} and \code{sensitivity}.
\item{effect}{\code{estimate}, \code{sd}, \code{lower} and \code{upper}.}
\item{risk}{For each \code{bias}: the mean \code{eta}, the \code{mse_ratio} to the trial alone,
  \code{coverage} and \code{type_1_error}.}
\item{compare}{The effect by each method, with its \code{relative_width} and a \code{note}.}
\item{sensitivity}{The effect along \code{eta} and along \code{shift}. The attribute
  \code{tipping_points} lists where the conclusion changes.}
\item{check_fit}{A row for each check of the model on the trial and on each external source that has
  rows, with a logical \code{ok} and any \code{advice}.}
\item{report}{The effect on the page, invisibly.}
}
