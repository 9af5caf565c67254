"""The answer in a few lines, which `print` gives and which the summary and report begin with."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._distributions.families.numeric import Binomial
from pycausl_fusion._effects import scales
from pycausl_fusion._fusion.against_by_arm import BY_ARM, weakly_tested
from pycausl_fusion._fusion.answer import ABOVE, BELOW, INCLUDES, NO_INTERVAL, Answer
from pycausl_fusion._fusion.conflict import about_conflict
from pycausl_fusion._mends import argument, joined, phrase
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._plots.style import brief
from pycausl_fusion._report import model_checks, risk
from pycausl_fusion._report.sections import Bullets, Facts, Section, Table, height, number

_MOST_LINES = 15
_NAMED = 3  # sources whose powers are listed
_MORE = phrase("summary()", shell="--summary", r="summary()")
_TOGETHER = phrase(
    "effect(simultaneous=True)", shell="--simultaneous", r="effect(simultaneous = TRUE)"
)


def sections(answer: Answer) -> list[Section]:
    found = warnings(answer)
    closing = _MORE + " has more." if found else _unwarned(answer.coding)
    heading, numbers, lines = title(answer), table(answer), dict(facts(answer).lines)
    # Long names leave less room, and the summary has whatever is then left out.
    for spare in (None, "Data", "Bound"):
        lines.pop(spare or "", None)
        if (
            height(section := Section(heading, [numbers, Facts([*lines.items()]), closing]))
            <= _MOST_LINES
        ):
            break
    return [section, *warned(found)]


def _unwarned(coding: Coding) -> str:
    if assumed := weakly_tested(coding):
        return f"No warnings, but this assumes {assumed}: see " + BY_ARM + " and " + _MORE + "."
    return "No warnings, but no check can rule out a bias. " + _MORE + " has more."


def warned(found: list[str]) -> list[Section]:
    return [Section(f"{len(found)} warning{'s' * (len(found) > 1)}", [Bullets(found)])] * bool(
        found
    )


def warnings(answer: Answer) -> list[str]:
    """The fusion's own, those on this effect, conflicts, and the checks of the model that fail."""
    fusion, chains = answer.fusion, answer.about_chains(np.array([a.fused for a in answer.each]))
    every = [*fusion.warnings, *answer.effects.warnings, *answer.about_model, *chains]
    every += about_conflict(fusion.first.sources, fusion.powers, fusion.conflicts)
    if fusion.first.keeps_early_intervals:
        every.append(
            "This result was saved by an earlier release, and keeps the intervals that it gave. "
            "Some have since been corrected: fuse again for today's."
        )
    return list(dict.fromkeys([*every, *model_checks.failures(answer.fusion)]))


def title(answer: Answer) -> str:
    coding = answer.coding
    treatment, outcome = coding.model.treatment, coding.structure.response
    control, treated = coding.arms.labels[0], "each arm" if answer.arm else coding.arms.labels[1]
    if coding.follow_up or isinstance(coding.families[outcome], Binomial):
        column = coding.structure.event_column
        event = f"{brief(column, 24)} = {brief(' or '.join(coding.types[column].event_levels), 20)}"
        outcome = f"time to {event}" if coding.follow_up else event
    return (
        f"Average treatment effect of {brief(treatment, 24)} ({brief(treated, 20)} against "
        f"{brief(control, 20)}) on {brief(outcome, 56)}, as the {answer.label}"
    )


def arm_names(coding: Coding) -> list[str]:
    """The treatment's own labels, unless it is coded as numbers or as true and false."""
    kind = coding.types[coding.model.treatment]
    plain = {level.casefold() for level in kind.levels} <= {"0", "1", "false", "true"}
    return list(coding.arms.names if plain else kind.levels)


def table(answer: Answer) -> Table:
    fusion, spread = answer.fusion, 10 * np.fmin(answer.fused[1], answer.alone[1])
    noun = scales.arm_label(answer.coding, answer.scale, answer.at)
    noun = {"restricted": "RMST", "time": "time lost"}.get(first := noun.split()[0], first)
    fused, alone = (answer.of_arms.values(fusion.posteriors(eta)) for eta in (None, 0.0))

    names = [brief(name, 20) for name in arm_names(answer.coding)]
    interval = f"{100 * answer.level:g}% interval"

    def cells(effect: Array) -> list[str]:
        estimate, _, lower, upper = (number(value, spread) for value in effect)
        return [estimate, "none" if np.isnan(effect[2:]).any() else f"{lower} to {upper}"]

    def means(arms: Array) -> list[str]:
        return [number(mean, 10 * np.nanmax([*alone[:, 1], 0.0])) for mean in arms[:, 0]]

    if answer.arm is not None:
        effects = [[""] * 4, *(cells(each.fused) + cells(each.alone) for each in answer.each)]
        rows = [[*own, *rest] for *own, rest in zip(names, means(fused), effects, strict=True)]
        return Table(["", noun, "fused", interval, "trial only", interval], rows)
    rows = [
        ["fused", *cells(answer.fused), *means(fused)],
        ["trial only", *cells(answer.alone), *means(alone)],
    ]
    if rows[0][1:] == rows[1][1:] and not fusion.eta:
        rows = [["fused = trial only", *rows[0][1:]]]
    return Table(["", "estimate", interval, *(f"{name} {noun}" for name in names)], rows)


