"""The `fit` command."""

from __future__ import annotations

import argparse
import os

import pandas as pd

from pycausl_fusion._api.fit import Fit, estimate_of, fit
from pycausl_fusion._cli import plan as plans
from pycausl_fusion._cli import settings, sources
from pycausl_fusion._cli.output import Output, rows
from pycausl_fusion._errors import InputError
from pycausl_fusion._files.reading import harmonise
from pycausl_fusion._files.saving import is_saved
from pycausl_fusion._version import __version__


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="the data, as with --data")
    parser.add_argument(
        "--data",
        metavar="FILE",
        help="the rows to fit; by default the plan's trial, or with --coding its external data",
    )
    parser.add_argument(
        "--coding",
        metavar="FILE",
        help="when the data is external: the trial's saved fit, which also gives the model, "
        "or the trial's rows",
    )
    plans.add_flag(parser)
    settings.add(parser, "model", settings.MODEL)
    settings.add(parser, "fitting", settings.FITTING)
    settings.add(parser, "output", (settings.SAVE, settings.JSON))
    settings.add(parser, "reading", (*settings.READING, *settings.SOURCE_READING))


def run(args: argparse.Namespace) -> Output:
    plan = plans.gather(args)
    values, source = plan.values, "trial" if args.coding is None else "external"
    paths = [path for path in (args.file, args.data) if path] or values.get(source, [])
    if len(paths) != 1:
        raise InputError("Give one file to fit, with --data.")
    # A plan's own `save` names the fusion's file, not this one.
    outputs = {} if args.save is None else {"save": args.save}
    planned = [*values.get("trial", ()), *values.get("external", ())]
    inputs = [path for path in planned if os.path.exists(path) and not is_saved(path)]
    sources.check_outputs(outputs, [*paths, *inputs, args.coding, plan.path])

    saved = None if args.coding is None else sources.saved_fit(args.coding)
    reader = sources.Reader(sources.model_of(values, saved), values)
    coding: Fit | pd.DataFrame | None = saved
    if saved is not None:
        reader.like = harmonise.of_coding(estimate_of(saved).coding)
    elif args.coding is not None:
        coding = reader.frame(args.coding, "trial")
    data = reader.frame(paths[0], source)
    found = fit(reader.model, data, coding=coding, **settings.among(values, settings.FITTING))
    if args.save is not None:
        found.save(args.save)

    record = {
        "loglik": found.loglik,
        "converged": found.converged,
        "rows": found.rows,
        "dropped": found.dropped,
        "backend": found.backend,
        "parameters": rows(found.table()),
        "version": __version__,
    }
    notes = [*reader.notes, *(plan.notes if plan.departures else ())]
    return Output(str(found), record if values.get("json") else None, notes)
