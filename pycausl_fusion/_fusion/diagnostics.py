"""Reasons to doubt a fusion, in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array
from pycausl_fusion._effects.standardisation import ArmMeans
from pycausl_fusion._errors import listed, p_value
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.identifiability import Identification
from pycausl_fusion._fusion.eta.scorer import Scored
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._fusion.sparse_events import WITH_PRIOR
from pycausl_fusion._mends import argument
from pycausl_fusion._model.sample import EXTERNAL, TRIAL, Sample
from pycausl_fusion._model.structure import structure
from pycausl_fusion._posterior.normal import NormalPosteriors
from pycausl_fusion._posterior.posterior import Posterior
from pycausl_fusion._posterior.prior import NormalPrior
from pycausl_fusion._posterior.source import about
from pycausl_fusion._risk import bounds, disagreement, fragility
from pycausl_fusion._risk.assessment import few_events
from pycausl_fusion._risk.procedure import Procedure

_EXACT = "Use " + argument("posterior", "laplace") + " or " + argument("posterior", "mcmc") + "."
_FEWEST_EVENTS = 10
_FEWEST_PER_PARAMETER = 5
_PRIOR_CONFLICT = 4
_WIDER = 1.02
_SLIGHT = 0.06  # a standard error too small by this share makes a 95% interval cover 93.5%
_MATERIAL = 1.15  # a standard error too small by this factor makes a 95% interval cover 91%


def about_fits(
    normal: NormalPosteriors, identifications: Sequence[Identification], options: Options
) -> list[str]:
    """`identifications` are the trial's, and those of the sources that have rows."""
    messages = [*_about_model(normal.trial), *about_prior(normal.trial, options.prior)]
    identified = {each.sample: each for each in identifications}
    trial, normal_only = identifications[0].sample, options.posterior == "normal"
    parts = [(None, trial, None), *((s.name, s.rows, s.published) for s in normal.sources)]
    for (name, rows, summary), fit, sandwich in zip(
        parts, normal.fits, normal.sandwiches, strict=True
    ):
        warnings = list(fit.warnings)
        # An exact posterior does not rest on any one maximum, and checks its own mode.
        if not normal_only and not fit.converged and rows in identified:
            warnings = list(identified[rows].warnings)  # type: ignore[index]
        reason = None
        if normal_only and summary is None:
            reason = _not_normal(fit, sandwich.mended)
        elif normal_only and summary is not None and summary.events is not None:
            reason = _few_events(fit)
        if reason is not None:
            source = TRIAL if rows is trial else EXTERNAL
            mend = _EXACT if normal.trial.converged else WITH_PRIOR
            if not all(each.has_likelihood for each in normal.sources):
                mend += " That needs the rows of any source that was given as a fit."
            warnings.append(f"The normal posterior is doubtful: the {source} has {reason}. " + mend)
        messages += about(name, warnings)
    return messages


def about_variance(trial: Sample, normal: NormalPosteriors, powers: Array) -> Iterator[str]:
    """A warning where the model's standard error is far from the sandwich's, fused or alone."""
    yield from list(_about_variance(trial, normal, powers, "The effect's")) or (
        _about_variance(trial, normal, 0 * powers, "The trial's own") if powers.any() else ()
    )


def _about_variance(
    trial: Sample, normal: NormalPosteriors, powers: Array, whose: str
) -> Iterator[str]:
    if normal.robust or not normal.trial.converged:
        return
    robust = replace(normal, robust=True).at(powers)
    if robust is None or robust.predictive is None:
        return
    everyone = ArmMeans.of(trial).within(np.zeros(trial.size, dtype=np.intp))
    with np.errstate(all="ignore"):
        arms = everyone.gradient(robust.centre)[1][:, 0]
        slopes = np.array([each.difference(arms) for each in trial.coding.arms.contrasts])
        sandwich, model = (
            np.vecdot(slopes @ p.covariance, slopes) for p in (robust, robust.predictive)
        )
        ratio = max(np.sqrt(sandwich / model), key=lambda each: abs(np.log(each)))
    # In a small trial the sandwich is noisy, and its correction is large.
    if abs(np.log(ratio)) > max(np.log(_MATERIAL), 2 / np.sqrt(trial.units.count)):
        yield (
            f"{whose} sandwich standard error is {ratio:.2f} times the model's, so the "
            f"interval is too {'narrow' if ratio > 1 else 'wide'}. The model's variance is "
            "wrong, as with overdispersed counts or arms of unequal spread. Use "
            + argument("variance", "robust")
            + "."
        )


