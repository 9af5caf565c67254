"""What the importable pycausl_fusion offers its users, as plain data.

At a release, `python tests/released/surface.py > tests/released/<commit>.json` records it.
"""

import contextlib
import inspect
import io
import json
import os
import re
import subprocess
import tempfile
import warnings

import numpy as np

import pycausl_fusion as pf
from pycausl_fusion._cli.main import main

MODEL = ["--outcome", "Y ~ C * T", "--treatment", "T", "--covariate", "Z ~ C"]
PYTHON = ["--backend", "python", "--json"]
JSON_COMMANDS = {
    "fuse": ["--trial", "t.csv", "--external", "e.csv", *MODEL, "--by", "C", "--eta", "0.5"],
    "fit": ["t.csv", *MODEL],
    "demo": ["--criterion", "analytic"],
    "study": ["paper", "--drift", "0", "--replicates", "2", "--jobs", "1"],
}


def _parameters(function):
    def default(value):
        return None if value is inspect.Parameter.empty else re.sub(r" at 0x\w+", "", repr(value))

    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in parameters]


def _ours(value):
    return getattr(value, "__module__", "").startswith("pycausl_fusion")


def signatures(module=pf, prefix=""):
    """Each public name's parameters; None for a constant, an attribute or a property."""
    by_name = {}
    for name in module.__all__:
        value, name = getattr(module, name), prefix + name
        if inspect.ismodule(value):
            by_name |= signatures(value, f"{name}.")
            continue
        built_by_us = name in ("Comparison", "Fit", "Result", "Sensitivity", "Study")
        plain = built_by_us or not callable(value) or "Error" in name or "Warning" in name
        by_name[name] = None if plain else _parameters(value)
        for owner in filter(_ours, reversed(getattr(value, "__mro__", ()))):
            for member in [*vars(owner), *getattr(owner, "__annotations__", {})]:
                if not member.startswith("_"):
                    part = getattr(value, member, None)
                    method = inspect.isfunction(part) or inspect.ismethod(part)
                    by_name[f"{name}.{member}"] = _parameters(part) if method else None
    return by_name


def _printed(*arguments):
    out = io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(io.StringIO()),
        contextlib.suppress(SystemExit),
    ):
        main(list(arguments))
    return out.getvalue()


def flags():
    """Each command's flags, hidden ones included, with how many values each takes."""
    from pycausl_fusion._cli.main import _COMMANDS, _parse

    by_command = {}
    for command in _COMMANDS:
        parser = _parse([command, *["paper"] * (command == "study")])._parser
        by_command[command] = {
            flag: [action.nargs, action.default, list(action.choices or ())]
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
    return by_command


def _keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, path)}
    items = value.items() if isinstance(value, dict) else ()
    return {path} | {key for name, item in items for key in _keys(item, f"{path}/{name}")}


def json_keys():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for frame, name in zip(pf.datasets.paper(), ("t.csv", "e.csv"), strict=True):
            frame.to_csv(name, index=False)
        return {
            command: sorted(_keys(json.loads(_printed(command, *arguments, *PYTHON))))
            for command, arguments in JSON_COMMANDS.items()
        }


def r_arguments():
    """The name and default of each argument of R's fuse(), by the source() route."""
    code = (
        "source(commandArgs(TRUE)); a <- formals(fuse); "
        'writeLines(paste(names(a), vapply(a, function(x) deparse(x)[1], ""), sep = "\\t"))'
    )
    lines = subprocess.check_output(
        ["Rscript", "--vanilla", "-e", code, _printed("r-script").strip()], text=True
    )
    return [line.split("\t") for line in lines.splitlines()]


