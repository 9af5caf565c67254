"""Ranking variables as predictors and as effect modifiers."""
