"""The advice to use the default prior, which a fit with no finite maximum is the first to give."""

from __future__ import annotations

from pycausl_fusion._mends import phrase

DEFAULT_SD = 10.0
_ELSEWHERE = {"shell": "--prior normal", "r": f"prior = c(sd = {DEFAULT_SD:g})"}
A_PRIOR = phrase("a NormalPrior", **_ELSEWHERE)
PRIOR_ARGUMENT = phrase("prior=NormalPrior()", **_ELSEWHERE)
