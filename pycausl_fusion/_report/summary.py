"""A fit's printout, and a fusion's full summary."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pycausl_fusion._distributions.families.numeric import Binomial
from pycausl_fusion._elpd.estimate import NAMES, verdict
from pycausl_fusion._errors import listed, p_value
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fusion.against_by_arm import BY_ARM, weakly_tested
from pycausl_fusion._fusion.answer import Answer
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._mends import argument, preparation
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._model.structure import structure
from pycausl_fusion._posterior.source import Source
from pycausl_fusion._posterior.summary import Summary
from pycausl_fusion._report import brief, each_source, risk
from pycausl_fusion._report.baseline import arms_shown
from pycausl_fusion._report.sections import Bullets, Facts, Part, Section, Table, number
from pycausl_fusion._sensitivity.units import Unit

_LOW_ETA = 0.3
_NOTABLE = 1.05
_SHARED = {"all": "all parameters", "causal": "the outcome margin", "effect": "the treatment terms"}


def of_fit(fit: Estimate, reason: str) -> list[Section]:
    table = fit.table()
    rows = [
        [*label, *(number(value, values[1]) for value in values)]
        for label, values in zip(table.index, table.to_numpy(), strict=True)
    ]
    facts = [
        *fit.coding.describe(),
        ("data", _counts(fit)),
        ("back end", f"{fit.backend} ({reason})"),
    ]
    notes = [] if fit.coding.adjustment is None else [adjusted_scale(fit.coding)]
    title = "Frugal model, by a regression in each arm"
    if not fit.coding.structure.per_arm:
        title, state = "Frugal model, maximum likelihood", "NOT " * (not fit.converged)
        facts.append(("loglik", f"{fit.loglik:.3f}, {state}converged"))
    return [
        Section(title, [Facts(facts)]),
        Section("Parameters", [Table(["block", "term", *table.columns], rows, labels=2), *notes]),
        *([Section("Warnings", [Bullets(fit.warnings)])] if fit.warnings else []),
    ]


def adjusted_scale(coding: Coding) -> str:
    """What the coefficients of `adjust=` are."""
    if coding.structure.per_arm:
        return (
            f"Each adjust row is that arm's slope of {Unit.of(coding).name}, for one unit of the "
            "term."
        )
    binary = isinstance(coding.layout.margins[0].family, Binomial)
    of, sign = "the outcome", "a higher outcome"
    if coding.follow_up is not None:
        of, sign = "the event time", "a later event, so a risk factor's is negative"
    elif binary:
        of, sign = "a latent outcome, as in a probit model", "a higher risk"
    return (
        f"The adjust rows are not on the scale of the rows above them. Each is the change in the "
        f"normal score of {of}, in residual SDs, for one SD of the term. A positive one means "
        f"{sign}."
    )


def of_fusion(answer: Answer) -> list[Section]:
    fusion = answer.fusion
    sections = [
        Section(brief.title(answer), [brief.table(answer), brief.facts(answer)]),
        *together(answer),
        *brief.warned(brief.warnings(answer)),
        Section(
            "If the external data is biased",
            [risk.sentence(answer.least_safe.risk), *risk.bounds(answer)],
        ),
    ]
    if fusion.names:
        sections.append(each_source.section(answer))
    most = 1.0 if fusion.options.max_bias is None else fusion.first.procedure.ceiling
    if fusion.powers.min() < _LOW_ETA * most or fusion.conflict.p_value < 0.01:
        sections.append(disagreement(fusion))
    return [*sections, diagnostics(fusion), setting(fusion)]


def together(answer: Answer) -> list[Section]:
    """Of several arms, the intervals that hold for all at once."""
    if answer.arm is None:
        return []
    both = (
        answer.fusion.reported(answer.of_every_arm(eta=e, together=True), e) for e in (None, 0.0)
    )
    rows = [
        [str(each.arm), *(" to ".join(number(x, 10 * own[1]) for x in own[2:]) for own in values)]
        for each, *values in zip(answer.each, *both, strict=True)
    ]
    title = f"{100 * answer.level:g}% intervals that hold for all the arms together"
    return [Section(title, [Table(["", "fused", "trial only"], rows)])]


def _counts(fit: Estimate) -> str:
    each = (f"{fit.arms[arm]:,} {name}" for arm, name in arms_shown(fit.coding))
    text = f"{fit.rows:,} {'patients' if fit.coding.visits else 'rows'}: {', '.join(each)}"
    if np.isfinite(fit.freedom):
        text += f"; in {fit.units:,} clusters, which give {fit.freedom:.3g} degrees of freedom"
    if isinstance(fit.coding.layout.margins[0].family, Binomial) or fit.coding.follow_up:
        text += f"; {sum(fit.events):,.0f} events"
    if fit.weight is not None:
        text += f"; weighted, to an effective size of {fit.weight:,.0f}"
    return text + (f"; {fit.dropped:,} dropped for missing values" if fit.dropped else "")


def _described(source: Source) -> str:
    name = "" if source.name is None else f"{source.name}: "
    if (given := source.summary_likelihood) is not None:
        factor = 1 + np.max(np.sum(given.case_mix**2, axis=1) / source.fit.sandwich.diagonal())
        more = (
            f"; its variance is multiplied by {factor:.3g}, since the trial's case mix differs by "
            "chance from the population's"
        )
        return name + repr(source.published) + more * bool(factor > _NOTABLE)
    return name + _counts(source.fit) + ("" if source.rows else " (from its fit)")


def _as_summary(trial: Summary) -> str:
    return repr(trial) + "; its outcomes are taken to be normal" * (trial.kind == "mean")


def borrowed_quantity(coding: Coding) -> str:
    """What `by_arm` shares."""
    binary = isinstance(coding.layout.margins[0].family, Binomial)
    if coding.visits is not None:
        return "mean at the horizon"
    if coding.levels:
        return "shares of the levels"
    return "hazard up to the horizon" if coding.follow_up else "risk" if binary else "mean"


def setting(fusion: PooledAnalysis) -> Section:
    first, options = fusion.first, fusion.options
    how = "fixed"
    if options.eta is None:
        count = sum(eta <= first.procedure.ceiling for eta in options.etas)
        criterion = options.criterion if first.elpd is None else first.elpd.criterion
        how = f"chosen by {NAMES[criterion]} among {count} values"
    if len(fusion.etas) > 1:
        how += f"; the mean over {len(fusion.etas)} imputed sets"
        if len(first.sources) == 1:
            how += ": " + ", ".join(f"{eta:g}" for eta in fusion.etas)
    powers = ", ".join(
        f"{source.name or ''} {eta:.4g}".lstrip()
        for source, eta in zip(first.sources, fusion.powers, strict=True)
    )
    shared = _SHARED["causal" if fusion.model.adjust and options.share == "all" else options.share]
    if first.trial.coding.structure.per_arm and options.share != "effect":
        shared = f"the {borrowed_quantity(first.trial.coding)} of each arm that a source has"
    given = fusion.trial_summary
    facts = [
        *first.trial.coding.describe(),
        ("trial", _counts(first.trial_fit) if given is None else _as_summary(given)),
        *(("external", _described(source)) for source in first.sources),
        *(("data", note) for note in fusion.notes),
        *([("estimand", fusion.estimand)] if fusion.estimand else []),
        *(("left out", f"{name}: {why}") for name, why in fusion.left_out),
        ("shared", f"{shared} (share={options.share!r})"),
        ("posterior", f"{options.posterior}; prior {options.prior or 'flat'}; seed {options.seed}"),
        *([("variance", "robust (sandwich)")] if first.normal.robust else []),
        ("back end", f"{first.backend} ({first.backend_reason})"),
        ("eta", f"{powers} ({how})"),
    ]
    return Section("Data and settings", [Facts(facts)])


def conflict_rows(table: pd.DataFrame) -> list[list[str]]:
    """Each shared parameter's labels, two estimates and z."""
    rows = []
    for label, (trial, external, z, _) in zip(table.index, table.to_numpy(), strict=True):
        se = abs((external - trial) / z) if z else np.nan
        rows.append([*label, number(trial, se), number(external, se), f"{z:z.1f}"])
    return rows


