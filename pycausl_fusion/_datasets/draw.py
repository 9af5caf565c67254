"""Drawing a trial and an external sample from one seed."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pycausl_fusion._backends.python import PythonBackend
from pycausl_fusion._checks import whole_number
from pycausl_fusion._simulation.inputs import SimulationInputs
from pycausl_fusion._simulation.simulator import Simulator


def seeds(seed: int, count: int) -> list[int]:
    """Independent seeds, so that one sample's size never changes another's rows."""
    state = np.random.SeedSequence(whole_number("seed", seed, 0)).generate_state(count, np.uint64)
    return [int(word) for word in state]


def rows(
    simulator: Simulator, size: int, seed: int, given: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Always by the Python engine: a seed must give the same rows with or without R."""
    request = SimulationInputs.of(simulator, size, given, None, seed)
    return request.frame(PythonBackend.simulate(request))
