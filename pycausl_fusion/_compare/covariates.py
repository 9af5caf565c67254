"""The baseline terms that AIPW and the prognostic score adjust for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._data import columns
from pycausl_fusion._distributions.families.categorical import Levelled
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._formula import model_matrix
from pycausl_fusion._formula.formula import Formula
from pycausl_fusion._model.sample import Sample


def baseline(samples: Sequence[Sample], adjust: Formula | None) -> list[Array]:
    """Terms × rows for each sample, coded as the first is. Some terms may be redundant."""
    if adjust is None:
        return list(map(_modelled, samples))
    states: model_matrix.States = {}
    matrices = []
    for sample in samples:
        known = sample.columns()
        values = {
            n: known[n] if n in known else _extra(n, sample, samples[0]) for n in adjust.columns
        }
        matrices.append(
            model_matrix.build(adjust, values, sample.size, states, sample.source).matrix
        )
    return matrices


def _modelled(sample: Sample) -> Array:
    """The model's terms and covariates. An offset is not among them: treatment may change it."""
    coding, chunks = sample.coding, list(sample.chunks())
    parts = [sample.outcome_design(arm).matrix for arm in coding.arms.codes]
    for i, treated in enumerate(coding.with_treatment[1:], start=1):
        matrix = np.hstack([chunk.designs[i].matrix for chunk in chunks])
        parts.append(matrix[~np.array(treated, dtype=bool)])
    for i, margin in enumerate(coding.layout.margins[1:], start=1):
        z = np.concatenate([chunk.responses[i] for chunk in chunks])
        levels = np.arange(len(coding.types[margin.name].levels))
        parts.append(z == levels[:, None] if isinstance(margin.family, Levelled) else z)
    return np.vstack(parts)


def _extra(name: str, sample: Sample, trial: Sample) -> columns.Column:
    series = _checks.column(sample.frame, name, sample.source)
    absent = columns.absent(series, sample.source)
    if absent.any():
        raise InputError(
            f"adjust uses column {name!r}, which is missing in {absent.sum():,} row(s) of the "
            f"{sample.source}, first row {listed(series.index[absent][:1])}. Fill it or leave it "
            "out."
        )
    return columns.read(series, columns.learn_type(trial.frame[name], trial.source), sample.source)