def disagreement(fusion: PooledAnalysis) -> Section:
    conflict = fusion.conflict
    top = conflict.table.head(3)
    header = [*map(str, top.index.names), "trial", "external", "z"]
    *name, block, term = top.index[0]
    source = next(s for s in fusion.first.sources if not name or s.name == name[0])
    parts: list[Part] = [
        Table(header, conflict_rows(top), labels=top.index.nlevels),
        f"Test that they agree on all that they share: p {p_value(conflict.p_value, '= ')}. "
        "What to try:",
        Bullets(_advice(fusion, source, (block, term))),
    ]
    return Section("Where the sources disagree most", parts)


def _advice(fusion: PooledAnalysis, source: Source, worst: Sequence[str]) -> list[str]:
    first, options = fusion.first, fusion.options
    advice = []
    if fusion.conflict.p_value > 0.1:
        advice.append("Nothing, perhaps: the disagreement is within chance, and eta is noisy.")
    if options.eta is not None:
        advice.append("Leave eta out, so that the ELPD chooses it.")
    coding, adjusted = first.trial.coding, bool(fusion.model.adjust)
    treated = {t for t, so in zip(coding.terms[0], coding.with_treatment[0], strict=True) if so}
    if source.published is not None:
        advice.append(
            "Check that the paper's patients, outcome and units are the trial's: a published "
            "summary cannot be adjusted for any difference."
        )
    else:
        verbs, steps = "Trim", preparation("trim")
        if not adjusted and source.fit.weight is None:
            verbs, steps = "Trim and match", steps + ", " + preparation("match")
        advice.append(
            f"{verbs} the external rows to the trial's ("
            + steps
            + "), and check that both sources measure each column the same way."
        )
        if worst[0] != structure(fusion.model).response:
            advice.append(
                "Use "
                + argument("share", "causal")
                + ", which lets the covariates and the copula differ."
            )
        elif worst[1] not in treated and all(each.fit.has_effect for each in first.sources):
            advice.append(
                "Use "
                + argument("share", "effect")
                + ", which lets the level and spread of the outcome differ."
            )
        instead = ", in place of " + argument("covariates") if fusion.model.covariates else ""
        advice.append(
            f"List any {'further ' * adjusted}confounders that both sources measure in "
            + argument("adjust")
            + instead
            + "."
        )
    step = min((eta for eta in options.etas if eta > 0), default=0.0)
    balanced = first.trial_fit.rows / source.fit.effective_size
    if (
        options.eta is None
        and fusion.powers[first.sources.index(source)] <= step
        and step > balanced / 4
    ):
        advice.append(
            f"Use a finer grid near 0: at eta = {step:g} the {source.label} already counts as "
            f"{step * source.fit.effective_size:,.0f} rows."
        )
    if options.eta is None:
        advice.append(
            "Report what you tried: a choice made after seeing the data is not prespecified."
        )
    return advice