def calls():
    """Seeded calls of fuse, as (model, trial, external, options, arguments of effect)."""
    model, (trial, external) = pf.datasets.paper_model(), pf.datasets.paper(0.45, 1)
    small = pf.datasets.paper(0.3, 2, n_trial=200, n_external=300)

    def both(**columns):
        return [frame.assign(**columns) for frame in small]

    binary = both(Y=lambda d: (d.Y > d.C + 0.8).astype(int))
    counts = both(Y=lambda d: np.floor(np.exp(d.Y / 2)), years=lambda d: 1 + d.C)
    skewed = both(Y=lambda d: np.exp(d.Y / 2), W=lambda d: (d.index % 3 == 0).astype(int))
    holes = both(Z=lambda d: d.Z.mask(d.index % 9 == 0))
    poisson = pf.FrugalModel("Y ~ T + offset(log(years))", "T", families={"Y": "poisson"})
    gamma = pf.FrugalModel(
        "Y ~ C + T", "T", ["Z ~ C", "W ~ 1"], families={"Y": "gamma"}, dependence="pairs"
    )
    frank = pf.FrugalModel("Y ~ C * T", "T", ["Z ~ C"], copula_family="frank")
    quick, few = {"criterion": "analytic"}, {"grid": [0, 0.3, 1], "draws": 400}
    saved = pf.fit(model, external, "python", coding=trial)
    return {
        "default": (model, trial, external, {}, {}),
        "waic by group": (model, *small, {"criterion": "waic", "seed": 3}, {"by": "C"}),
        "causal": (model, trial, external, {**quick, "share": "causal"}, {}),
        "effect": (model, trial, external, {**quick, "share": "effect"}, {"level": 0.9}),
        "controls": (model, trial, external[external["T"] == 0], quick, {}),
        "saved fit": (model, trial, saved, {"eta": 0.25}, {"scale": "ratio"}),
        "laplace": (frank, *small, {**few, "posterior": "laplace"}, {}),
        "prior": (model, *small, {**quick, "prior": pf.NormalPrior(sd=1)}, {}),
        "mcmc": (poisson, *counts, {**few, "posterior": "mcmc"}, {"scale": "ratio"}),
        "binary": (model, *binary, {"draws": 500}, {"scale": "odds_ratio"}),
        "gamma pairs": (gamma, *skewed, quick, {}),
        "dropped": (model, *holes, {**quick, "missing": "drop"}, {}),
        "imputed": (model, *holes, {**quick, "missing": "impute", "imputations": 2}, {}),
    } | _later_calls(small, binary, counts)


def _later_calls(small, binary, counts):
    """Those that 9611928 could not make: adjust=, Surv, several sources and bounds."""
    quick, plain = {"criterion": "analytic"}, pf.FrugalModel("Y ~ T", "T")
    by_model = {**quick, "variance": "model"}
    adjusted = pf.FrugalModel("Y ~ T", "T", adjust=["Z", "C"])
    rates = pf.FrugalModel(
        "Y ~ T + offset(log(years))", "T", families={"Y": "poisson"}, adjust=["Z"]
    )
    times = [
        frame.assign(time=np.minimum(t := np.exp(-frame.Y / 2), 1.2), status=(t < 1.2) * 1)
        for frame in small
    ]
    piecewise = pf.FrugalModel("Surv(time, status) ~ T", "T", adjust=["Z"], horizon=1)
    weibull = pf.FrugalModel("Surv(time, status) ~ T", "T", families={"time": "weibull"})
    trial, external = binary
    several = {
        "registry": external[external["T"] == 0],
        "paper": pf.Published(n=120, events=40),
        "old trial": pf.Published(effect=0.3, se=0.25),
    }
    weighted = external.assign(w=0.5 + external.index % 3 / 2)
    return {
        "adjusted": (adjusted, *small, by_model, {}),
        "adjusted robust": (adjusted, *small, quick, {}),
        "adjusted binary": (adjusted, *binary, {"draws": 500}, {"scale": "odds_ratio"}),
        "adjusted laplace": (adjusted, *binary, {**quick, "posterior": "laplace"}, {}),
        "adjusted rates": (rates, *counts, by_model, {"scale": "ratio"}),
        "weights": (plain, trial, weighted, {**quick, "weights": "w"}, {}),
        "piecewise": (piecewise, *times, quick, {}),
        "piecewise risk": (piecewise, *times, {"draws": 500}, {"scale": "risk_ratio", "at": 0.5}),
        "weibull": (weibull, *times, quick, {"scale": "hazard_ratio"}),
        "several fixed": (plain, trial, several, {"eta": dict.fromkeys(several, 0.5)}, {}),
        "several searched": (plain, trial, several, quick, {}),
        "max_bias": (plain, *small, {**quick, "max_bias": 0.1}, {}),
        "max_bias fixed": (piecewise, *times, {"eta": 0.2, "max_bias": 0.2}, {}),
        "max_type_1_error": (adjusted, *binary, {**quick, "max_type_1_error": 0.1}, {}),
    }


def answer(model, trial, external, options, effect):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pf.FusionWarning)
        result = pf.fuse(model, trial, external, backend="python", **options)
        eta = np.asarray(result.eta).tolist()
        return {"eta": eta, "effect": result.effect(**effect).to_numpy().tolist()}


if __name__ == "__main__":
    os.environ["PYCAUSL_FUSION_BACKEND"] = "python"
    record = {
        "signatures": signatures(),
        "flags": flags(),
        "json_keys": json_keys(),
        "r_arguments": dict(r_arguments()),
        "answers": {name: answer(*call) for name, call in calls().items()},
    }
    parts = (
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n}"
        for part, entries in record.items()
    )
    print("{" + ",\n".join(parts) + "}")
