"""The `fuse` and `demo` commands."""

from __future__ import annotations

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pycausl_fusion import _checks, datasets
from pycausl_fusion._api.fit import Fit
from pycausl_fusion._api.fuse import fuse
from pycausl_fusion._api.result import Result, analysis_of
from pycausl_fusion._cli import plan as plans
from pycausl_fusion._cli import settings, sources
from pycausl_fusion._cli.output import Output, check_picture, rows, write_picture
from pycausl_fusion._cli.plan import Plan
from pycausl_fusion._effects.summaries import SCALES
from pycausl_fusion._errors import InputError
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._posterior.prior import NormalPrior
from pycausl_fusion._report import sections
from pycausl_fusion._version import __version__

READING_HELP = (
    "Rarely needed: a message names the one to give. Each applies to both sources, or to one "
    "when it begins with --trial- or --external-, as in --external-sheet."
)
_DEMO = """\
Simulated data from the design of Lin, Tarp and Evans: a trial, and external data with hidden
confounding. The true average effect is 0.15.

{result}

For your own files:
  pycausl-fusion fuse --trial trial.csv --external external.csv \\
      --outcome "Y ~ C * T" --treatment T --covariate "Z ~ C" --copula "~ T\""""


def configure(parser: argparse.ArgumentParser) -> None:
    plans.add_flag(parser)
    settings.add(parser, "data", settings.SOURCES)
    settings.add(parser, "model", settings.MODEL)
    configure_demo(parser)
    settings.add(parser, "reading", (*settings.READING, *settings.SOURCE_READING), READING_HELP)


def configure_demo(parser: argparse.ArgumentParser) -> None:
    settings.add(parser, "fusion", (*settings.FUSING, *settings.FITTING))
    settings.add(parser, "effect", settings.EFFECT)
    settings.add(parser, "output", settings.OUTPUT)


def run(args: argparse.Namespace) -> Output:
    plan = plans.gather(args)
    values = plan.values
    sources.require(values, "trial", "external")
    options = _checked(plan, [*values["trial"], *values["external"]])
    fits = [sources.saved_fit(path) for path in values["external"]]
    reader = sources.Reader(sources.model_of(values, fits[0]), values)
    trials = [reader.frame(path, "trial", values.get("by", ())) for path in values["trial"]]
    externals: list[Fit | pd.DataFrame] = [
        fit or reader.frame(path, "external")
        for fit, path in zip(fits, values["external"], strict=True)
    ]
    return _finish(fuse(reader.model, trials, externals, **options), plan, reader.notes)


def run_demo(args: argparse.Namespace) -> Output:
    plan = Plan(settings.from_flags(args))
    options = _checked(plan, [])
    output = _finish(fuse(datasets.paper_model(), *datasets.paper(), **options), plan, [])
    return replace(output, text=_DEMO.format(result=output.text))


def _checked(plan: Plan, inputs: Sequence[str]) -> dict[str, Any]:
    """The arguments of `fuse`, having refused all that can be before any file is read."""
    values = plan.values
    options = settings.among(values, settings.FUSING, settings.FITTING)
    if moments := {k: options.pop(f"prior_{k}") for k in ("sd", "mean") if f"prior_{k}" in options}:
        if "prior" in options and options["prior"] is None:
            raise InputError("A flat prior has no --prior-sd or --prior-mean. Give only one kind.")
        options["prior"] = replace(options.get("prior") or NormalPrior(), **moments)
    Options(**options)
    _checks.one_of("scale", values.get("scale", "difference"), SCALES)
    _checks.proportion("level", values.get("level", 0.95), ends=False)
    outputs = settings.among(values, (s for s in settings.OUTPUT if s.read is settings.path))
    sources.check_outputs(outputs, [*inputs, plan.path])
    if "plot" in outputs:
        check_picture(outputs["plot"])
    return {**options, "progress": values.get("progress")}


def _noted(result: Result, notes: Sequence[str]) -> Result:
    fusion = analysis_of(result)
    return Result(replace(fusion, notes=(*notes, *fusion.notes))) if notes else result


def _finish(result: Result, plan: Plan, notes: Sequence[str]) -> Output:
    values = plan.values
    scale, level = values.get("scale", "difference"), values.get("level", 0.95)
    overall = result.effect(scale, level=level)
    by = values.get("by") or None
    groups = result.effect(scale, by, level) if by else None

    # Files that go to others also say how the data was read.
    kept = _noted(result, [*plan.notes, *notes])
    if "save" in values:
        kept.save(values["save"])
    if "report" in values:
        kept.report(
            values["report"], scale=scale, level=level, by=by, progress=values.get("progress")
        )
    if "plot" in values:
        write_picture(result.plot(scale, level), values["plot"])

    notes = [*notes, *(plan.notes if plan.departures else ())]
    if values.get("json"):
        record = _record(result, overall, groups, scale, level)
        return Output(record={**record, "plan_departures": plan.departures}, notes=notes)
    text = str(_noted(result, plan.notes))
    if groups is not None or (scale, level) != ("difference", 0.95):
        text += "\n\n" + _effects_text(overall, groups, scale, level)
    return Output(text, notes=notes)


def _groups(table: pd.DataFrame | None) -> list[tuple[dict[Any, Any], Mapping[Any, Any]]]:
    if table is None:
        return []
    keys = table.index.to_frame().to_dict("records")
    return list(zip(keys, table.to_dict("records"), strict=True))


def _record(
    result: Result, overall: pd.DataFrame, groups: pd.DataFrame | None, scale: str, level: float
) -> dict[str, Any]:
    fits = {"trial": result.trial_fit, "external": result.external_fit}
    options = analysis_of(result).options
    return {
        "eta": result.eta,
        "effect": overall.iloc[0].to_dict(),
        "trial_only": result.effect(scale, level=level, eta=0).iloc[0].to_dict(),
        "groups": [{"group": group, **effect} for group, effect in _groups(groups)],
        "scale": scale,
        "level": level,
        "etas": result.etas,
        "extra_patients": result.extra_patients,
        "rows": {name: fit.rows for name, fit in fits.items()},
        "dropped": {name: fit.dropped for name, fit in fits.items()},
        **{k: getattr(options, k) for k in ("share", "criterion", "posterior", "draws", "seed")},
        "backend": result.backend,
        "path": rows(result.path),
        "parameters": rows(result.table(level)),
        "conflict": rows(result.conflict()),
        "version": __version__,
    }


def _effects_text(
    overall: pd.DataFrame, groups: pd.DataFrame | None, scale: str, level: float
) -> str:
    named: list[tuple[str, Mapping[Any, Any]]] = [("all", overall.iloc[0].to_dict())]
    named += [(", ".join(f"{k} = {v}" for k, v in g.items()), e) for g, e in _groups(groups)]
    table = sections.Table(
        ["", "estimate", "sd", f"{100 * level:g}% lower", f"{100 * level:g}% upper"],
        [[name, *(sections.number(v, e["sd"]) for v in e.values())] for name, e in named],
    )
    title = f"Fused effect, on the {scale.replace('_', ' ')} scale"
    return sections.as_text([sections.Section(title, [table])])
