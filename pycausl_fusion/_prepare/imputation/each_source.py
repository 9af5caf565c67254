"""Imputing a trial and any number of external sources, for `fuse`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pycausl_fusion._fusion.options import Options
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._model.sample import EXTERNAL, TRIAL
from pycausl_fusion._posterior.source import about, naming
from pycausl_fusion._prepare.imputation.imputation import Incomplete


def complete_each(
    model: FrugalModel,
    trials: list[Any],
    externals: Mapping[str | None, list[Any]],
    options: Options,
) -> tuple[list[Any], dict[str | None, list[Any]], list[str], list[str]]:
    """Each source's complete sets, lines for the summary, and warnings.

    Each is imputed just as if it were the only one. A list of a user's own sets keeps its length,
    and whatever they still lack is imputed once.
    """
    given = max(map(len, [trials, *externals.values()]))
    count = given if given > 1 else options.imputations
    coding: Coding | None = None
    notes, warnings = [], []

    def completed(sets: list[Any], role: str, name: str | None = None) -> list[Any]:
        nonlocal coding
        done: list[Any] = []
        for number, frame in enumerate(sets):
            if role == EXTERNAL and not isinstance(frame, pd.DataFrame):
                done.append(frame)
                continue
            weights = options.weights if role == EXTERNAL else None
            source = Incomplete(model, frame, role, weights=weights)
            coding = coding or source.learn()
            if not source.missing:
                done.append(frame)
                continue
            done += source.sets(coding, [number] if len(sets) > 1 else range(count), options.seed)
            notes.extend(about(name, [source.note(count)]))
            warnings.extend(about(name, source.warnings()))
        return done

    trials, externals_by_name = completed(trials, TRIAL), {}
    for name, sets in externals.items():
        with naming(name):
            externals_by_name[name] = completed(sets, EXTERNAL, name)
    lines = list(dict.fromkeys(notes)) or ["nothing to impute"]
    return trials, externals_by_name, lines, list(dict.fromkeys(warnings))
