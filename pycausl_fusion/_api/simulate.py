"""`simulate`: data from a frugal model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pycausl_fusion import _progress
from pycausl_fusion._backends import choice
from pycausl_fusion._simulation.inputs import SimulationInputs
from pycausl_fusion._simulation.simulator import Simulator


def simulate(
    simulator: Simulator,
    n: int | None = None,
    *,
    given: pd.DataFrame | None = None,
    do: Mapping[str, Any] | None = None,
    seed: int = 0,
    backend: str | None = None,
) -> pd.DataFrame:
    """Draw rows from a frugal model.

    The frame's ``attrs`` hold ``backend`` and ``backend_reason``. The two back ends draw from
    the same distribution but not the same numbers, so name one where a seed must give the same
    data on every machine.

    Args:
        simulator: The model with its parameters.
        n: The number of rows; leave it out with ``given``.
        given: Real columns to simulate the rest around (a plasmode). They come back unchanged.
        do: Interventions, such as ``{"T": 1}``: one value, or one for each row.
        seed: The same seed and back end give the same rows.
        backend: ``"auto"``, ``"python"`` or ``"r"``. The default is the environment variable
            ``PYCAUSL_FUSION_BACKEND``, or else ``"auto"``.
    """
    request = SimulationInputs.of(simulator, n, given, do, seed)
    with _progress.steps("simulating"):
        engine, reason = choice.for_simulation(backend, request)
        frame = request.frame(engine.simulate(request))
    frame.attrs.update(backend=engine.name, backend_reason=reason)
    return frame
