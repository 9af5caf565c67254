"""Small simulated sources, drawn without the package."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy import special

import pycausl_fusion as pf


def source(rows, seed, shift=0.0, kind="gaussian"):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"T": rng.integers(0, 2, rows), "x": rng.standard_normal(rows)})
    frame["g"] = rng.choice(["a", "b", "c"], rows)
    linear = 0.3 + shift + 0.5 * frame["x"] + frame["T"] * (0.4 + 0.3 * frame["x"])
    frame["Y"] = {
        "gaussian": lambda: linear + rng.standard_normal(rows) * (1 + 0.5 * frame["T"]),
        "binomial": lambda: rng.binomial(1, special.expit(linear - 1)),
        "poisson": lambda: rng.poisson(np.exp(linear)),
        "lognormal": lambda: np.exp(linear + 0.7 * rng.standard_normal(rows)),
    }[kind]()
    return frame


def event_times(rows, seed, shift=0.0, ends=(1, 6)):
    """Exponential times with a log hazard ratio of -0.4, which `x` predicts through a copula."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"T": rng.integers(0, 2, rows), "x": rng.standard_normal(rows)})
    score = 0.6 * frame["x"] + 0.8 * rng.standard_normal(rows)
    time = -special.log_ndtr(score) / np.exp(shift - 1 - 0.4 * frame["T"])
    end = rng.uniform(*ends, rows)
    return frame.assign(time=np.minimum(time, end), status=1 * (time < end))


def controls(frame):
    return frame[frame["T"] == 0]


def fuse(*arguments, **options):
    """Quickly, and leaving any warnings in `warnings`."""
    with quiet():
        return pf.fuse(*arguments, **{"criterion": "analytic", "draws": 200, **options})


def design(frame, treatment=None):
    """The columns of Y ~ x * T."""
    t = frame["T"] if treatment is None else np.full(len(frame), treatment)
    return np.column_stack([np.ones(len(frame)), frame["x"], t, frame["x"] * t])


@contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pf.FusionWarning)
        yield