def diagnostics(fusion: PooledAnalysis) -> Section:
    first, checks = fusion.first, []
    if fusion.converged:
        checks.append("Both fits converged." if len(first.sources) == 1 else "All fits converged.")
    scores = [analysis.elpd for analysis in fusion.analyses]
    if first.elpd is not None and all(each is not None and not each.warnings for each in scores):
        checks.append(verdict(first.elpd))
    mixing = [p.mixing for p in fusion.posteriors() if p.mixing is not None]
    if mixing:
        joined = np.hstack(mixing)
        checks.append(
            f"Over {fusion.options.chains} chains, the largest R-hat is {joined[0].max():.3f} and "
            f"the smallest effective sample size (ESS) {joined[1:].min():.0f}."
        )
    if assumed := weakly_tested(first.trial.coding):
        checks.append(
            f"The model assumes {assumed}. A departure that is too small for the trial to reveal "
            "can still bias the effect. " + BY_ARM + " does not assume it."
        )
    checks += _about_selection(fusion)
    return Section("Diagnostics", [Bullets(checks)])


def _about_selection(fusion: PooledAnalysis) -> list[str]:
    """What sources of one arm assume, each assumption once."""
    by_assumption: dict[str, list[Source]] = {}
    adjust = argument("adjust")
    for source in (each for each in fusion.first.sources if np.count_nonzero(each.fit.arms) == 1):
        if source.published is not None:
            assumed = "the patients are like the trial's, since a summary cannot be adjusted"
        elif fusion.model.adjust:
            assumed = "the patients are like the trial's in whatever " + adjust + " leaves out"
        elif source.fit.weight is not None:
            assumed = "the weights balance everything that affects the outcome"
        else:
            assumed = (
                "its rows were matched to the trial's; "
                + adjust
                + " allows for measured differences"
            )
        by_assumption.setdefault(assumed, []).append(source)
    return [
        (
            f"The {sources[0].label} has"
            if len(sources) == 1
            else f"Each of {listed(source.name for source in sources)} has"
        )
        + " one arm, a selected group: this result assumes that "
        + assumed
        + ". A small difference in level biases the effect unseen."
        for assumed, sources in by_assumption.items()
    ]
