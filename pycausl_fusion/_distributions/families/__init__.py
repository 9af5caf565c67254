"""Distributions for the outcome and the covariates."""
