"""The three operations in R."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from pycausl_fusion._backends.r import fitting, scoring, simulation
from pycausl_fusion._data.columns import Column
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.identifiability import Identification
from pycausl_fusion._simulation.inputs import SimulationInputs


@dataclass(eq=False)
class RBackend:
    """It keeps what was run while it was being chosen, so that nothing runs twice."""

    fits: list[tuple[Identification, Estimate]] = field(default_factory=list)
    drawn: tuple[SimulationInputs, Mapping[str, Column]] | None = None
    name: str = "r"

    score = staticmethod(scoring.score)

    def fit(self, identified: Identification) -> Estimate:
        return next((fit for s, fit in self.fits if s is identified), None) or fitting.fit(
            identified
        )

    def simulate(self, request: SimulationInputs) -> Mapping[str, Column]:
        if self.drawn is not None and self.drawn[0] is request:
            return self.drawn[1]
        return simulation.simulate(request)