def _about_model(fit: Estimate) -> Iterator[str]:
    model = fit.coding.model
    for formula in list(structure(model).margins.values())[1:]:
        if model.treatment in formula.columns:
            yield (
                f"The covariate formula {formula.text!r} uses the treatment. A covariate measured "
                "before treatment does not depend on it, and this removes the adjustment for "
                "confounding by that covariate. Take the treatment out of that formula."
            )


def about_prior(fit: Estimate, prior: NormalPrior | None) -> Iterator[str]:
    if prior is None:
        return
    layout = fit.coding.layout
    distance = np.abs(fit.values - prior.mean) / np.sqrt(prior.sd**2 + np.diag(fit.covariance))
    far = np.flatnonzero((distance > _PRIOR_CONFLICT) & ~layout.is_phi).tolist()
    if far:
        yield (
            f"The prior, {prior}, contradicts the trial on {listed(map(layout.name, far))}. "
            "It is in the coefficients' own units: widen it, or rescale the columns."
        )


def _few_events(fit: Estimate) -> str | None:
    return few_events(fit, _FEWEST_EVENTS, _FEWEST_PER_PARAMETER)


def _not_normal(fit: Estimate, mended_sandwich: bool) -> str | None:
    if not fit.converged:
        return "no finite maximum that could be found"
    if (few := _few_events(fit)) is not None:
        return few
    # Few clusters are allowed for by the t reference, and no other posterior would do better.
    if fit.total_weight < _FEWEST_PER_PARAMETER * len(fit.free):
        rows = "rows" if fit.weight is None else "effective rows"
        return f"only {fit.total_weight:.0f} {rows} for {len(fit.free)} parameters"
    if mended_sandwich:
        return (
            "a sandwich variance of nearly zero, as when a level has one row, and the model's "
            "variance stands in for it"
        )
    return None


def about_search(
    options: Options,
    curve: Array,
    eta: float,
    chosen: Scored,
    posteriors: Mapping[float, Posterior],
    trial: Sample,
) -> Iterator[str]:
    failed = [each for each, elpd in zip(options.etas, curve[:, 0], strict=True) if np.isnan(elpd)]
    if failed:
        yield (
            "The ELPD is not finite at eta = "
            f"{listed(failed)}{', which the search passed over' if options.eta is None else ''}: "
            "the posterior there lies outside the model. Share less, or use "
            + argument("posterior", "mcmc")
            + "."
        )
    if chosen.left_out and chosen.elpd is not None:
        yield (
            f"{chosen.left_out:,} of {options.draws:,} draws lie outside the model, as with a "
            "negative mean or an invalid correlation matrix, and the ELPD leaves them out. Use "
            + argument("posterior", "mcmc")
            + ", the default links, or "
            + argument("dependence", "pairs")
            + "."
        )
    doubtful = [each for each, p in posteriors.items() if p.warnings and each not in (0, eta)]
    if doubtful and options.eta is None and not posteriors[eta].warnings:
        yield (
            f"The posterior is doubtful at eta = {listed(doubtful)}, which may have swayed the "
            "search. " + posteriors[doubtful[0]].warnings[0]
        )
    if chosen.elpd is not None:
        for warning in chosen.elpd.warnings:
            sizes = (
                chosen.elpd.pointwise_p if chosen.elpd.pareto_k is None else chosen.elpd.pareto_k
            )
            rows = trial.unit_labels[np.argsort(-sizes, kind="stable")[:3]]
            yield warning + f" The trial's rows with the largest values are {listed(rows)}."


