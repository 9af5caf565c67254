"""The report's chapters on what the result rests on: diagnostics, assumptions and provenance."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from pycausl_fusion._elpd.estimate import NAMES
from pycausl_fusion._files.provenance import provenance, versions
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._report import summary
from pycausl_fusion._report.page import Chapter
from pycausl_fusion._report.sections import Bullets, Facts, number

_SHARED = {
    "all": "the outcome's distribution in each arm, the covariates' "
    "distributions, and the dependence between them",
    "causal": "the outcome's distribution in each arm, given the effect modifiers; the covariates "
    "and the dependence may differ",
    "effect": "the treatment's effect, given the effect modifiers; the outcome's level and spread "
    "may differ",
}
_POSTERIOR = {
    "normal": "Each source is large enough for its estimates to be nearly normal, since the "
    "posterior combines the two fits.",
    "laplace": "The posterior is nearly normal about its mode.",
    "mcmc": "The Markov chains have converged.",
}


def diagnostics(fusion: PooledAnalysis) -> Chapter:
    section, first = summary.diagnostics(fusion), fusion.first
    facts = [
        (name, f"log-likelihood {fit.loglik:.3f}; {'' if fit.converged else 'NOT '}converged")
        for name, fit in (("trial fit", first.trial_fit), ("external fit", first.external_fit))
    ]
    if (elpd := first.elpd) is not None:
        k = "" if elpd.pareto_k is None else f"; largest Pareto k {elpd.pareto_k.max():.2f}"
        facts.append(
            (
                "ELPD",
                f"{number(elpd.elpd, 10)} (SE {number(elpd.se, 10)}) by {NAMES[elpd.criterion]}; "
                f"{elpd.p:.1f} effective parameters{k}",
            )
        )
    lead = ["In the first imputed set:"] if len(fusion.analyses) > 1 else []
    return Chapter("Diagnostics", [f"{section.title}.", *section.parts, *lead, Facts(facts)])


def assumptions(fusion: PooledAnalysis) -> Chapter:
    return Chapter("Assumptions", [Bullets(list(_assumptions(fusion)))])


def _assumptions(fusion: PooledAnalysis) -> Iterator[str]:
    options, first = fusion.options, fusion.first
    yield (
        "The trial was randomised, every patient could have had either treatment, and no "
        "patient's treatment affects another's outcome."
    )
    yield "The trial's patients represent the population of interest. Effects average over them."
    yield (
        "The two sources hold different patients, and define treatment, outcome and covariates in "
        "the same way."
    )
    yield f"Borrowing treats these as the same in both sources: {_SHARED[options.share]}."
    yield (
        "The external data may be confounded by what the model leaves out. Its bias then enters "
        "the estimate, and more so as eta grows."
    )
    if not all(first.external_fit.arms):
        arm = "treated" if first.external_fit.arms[1] else "control"
        yield (
            f"The external data has only {arm} rows. They are a selected group, and are assumed "
            "to have been matched to the trial's patients."
        )
    yield "The model's formulas, families and copula describe the trial well enough."
    yield _POSTERIOR[options.posterior]
    if options.eta is None:
        yield (
            "The ELPD lowers eta when the sources clearly conflict, but cannot detect a small "
            "bias, and the interval treats the chosen eta as known. Coverage can therefore fall "
            "below its level, and type I error is not strictly controlled."
        )
    else:
        yield (
            "Eta was fixed, so it does not respond to conflict between the sources. It is assumed "
            "to have been chosen before the outcomes were seen."
        )
    if first.trial_fit.dropped or first.external_fit.dropped:
        yield "The rows that were dropped for missing values do not differ from those that remain."
    if len(fusion.analyses) > 1:
        yield "Values are missing at random, and the imputation model is right."


def reproducibility(fusion: PooledAnalysis) -> Chapter:
    origin, options, now = provenance(fusion), fusion.options, versions()
    sets = len(fusion.analyses)
    draws = f"{options.draws:,}" + (
        f" over {options.chains} chains" * (options.posterior == "mcmc")
    )
    facts = [
        ("versions", _spelt(origin.versions)),
        *([] if now.items() <= origin.versions.items() else [("this page", _spelt(now))]),
        ("back end", f"{fusion.first.backend} ({fusion.first.backend_reason})"),
        ("seed", str(options.seed)),
        ("draws", draws + (f" in each of {sets} imputed sets" if sets > 1 else "")),
        ("missing", options.missing),
        *((name, f"SHA-256 {value}") for name, value in origin.hashes.items()),
    ]
    return Chapter(
        "Versions, seed and data hashes",
        [
            Facts(facts),
            "A hash of data covers the model's columns in the rows that were analysed"
            f"{', in every imputed set' if sets > 1 else ''}. The same values give the same "
            "hash, however they were stored.",
            "Method: Lin, Tarp and Evans, Combining experimental and observational data through a "
            "power likelihood (arXiv:2304.02339).",
        ],
    )


def _spelt(found: Mapping[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in found.items())
