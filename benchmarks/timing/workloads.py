"""The work that is timed. Each function makes its data, and returns the call to measure.

The release runs these too, so they use public names only.
"""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable
from typing import Any

import pandas as pd

import pycausl_fusion as pf

Work = Callable[[], object]
COLUMNS = ["age", "albumin", "creatinine", "ldl", "hdl", "heart_failure"]
COLUMNS += ["hba1c", "revascularisation", "insulin", "sglt2i"]


def paper(criterion: str = "loo", backend: str = "python", path: bool = True, **rows: Any) -> Work:
    model, frames = pf.datasets.paper_model(), pf.datasets.paper(**rows)

    def work() -> object:
        result = pf.fuse(model, *frames, criterion=criterion, backend=backend)
        return result.path if path else result

    return work


def first_call(backend: str) -> Work:
    """In a new process, so that it includes the import and the start of R."""
    code = "import pycausl_fusion as pf; d = pf.datasets\n"
    code += f"pf.fuse(d.paper_model(), *d.paper(), backend={backend!r}).path"
    return lambda: subprocess.run([sys.executable, "-P", "-c", code], check=True)


def pioneer(outcome: str = "mace", criterion: str = "loo", **options: Any) -> Work:
    """`options` go to the model."""
    frames: list[pd.DataFrame] = [
        pf.datasets.simulated_pioneer(seed, n_claims=1000, event_times=True)[0] for seed in (0, 1)
    ]
    model = pf.FrugalModel(f"{outcome} ~ semaglutide", "semaglutide", **options)
    return lambda: pf.fuse(model, *frames, criterion=criterion, backend="python").path


def table1(replicates: int, jobs: int) -> Work:
    scenarios = pf.scenarios.paper()
    return lambda: pf.study(scenarios, replicates, jobs=jobs).table()