def about_fragility(
    scores: Mapping[float, Scored],
    eta: float,
    posteriors: Mapping[float, Posterior],
    procedure: Procedure,
    trial: Sample,
) -> Iterator[str]:
    """`scores` are at the etas that were searched."""
    pointwise = {each: s.elpd.pointwise for each, s in scores.items() if s.elpd is not None}
    if len(pointwise) < 2 or not procedure.has_limit:
        return
    layout = trial.coding.layout
    gradients = procedure.gradients * layout.stretch(procedure.normal.trial.values)
    sds = np.sqrt(np.vecdot(gradients @ posteriors[eta].covariance, gradients))
    moves = max(
        gradients @ np.array([posteriors[e].centre for e in pointwise]).T / sds[:, None], key=np.ptp
    )
    etas, values = np.array(list(pointwise)), list(pointwise.values())
    # Several sources may peak elsewhere on the path.
    if max(pointwise, key=lambda each: pointwise[each].sum()) == eta:
        yield from fragility.fragile(etas, values, moves, trial.unit_labels)


def about_bound(procedure: Procedure, powers: Array) -> Iterator[str]:
    cap = procedure.max_type_1_error
    if cap is not None and cap < 1 - bounds.LEVEL - 1e-12:
        yield (
            argument("max_type_1_error", shown=f"{cap:g}")
            + " is two-sided, and below the 5% of the trial alone, so the interval is wider than "
            f"the trial's own. For a one-sided {cap:g}, give {2 * cap:g}."
        )
    if (cap is not None or procedure.max_bias is not None) and procedure.has_limit:
        yield from _about_own_interval(procedure)
    if procedure.max_bias is None:
        return
    if not procedure.has_limit:
        yield (
            "max_bias cannot be allowed for, since a fit has no finite maximum: "
            f"{'there is no interval' if powers.any() else 'nothing is borrowed'}. Simplify the "
            "model, or use max_type_1_error."
        )
    elif procedure.fixed or min(procedure.grid) > 0:
        width = max(
            bounds.fixed_widths(each, bounds.LEVEL, procedure.max_bias)[-1]
            for each in procedure.at(powers).ates
        )
        if width > _WIDER:
            yield (
                "To allow for "
                + argument("max_bias", shown=f"{procedure.max_bias:g}")
                + f" at this eta, the interval must be {width:.2f} times as wide as the trial's "
                "own. Leave out eta and grid, so that a smaller eta can be chosen."
            )


def _about_own_interval(procedure: Procedure) -> Iterator[str]:
    """Either bound is only as good as the trial's own interval."""
    normal, gradients = procedure.normal, procedure.gradients
    _, sandwich, precision = normal.own
    ratio = max(np.sqrt(g @ sandwich @ g / (g @ _linalg.solve(precision, g))) for g in gradients)
    if not normal.robust and ratio > 1 + max(_SLIGHT, 1.5 / np.sqrt(normal.trial.rows)):
        yield (
            "The bound may not hold, because it rests on the trial's own interval, which is too "
            f"narrow: the sandwich standard error is {ratio:.2f} times the model's. Use "
            + argument("variance", "robust")
            + "."
        )


def about_disagreement(sets: Sequence[Procedure], options: Options) -> Iterator[str]:
    masked = disagreement.masked(sets)
    if masked is None:
        return
    normal = sets[0].normal
    model, sources = normal.trial.coding.model, normal.sources
    who = "sources disagree"
    if len(sources) > 1 and masked.source is not None:
        who = f"trial and the {sources[masked.source].label} disagree"
    mend = "List any further confounders in " + argument("adjust")
    if options.share == "all" and model.covariates:
        mend = (
            "Covariates that agree can outvote the outcome in the ELPD: list them in "
            + argument("adjust")
            + " instead, or use "
            + argument("share", "causal")
        )
    if options.eta is not None:
        mend = "Leave eta out. " + mend
    if options.max_type_1_error is None:
        mend += ". " + argument("max_type_1_error") + " limits the harm"
    beyond = "" if options.max_bias is None else ", by more than max_bias allows"
    p = p_value(masked.p_value, "= ")
    yield (
        f"The analysis borrows although the {who} in the direction of the effect{beyond} (p "
        f"{p}). Borrowing moves the ATE by {masked.move:+.2g}, which may be bias. " + mend + "."
    )
