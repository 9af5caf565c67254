"""What a back end does."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

from pycausl_fusion._data.columns import Column
from pycausl_fusion._elpd.estimate import Elpd
from pycausl_fusion._elpd.score import Blocks, Efficiency
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.identifiability import Identification
from pycausl_fusion._simulation.inputs import SimulationInputs


class Backend(Protocol):
    name: str

    def simulate(self, request: SimulationInputs) -> Mapping[str, Column]:
        """Every column of the request, hidden ones included."""

    def fit(self, identified: Identification) -> Estimate:
        """Maximum likelihood for one source."""

    def score(
        self, blocks: Blocks, rows: int, draws: int, criterion: str, efficiency: Efficiency | None
    ) -> Elpd:
        """PSIS-LOO or WAIC of a log-likelihood matrix that arrives in blocks of rows."""
