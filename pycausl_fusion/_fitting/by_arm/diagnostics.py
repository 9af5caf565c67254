"""Warnings about an arm's regression."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pycausl_fusion._distributions.families.numeric import Binomial
from pycausl_fusion._fitting.by_arm.intervals import reach
from pycausl_fusion._fitting.by_arm.patients import Patients
from pycausl_fusion._fitting.by_arm.regression import PER_TERM, Fitted
from pycausl_fusion._mends import argument
from pycausl_fusion._model.sample import EXTERNAL, Sample

_FEWEST_PATIENTS = 15
_SHORT = 0.75  # a share of an interval of the hazard


def unusable(sample: Sample, arm: int) -> str:
    rows, name = Patients.of(sample), sample.coding.structure.response
    count, where = int(np.sum(rows.arms == arm)), _arm(sample, arm)
    if count <= rows.modifiers.shape[1]:
        return (
            f"The {where} has only {count} row(s), too few for a mean and a variance of its own. "
            "Give it more rows, or leave out " + argument("by_arm") + "."
        )
    return (
        f"In the {where}, the mean of {name!r} is outside what the {rows.layout.link} link allows, "
        "overall or in a subgroup of the effect modifiers. Check the values, or choose another "
        "family with " + argument("families", {name: ...}) + "."
    )


def about_arms(sample: Sample, fits: Sequence[Fitted | None]) -> Iterator[str]:
    rows = Patients.of(sample)
    for arm, fit in enumerate(fits):
        if fit is not None:
            yield from _about_terms(sample, arm, fit)
            yield from _about_follow_up(sample, arm)
        elif (rows.arms == arm).any():
            yield unusable(sample, arm) + " Nothing is borrowed from that arm."


def _arm(sample: Sample, arm: int) -> str:
    return f"{sample.coding.arms.names[arm]} arm of the {sample.source}"


def _about_terms(sample: Sample, arm: int, fit: Fitted) -> Iterator[str]:
    rows, where = Patients.of(sample), _arm(sample, arm)
    outcome = sample.coding.layout.margins[0]
    counted = sample.coding.has_events
    count, terms = int(np.sum(rows.arms == arm)), rows.adjusted.shape[1] - fit.unknown
    if fit.empty and not sample.coding.levels:  # an arm may well lack a level
        yield (
            f"The {where} has no events, or only events, overall or in one subgroup or interval of "
            "follow-up. Half an event is added there, so the estimate is finite but rough."
            if counted
            else f"In the {where}, {outcome.name!r} does not vary about its regression, so the "
            f"variance of {outcome.name!r} in all of the {sample.source} stands in for the arm's."
        )
    if fit.shrunk:
        what = "patients with an event" if counted else "patients"
        what = "patients with the rarer outcome" if isinstance(outcome.family, Binomial) else what
        what += " once it is weighted to the trial's patients" * (sample.source == EXTERNAL)
        yield (
            f"The {where} is too small for {terms} adjusted term(s): it has the equivalent of "
            f"{fit.information:.0f} {what}, and each term needs {PER_TERM}. Its slopes are shrunk "
            "towards zero, which keeps the estimate stable. List fewer terms in "
            + argument("adjust")
            + "."
        )
    elif fit.separated:
        yield (
            f"In the {where}, an adjusted term predicts the outcome perfectly, as when a level has "
            "no events, so a weak prior keeps its slope finite. Merging rare levels would avoid it."
        )
    if fit.unknown and sample.source != EXTERNAL:
        yield (
            f"The {where} is too small for its terms: {fit.unknown} adjusted term(s) do not vary "
            "in it, as when a level is absent. Patients with that level are taken to be like the "
            "arm's others. Merging rare levels would avoid that."
        )
    if count < _FEWEST_PATIENTS and not fit.shrunk:
        yield (
            f"The {where} has only {count} patients, so its own variance is poorly known and the "
            "interval may be too narrow."
        )


def _about_follow_up(sample: Sample, arm: int) -> Iterator[str]:
    rows = Patients.of(sample)
    if (edges := rows.layout.edges) is None or sample.source != EXTERNAL:
        return
    own = rows.arms == arm
    start, stop, last = reach(rows.outcome[own], rows.weights[own], edges, rows.rows(own).entry)
    if last < start + _SHORT * (stop - start):
        yield (
            f"Most follow-up in the {_arm(sample, arm)} ends by {last:.4g}, so its hazard is "
            f"assumed to stay constant from {start:.4g} to {stop:.4g}. If it changes in that "
            "time, the effect is biased. Use an earlier " + argument("horizon") + "."
        )
