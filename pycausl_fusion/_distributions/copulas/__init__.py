"""Dependence between the outcome and the covariates."""