def facts(answer: Answer, *, with_tipping: bool = True) -> Facts:
    lines = [("Conclusion", concluded(answer)), ("Borrowing", _borrowing(answer))]
    if bounds := _bounds(answer, with_tipping):
        lines.append(("Bound", bounds))
    lines.append(("Worst case", risk.briefly(answer)))
    sets, dropped = (
        len(answer.fusion.analyses),
        sum(f.dropped for f in answer.fusion.first.normal.fits),
    )
    data = [f"{dropped:,} row(s) dropped for missing values."] * bool(dropped)
    data += [f"Pooled over {sets} imputed sets."] * (sets > 1)
    return Facts([*lines, *[("Data", " ".join(data))] * bool(data)])


def _lies(side: str, null: float) -> str:
    return f"{'' if side == INCLUDES else 'lies '}{side} {null:g}"


def _claim(answer: Answer) -> str:
    sign = 1 if answer.better == "lower" else -1
    margin = (answer.null - scales.no_effect(answer.scale)) * sign
    return "Non-inferiority" if margin > 0 else "Superiority" + " by a margin" * (margin < 0)


def _of_several(answer: Answer) -> str:
    def arms(test: Callable[[Answer], bool]) -> str:
        return ", ".join(brief(a.whose.removeprefix(" of "), 20) for a in answer.each if test(a))

    def on(side: str) -> str:
        return arms(lambda each: each.side(each.fused) == side)

    clear = [f"{_lies(side, answer.null)} for {on(side)}" for side in (BELOW, ABOVE) if on(side)]
    text = (
        f"The interval {' and '.join(clear)}."
        if clear
        else f"No interval excludes {answer.null:g}."
    )
    if answer.better is not None:
        text = f"{_claim(answer)} is shown for {arms(lambda a: a.succeeds(a.fused)) or 'no arm'}."
    if changed := arms(lambda each: each.borrowing_decides):
        cause = "Borrowing" if answer.fusion.eta else "The bound"
        text += f" {cause} changes the conclusion for {changed}."
    return text + " For intervals that hold together, use " + _TOGETHER + "."


def concluded(answer: Answer) -> str:
    if answer.arm is not None:
        return _of_several(answer)
    side, own, null = answer.side(answer.fused), answer.side(answer.alone), answer.null
    if side == NO_INTERVAL:
        return "There is none, since no interval can be given."
    text = f"The interval {_lies(side, null)}."
    if answer.better is not None:
        chance = answer.probability
        chance_shown = "over 0.999" if chance > 0.999 else f"{chance:.3f}"
        text = (
            f"{_claim(answer)} is {'' if answer.succeeds(answer.fused) else 'not '}shown: "
            f"the interval {_lies(side, null)}. The probability of an effect "
            f"{'below' if answer.better == 'lower' else 'above'} {null:g} is {chance_shown}."
        )
    if not answer.borrowing_decides:
        return text + " The trial alone agrees." * bool(answer.fusion.eta)
    alone = "has no interval" if own == NO_INTERVAL else _lies(own, null)
    cause = "Borrowing" if answer.fusion.eta else "The bound"
    return f"{text} {cause} changes the conclusion: the trial alone {alone}."


def _borrowing(answer: Answer) -> str:
    fusion, powers = answer.fusion, answer.fusion.powers
    etas = f"eta = {powers[0]:.3g}"
    if len(powers) > _NAMED:
        span = f"{powers.min():.2g}" + f" to {powers.max():.2g}" * bool(np.ptp(powers))
        etas = f"eta = {span} for {len(powers)} sources"
    elif len(powers) > 1:
        pairs = zip(powers, fusion.names, strict=True)
        etas = "eta = " + ", ".join(f"{eta:.2g} for {brief(name, 20)}" for eta, name in pairs)
    etas += " (fixed)" * (fusion.options.eta is not None)
    if not fusion.eta:
        return f"{etas}: nothing is borrowed, so 0 patients are gained."
    if not np.isfinite(gained := answer.patients_gained):
        return f"{etas}. The patients gained cannot be computed."
    size = fusion.first.trial.size
    allowing = ", allowing for drift" * fusion.first.procedure.drifting
    allowing = " before the bound" if answer.reporting.is_bounded else allowing
    patients = f"{gained:,.0f} extra patient{'s' * (round(gained) != 1)}"
    return f"{etas}, worth {patients} beside the trial's {size:,}{allowing}."


def _bounds(answer: Answer, with_tipping: bool) -> str:
    options, parts = answer.fusion.options, []
    if options.max_bias is not None and answer.risk.procedure.has_limit:
        parts.append(argument("max_bias", shown=f"{options.max_bias:g}"))
    if options.max_type_1_error is not None:
        parts.append(argument("max_type_1_error", shown=f"{options.max_type_1_error:g}"))
    if not parts:
        return ""
    text = "The interval allows for " + joined(" and ", parts) + "."
    excludes = answer.side(answer.fused) not in (INCLUDES, NO_INTERVAL)
    if options.max_bias is None or answer.arm or not (with_tipping and excludes):
        return text
    return text + " " + risk.tipping(answer, briefly=True)
