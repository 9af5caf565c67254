"""Choosing eta: the ELPD along its path, and for several sources together."""
