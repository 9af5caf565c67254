"""Warnings that a source's event times may not mean what the model takes them to."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array
from pycausl_fusion._data import event_times
from pycausl_fusion._data.columns import as_numbers
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._mends import argument
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._model.sample import EXTERNAL, Sample

_UNSEEN = 0.1  # the share of the horizon that may pass before anyone is at risk
_FEWEST = 40  # rows, to judge a source's coding by


def about_rows(sample: Sample) -> Iterator[str]:
    if sample.source != EXTERNAL:
        yield from about_name(sample.coding)
    if sample.entry is not None:
        yield from _about_entry(sample, sample.entry)


def about_name(coding: Coding) -> Iterator[str]:
    surv, name = coding.structure.surv, coding.structure.event_column
    said = surv is None or coding.model.event is not None or surv.status.is_call
    if not said and event_times.suggests_censoring(name):
        event = coding.types[name].event_levels[0]
        yield (
            f"Column {name!r} is named as if it marked censoring, but {event} in it is read as an "
            "event. If it does mark censoring, the effect is wrong: give "
            + argument("event", int(event) - 1)
            + ". Otherwise "
            + argument("event", int(event))
            + " silences this."
        )


def _about_entry(sample: Sample, entry: Array) -> Iterator[str]:
    coding, arms, layout = sample.coding, sample.treatment, sample.coding.layout.by_arm
    first = max(entry[arms == arm].min() for arm in np.unique(arms))
    horizon, where = coding.horizon or 0.0, f"In an arm of the {sample.source}"
    if layout is not None and layout.edges is not None and first >= layout.edges[1]:
        raise InputError(
            f"{where}, nobody is at risk before {first:.4g}, so its hazard until then cannot be "
            "estimated. Count time from a later origin, or leave out " + argument("by_arm") + "."
        )
    if first > _UNSEEN * horizon and sample.source != EXTERNAL:
        yield (
            f"{where}, nobody is at risk before {first:.4g}. Risks and restricted means count from "
            "time 0, so they rest on a guess of what happened until then. Count time from a later "
            "origin, or use a hazard ratio."
        )


def about_third_status(coding: Coding, scale: str) -> list[str]:
    """ADaM's positive values are all reasons for censoring."""
    if coding.follow_up is None or coding.model.competing is not None:
        return []
    kind = coding.types[name := coding.structure.event_column]
    others = kind.levels[: -kind.events]
    if len(others) < 2 or kind.event_levels == ("0",) or not scale.startswith(("risk", "odds")):
        return []
    return [
        f"Column {name!r} has {listed(others)} beside the event, and all count as censoring. If "
        "one is a competing event, such as death, these risks are too high: name it with "
        + argument("competing")
        + ". An empty list there silences this."
    ]


def about_sources(trial: Sample, external: Sample) -> Iterator[str]:
    coding = trial.coding
    if coding.follow_up is None:
        return
    if _look_opposite(trial, external):
        yield (
            f"Column {coding.structure.event_column!r} looks to be coded the other way round in "
            "the external data: its events fall where the trial's censored times do. Check which "
            "value marks an event in each source, and recode one."
        )
    if coding.model.by_arm and bool(len(trial.visit_times)) != bool(len(external.visit_times)):
        heaped, exact = ("trial", EXTERNAL)[:: 1 if len(trial.visit_times) else -1]
        yield (
            f"Event times fall on scheduled visits in the {heaped}, but not in the {exact}. An "
            "event that is found at a visit is dated late, which can bias the comparison. Move "
            f"each event of the {exact} to the next such visit, or leave out "
            + argument("by_arm")
            + ", since the common model allows for the delay."
        )


def _look_opposite(trial: Sample, external: Sample) -> bool:
    """By the share and the rate of events, or by whether the longest times end in one."""
    shape, each = trial.coding.structure, []
    shared = np.intersect1d(trial.treatment, external.treatment)
    for sample in (trial, external):
        own = np.isin(sample.treatment, shared)
        time = sample.times[shape.response][own]
        event = as_numbers(sample.columns()[shape.event_column])[own]
        if len(time) < _FEWEST or not 0.02 < event.mean() < 0.98:
            return False
        late = event[time >= np.quantile(time, 0.75)].mean()
        each.append((event.mean(), time.mean(), late, len(time)))
    (ours, our_time, our_late, rows), (theirs, their_time, their_late, more) = each
    as_coded, flipped = np.abs(
        np.log(np.array([theirs, 1 - theirs]) / their_time * our_time / ours)
    )
    chance = 4 * np.sqrt(0.25 / rows + 0.25 / more)
    mirrored = abs(special.logit(theirs) + special.logit(ours)) < 0.6 and abs(theirs - ours) > max(
        chance, 0.25
    )
    by_end = our_late < min(0.3, ours - 0.1) and their_late > max(0.7, theirs + 0.1)
    return bool(by_end or (mirrored and flipped < as_coded / 2))
