"""The power posterior at a given eta: normal, Laplace or MCMC."""
