"""The back end that needs only NumPy and SciPy."""

from __future__ import annotations

from pycausl_fusion._elpd.score import score
from pycausl_fusion._fitting.estimation import fit
from pycausl_fusion._simulation.inversion import simulate


class PythonBackend:
    name = "python"
    simulate = staticmethod(simulate)
    fit = staticmethod(fit)
    score = staticmethod(score)
