"""Imputing a trial and any number of external sources."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pycausl_fusion._fusion.options import Options
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._posterior.source import about, naming
from pycausl_fusion._prepare.imputation.imputation import complete


def complete_each(
    model: FrugalModel,
    trials: list[Any],
    externals: Mapping[str | None, list[Any]],
    options: Options,
) -> tuple[list[Any], dict[str | None, list[Any]], list[str], list[str]]:
    """Each source is imputed on its own, just as if it were the only one."""
    if None in externals:
        trials, sets, notes, doubts = complete(model, trials, externals[None], options)
        return trials, {None: sets}, notes, doubts
    if (given := max(map(len, [trials, *externals.values()]))) > 1:
        options = replace(options, imputations=given)
    done, _, notes, doubts = complete(model, trials, [], options)
    found, nothing = {}, complete(model, [], [], options)[2]
    for name, sets in externals.items():
        with naming(name):
            _, found[name], more, worries = complete(model, trials, sets, options)
        notes += about(name, (note for note in more if note not in [*notes, *nothing]))
        doubts += about(name, (doubt for doubt in worries if doubt not in doubts))
    return done, found, [note for note in notes if note not in nothing] or nothing, doubts
