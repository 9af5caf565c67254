library(testthat)
library(pycauslfusion)

test_check("pycauslfusion")
