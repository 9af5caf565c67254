"""causl's and loo's answers, as r_scripts/record.R wrote them, and our distance from them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pycausl_fusion import FusionWarning, causl

FOLDER = Path(__file__).parent / "recorded"
FIT_TOLERANCES = {"ll": 1e-4, "pointwise": 1e-8, "par": 1e-3, "OI": 1e-3, "sandwich": 1e-3}
Z_LIMIT = 4.5  # among the 1,000 moments that are compared


def _cases(name):
    cases = json.loads((FOLDER / f"{name}.json").read_text())
    return {key: case for key, case in cases.items() if key != "versions"}


FITS, SIMULATIONS, SCORES = map(_cases, ("fits", "simulations", "scores"))
AT_THE_EDGE = FITS.pop("gaussian beta fgm")  # its maximum is at theta = 1; causl does not say so


def _relative(ours, triangle):
    rows, columns = np.tril_indices(len(ours))
    scale = np.sqrt(np.diag(ours))
    return np.max(np.abs(ours[rows, columns] - triangle) / (scale[rows] * scale[columns]))


def _pars_at(fit, par):
    """The fit's `pars`, holding other values of `par`."""
    values, pars = pd.Series(par, index=fit.table().index), {}
    for name in fit.pars.keys() - {"cop"}:
        own = values[name]
        pars[name] = {"beta": own.drop("(phi)", errors="ignore"), "phi": own.get("(phi)")}
    pairs = fit.pars["cop"]["beta"]
    return pars | {"cop": {"beta": pd.DataFrame({p: values.get(p, 0.0) for p in pairs})}}


def fit_differences(case, data, backend):
    """Our distance from one recorded fit: absolute, in standard errors, and relative."""
    arguments = dict(case["arguments"])
    fit = causl.fit_causl(data, **arguments, backend=backend)
    assert (fit.backend, fit.convergence) == (backend, 0)
    pars = _pars_at(fit, case["par"])
    for name, others in (arguments.pop("other_pars") or {}).items():
        pars[name] |= others
    rows = causl.ll_frugal(pars, data, **arguments, backend=backend)
    found = {
        "ll": abs(fit.ll - case["ll"]),
        "pointwise": np.abs(rows[: len(case["pointwise"])] - case["pointwise"]).max(),
        "par": np.max(np.abs(fit.par - case["par"]) / fit.se),
        "OI": _relative(fit.OI, case["OI"]),
    }
    if case["sandwich"] is not None:
        found["sandwich"] = _relative(fit.sandwich, case["sandwich"])
    return found


def beyond_tolerance(case, data, backend):
    found = fit_differences(case, data, backend)
    return {name: value for name, value in found.items() if not value <= FIT_TOLERANCES[name]}


def assert_stops_at_the_edge(data, backend):
    with pytest.warns(FusionWarning, match="finite estimate of 'copula"):
        fit = causl.fit_causl(data, **AT_THE_EDGE["arguments"], backend=backend)
    assert fit.convergence == 1 and abs(fit.ll - AT_THE_EDGE["ll"]) < FIT_TOLERANCES["ll"]


def redraw(name, data, backend, **changes):
    """Our draws from the arguments of one recorded simulation, at its seed."""
    arguments = dict(SIMULATIONS[name]["arguments"])
    if "dat" in arguments:
        arguments["dat"] = pd.concat([data[arguments["dat"]]] * 200, ignore_index=True)
    if name == "clayton":  # rfrugal's theta is exp(x) - 1, and ours exp(x)
        base, effect = arguments["pars"]["cop"]["beta"]
        control, treated = np.log(np.expm1([base, base + effect]))
        arguments["pars"] = arguments["pars"] | {"cop": {"beta": [control, treated - control]}}
    return causl.rfrugalParam(**arguments | changes, seed=1, backend=backend).astype(float)


def largest_z(name, drawn):
    """Between the recorded moments and those of `drawn`."""
    case = SIMULATIONS[name]
    assert list(drawn) == list(case["head"])
    bounded = np.column_stack([np.ones(len(drawn)), np.arctan(drawn)])
    means = [bounded[:, list(map(int, p.split()))].prod(axis=1).mean() for p in case["products"]]
    se = np.multiply(case["sd"], np.sqrt(1 / len(drawn) + 1 / case["rows"]))
    return np.max(np.abs(np.subtract(means, case["mean"])) / se)
