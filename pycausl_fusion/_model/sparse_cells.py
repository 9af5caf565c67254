"""Levels and intervals with no events, and the weak prior that keeps their coefficients finite.

Real trials have a site with three patients, or a last interval with no event. Such a coefficient
has no finite maximum, and would take the effect's interval with it. Where no cell is empty there
is no prior, and the fit is plain maximum likelihood.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion._autodiff import Array
from pycausl_fusion._data.columns import Factor, label
from pycausl_fusion._distributions.families.numeric import Binomial
from pycausl_fusion._distributions.families.survival import cuts_of
from pycausl_fusion._errors import listed
from pycausl_fusion._model.sample import Sample

_NORMAL_SCORE_SD = 2.0  # for a level against the reference
_LOG_HAZARD_SD = 2.5


class Ridge(NamedTuple):
    precision: Array  # of a normal prior about 0, for each parameter
    warnings: tuple[str, ...]


def ridge(sample: Sample) -> Ridge:
    return sample.once(_ridge)


def _ridge(sample: Sample) -> Ridge:
    coding, layout = sample.coding, sample.coding.layout
    outcome, precision, warnings = layout.margins[0], np.zeros(layout.size), []
    counted = outcome.family.discrete or coding.follow_up is not None
    if layout.by_arm or not (outcome.steps or (coding.adjustment is not None and counted)):
        return Ridge(precision, ())
    y, weights = sample.outcome, sample.row_weights
    if outcome.steps:
        edges = np.array([0.0, *cuts_of(outcome.family)])
        interval = np.searchsorted(edges, np.abs(y)) - 1
        events = np.bincount(interval, weights * (y > 0), len(edges))
        if empty := np.flatnonzero(events[: interval.max() + 1] == 0).tolist():
            for k in empty if empty[0] else range(1, len(edges)):
                precision[layout.predictors[outcome.steps[k - 1]].at] = _LOG_HAZARD_SD**-2
            warnings.append(
                f"The {sample.source} has no event in the interval(s) of {outcome.name!r} that "
                f"begin at {', '.join(f'{edges[k]:.4g}' for k in empty)}, so a weak prior keeps "
                "the hazard there above zero. Fewer cuts would avoid that."
            )
    if coding.adjustment is not None and counted:
        cells = dict(_one_sided(sample, y > 0, isinstance(outcome.family, Binomial)))
        if cells:
            places = np.flatnonzero(layout.is_adjust)
            uses = next(sample.chunks()).designs[-1].uses
            sparse = np.array([not used.isdisjoint(cells.values()) for used in uses])
            precision[places[sparse]] = (_NORMAL_SCORE_SD * coding.adjustment.scales[sparse]) ** -2
            warnings.append(
                f"In the {sample.source}, the rows with {listed(cells)} have no event, or only "
                "events, so a weak prior keeps that adjustment finite. Merging rare levels would "
                "avoid that."
            )
    return Ridge(precision, tuple(warnings))


def _one_sided(sample: Sample, event: NDArray[np.bool_], binary: bool) -> Iterator[tuple[str, str]]:
    """Each such level of a factor or of a two-valued term, and its column."""
    coding, weights, values = sample.coding, sample.row_weights, sample.columns()
    assert coding.structure.adjust is not None
    for variable in coding.structure.adjust.variables:
        value = variable.evaluate(values, coding.states, sample.source)
        if isinstance(value, Factor):
            codes, levels = value.codes, value.levels
        elif value.ndim == 1 and np.isin(value, ends := (value.min(), value.max())).all():
            codes, levels = (value > ends[0]).astype(np.intp), tuple(map(label, ends))
        else:
            continue
        yes, no = (np.bincount(codes, weights * side) > 0 for side in (event, ~event))
        if np.sum(yes | no) > 1:
            for k in np.flatnonzero((yes != no) if binary else (no & ~yes)):
                yield f"{variable.label} = {levels[k]}", variable.columns[0]
