\name{setup_python}
\alias{setup_python}
\title{Find or install the Python side}
\description{Checks that a Python has the package pycausl_fusion, or installs it in a virtual environment.}
\usage{
setup_python(python = Sys.getenv("PYCAUSL_FUSION_PYTHON"), install = NULL,
             folder = file.path(tools::R_user_dir("pycauslfusion"), "venv"))
}
\arguments{
\item{python}{The path of a Python, 3.11 or later.}
\item{install}{What pip is to install: a clone's folder, a wheel, or \code{"git+"} and the
  repository's URL. pip downloads its dependencies.}
\item{folder}{Where \code{install} makes the virtual environment.}
}
\details{
A Python that is named or installed here is remembered for later sessions, in the file
\code{python} under \code{tools::R_user_dir("pycauslfusion", "config")}.

Every function uses its \code{python} argument; else the environment variable
\code{PYCAUSL_FUSION_PYTHON}; else the remembered Python; else the one on the \code{PATH}.
}
\value{The path of the Python, invisibly.}
\examples{
\dontrun{
setup_python()
setup_python(".venv/bin/python")
setup_python(install = "path/to/pycausl_fusion")
}
}
