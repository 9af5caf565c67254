"""Fusions: their rows, fits, draws and posteriors, so that loading computes nothing again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pycausl_fusion._elpd.estimate import NAMES, Elpd
from pycausl_fusion._files.provenance import LoadedAnalysis, Provenance, provenance
from pycausl_fusion._files.saved import fits, frames
from pycausl_fusion._files.saved.cells import Losses
from pycausl_fusion._files.saved.fields import (
    Record,
    count,
    each,
    numbers,
    packed,
    read_number,
    read_numbers,
    require,
    typed,
    unpacked,
)
from pycausl_fusion._files.saved.plugins import Plugin
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fusion.analysis import CompleteDataAnalysis
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._model.sample import EXTERNAL, TRIAL, Sample
from pycausl_fusion._posterior.posterior import Posterior
from pycausl_fusion._posterior.prior import NormalPrior
from pycausl_fusion._posterior.sharing import Sharing
from pycausl_fusion._posterior.source import Source

_OPTIONS = (
    *("eta", "grid", "share", "criterion", "posterior", "missing"),
    *("draws", "seed", "backend", "chains", "imputations"),
)


@dataclass
class _Pool:
    """Things that imputed sets share, each stored once and named by its position."""

    items: list[Any] = field(default_factory=list)

    def place(self, item: object) -> int:
        if not any(item is other for other in self.items):
            self.items.append(item)
        return next(i for i, other in enumerate(self.items) if item is other)


def fusion(whole: PooledAnalysis, external_rows: bool, losses: Losses) -> Record:
    codings, samples = _Pool(), _Pool()
    codings.place(whole.first.trial.coding)
    analyses = [
        {
            "trial": samples.place(a.trial),
            "external": samples.place(a.external) if a.external and external_rows else None,
            "trial_fit": {"coding": codings.place(a.trial_fit.coding), **fits.fit(a.trial_fit)},
            "external_fit": {
                "coding": codings.place(a.external_fit.coding),
                **fits.fit(a.external_fit),
            },
            **_analysis(a),
        }
        for a in whole.analyses
    ]
    origin = provenance(whole)
    return {
        "versions": dict(origin.versions),
        "hashes": dict(origin.hashes),
        "notes": list(whole.notes),
        "codings": [fits.coding(coding) for coding in codings.items],
        "analyses": analyses,
        "samples": [_sample(sample, losses) for sample in samples.items],
    }


def read_fusion(record: Record, custom: Sequence[Plugin]) -> PooledAnalysis:
    codings = [fits.read_coding(coding, custom) for coding in record["codings"]]
    require(not any(map(codings[0].difference, codings[1:])), "its fits are of different models")
    samples = [_read_sample(sample, codings[0]) for sample in record["samples"]]

    def source(analysis: Record, name: str) -> tuple[Sample | None, Estimate]:
        saved, place = analysis[f"{name}_fit"], analysis[name]
        fit = fits.read_fit(saved, codings[count(saved["coding"], len(codings))])
        rows = None if place is None else samples[count(place, len(samples))]
        require(rows is None or rows.size == fit.rows, "a fit is of other rows than it holds")
        return rows, fit

    analyses = tuple(
        _read_analysis(a, *source(a, "trial"), *source(a, "external")) for a in record["analyses"]
    )
    require(
        len({(a.options.etas, a.options.draws) for a in analyses}) == 1,
        "it has no analysis, or analyses with different options",
    )
    versions, hashes = (
        {name: typed(text, str) for name, text in record[part].items()}
        for part in ("versions", "hashes")
    )
    return LoadedAnalysis(
        analyses, each(record["notes"], str), provenance=Provenance(versions, hashes)
    )


def _sample(sample: Sample, losses: Losses) -> Record:
    return {
        "source": "trial" if sample.source == TRIAL else "external",
        "kept": packed(sample.kept),
        "table": frames.frame(sample.given, losses),
    }


def _read_sample(record: Record, coding: Coding) -> Sample:
    given = frames.read_frame(record["table"])
    kept = None if record["kept"] is None else unpacked(record["kept"], [len(given)], "bool")
    sample = Sample(coding, {"trial": TRIAL, "external": EXTERNAL}[record["source"]], given, kept)
    # Were a formula ever coded in another way, the saved numbers would belong to other terms.
    names = tuple(design.names for design in next(sample.chunks()).designs)
    require(names == coding.terms, "its rows give other terms than it lists")
    return sample


def _analysis(analysis: CompleteDataAnalysis) -> Record:
    options, elpd = analysis.options, analysis.elpd
    prior = options.prior and {"mean": options.prior.mean, "sd": options.prior.sd}
    return {
        "options": {**{name: getattr(options, name) for name in _OPTIONS}, "prior": prior},
        "eta": analysis.eta,
        "path": list(options.etas),
        "curve": numbers(analysis.curve),
        "backend": analysis.backend,
        "backend_reason": analysis.backend_reason,
        "warnings": list(analysis.doubts),
        "elpd": elpd
        and {
            "criterion": elpd.criterion,
            "draws": int(elpd.draws),
            "pointwise": packed(elpd.pointwise),
            "pointwise_p": packed(elpd.pointwise_p),
            "pareto_k": packed(elpd.pareto_k),
        },
        "standard_draws": packed(analysis.standard),
        "posteriors": [
            {
                "eta": eta,
                "centre": packed(posterior.centre),
                "covariance": packed(posterior.covariance),
                "chains": packed(posterior.chains),
                "mixing": packed(posterior.mixing),
                "warnings": list(posterior.doubts),
            }
            for eta, posterior in analysis.posteriors.items()
        ],
    }


def _read_analysis(
    record: Record,
    trial: Sample | None,
    trial_fit: Estimate,
    external: Sample | None,
    external_fit: Estimate,
) -> CompleteDataAnalysis:
    size, options = trial_fit.coding.layout.size, _read_options(record)
    if trial is None or len(trial_fit.free) != size:
        raise ValueError("an analysis lacks the trial's rows or parameters")
    posteriors = {
        read_number(saved["eta"]): _read_posterior(saved, size) for saved in record["posteriors"]
    }
    eta = read_number(record["eta"])
    require({0.0, eta} <= set(posteriors), "an analysis lacks a posterior")
    return CompleteDataAnalysis(
        options=options,
        trial=trial,
        trial_fit=trial_fit,
        sources=(
            Source(
                None, external, external_fit, Sharing.of(options.share, trial, external_fit), eta
            ),
        ),
        standard=unpacked(record["standard_draws"], [options.draws, size], "float64"),
        posteriors=posteriors,
        curve=read_numbers(record["curve"], len(options.etas), 2),
        eta=eta,
        elpd=None if record["elpd"] is None else _read_elpd(record["elpd"], trial.size),
        backend=typed(record["backend"], str),
        backend_reason=typed(record["backend_reason"], str),
        doubts=each(record["warnings"], str),
    )


def _read_options(analysis: Record) -> Options:
    record, path = analysis["options"], tuple(map(read_number, analysis["path"]))
    prior = record["prior"] and NormalPrior(sd=record["prior"]["sd"], mean=record["prior"]["mean"])
    given = {name: record[name] for name in _OPTIONS}
    options = Options(**given, prior=prior)
    if options.etas != path and options.grid is None:  # the default grid is not what it was
        options = Options(**{**given, "grid": path}, prior=prior)
    require(options.etas == path, "its path is not its grid")
    return options


def _optional(record: Record | None, *shape: int | None) -> Any:
    return None if record is None else unpacked(record, shape, "float64")


def _read_posterior(record: Record, size: int) -> Posterior:
    chains = _optional(record["chains"], None, None, size)
    require(chains is None or np.size(chains), "a posterior has empty chains")
    return Posterior(
        centre=unpacked(record["centre"], [size], "float64"),
        covariance=unpacked(record["covariance"], [size, size], "float64"),
        doubts=each(record["warnings"], str),
        chains=chains,
        mixing=_optional(record["mixing"], 3, size),
    )


def _read_elpd(record: Record, rows: int) -> Elpd:
    require(record["criterion"] in NAMES, "its ELPD has an unknown criterion")
    return Elpd(
        criterion=record["criterion"],
        draws=count(record["draws"]),
        pointwise=unpacked(record["pointwise"], [rows], "float64"),
        pointwise_p=unpacked(record["pointwise_p"], [rows], "float64"),
        pareto_k=_optional(record["pareto_k"], rows),
    )
