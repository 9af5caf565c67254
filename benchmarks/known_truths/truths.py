"""The populations that the cells sample, and their true effects. None of it uses the package.

Given the arm T, a prognostic column X, a modifier M and an offset B, each outcome follows a plain
generalised linear model or a Cox model, unless the cell's shape departs from it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

from .cells import Cell

HORIZON, DELAY = 1.5, 0.6
SHIFT = 0.5  # of the external rows, in SDs of X or of the hidden column that weights undo
Array = np.ndarray


def _continuous(cell: Cell, u: Array, mean: Array, spread: Array) -> Array:
    return mean + spread * (-np.log1p(-u) - 1 if cell.has("skew") else special.ndtri(u))


def _positive(cell: Cell, u: Array, mean: Array, spread: Array) -> Array:
    if cell.has("skew"):
        return mean * np.exp(0.7 * special.ndtri(u) - 0.7**2 / 2)
    shape = 4 / spread**2
    return mean * special.gammaincinv(shape, u) / shape


def _binary(cell: Cell, u: Array, mean: Array, spread: Array) -> Array:
    return 1.0 * (u > 1 - mean)


def _counts(cell: Cell, u: Array, mean: Array, spread: Array) -> Array:
    return stats.poisson.ppf(u, mean)


def _overdispersed(cell: Cell, u: Array, mean: Array, spread: Array) -> Array:
    size = 2.5 / spread**2
    return stats.nbinom.ppf(u, size, size / (size + mean))


def _proportion(cell: Cell, u: Array, mean: Array, spread: Array) -> Array:
    precision = 30 / spread**2
    return special.betaincinv(mean * precision, (1 - mean) * precision, u)


@dataclass(frozen=True)
class Outcome:
    family: str
    link: str
    intercept: float
    unit: float  # the size of a large coefficient, on the link's scale
    quantile: Callable[[Cell, Array, Array, Array], Array] | None = None


OUTCOMES = {
    "continuous": Outcome("gaussian", "identity", 1.0, 1.0, _continuous),
    "positive": Outcome("gamma", "log", 0.5, 0.4, _positive),
    "binary": Outcome("binomial", "logit", -0.7, 1.0, _binary),
    "counts": Outcome("poisson", "log", 0.8, 0.5, _counts),
    "overdispersed": Outcome("negative_binomial", "log", 0.8, 0.5, _overdispersed),
    "proportion": Outcome("beta", "logit", -0.4, 0.3, _proportion),
    "survival": Outcome("piecewise", "log", -0.4, -0.7),
}
_INVERSE_LINKS = {"identity": np.positive, "log": np.exp, "logit": special.expit}


def predictor(cell: Cell, arm: Array, x: Array, modifier: Array, offset: Array) -> Array:
    outcome = OUTCOMES[cell.outcome]
    effect = 0.0 if cell.has("delayed", "crossing") else 0.5
    slope = 0.0 if cell.has("unadjusted") else 0.8 - 0.8 * arm * cell.has("slope")
    terms = effect * arm + slope * x + cell.has("modifier") * modifier * (0.5 + 0.3 * arm)
    return outcome.intercept + outcome.unit * terms + offset


def mean(cell: Cell, arm: Array, x: Array, modifier: Array, offset: Array) -> Array:
    """The outcome's mean given the columns; for event times, the restricted mean."""
    linear = predictor(cell, arm, x, modifier, offset)
    if not cell.has("survival"):
        return _INVERSE_LINKS[OUTCOMES[cell.outcome].link](linear)
    nodes, weights = np.polynomial.legendre.leggauss(16)
    return sum(
        weight * (end - start) / 2 * np.exp(-np.exp(linear) * _baseline(cell, arm, time))
        for start, end in ((0, DELAY), (DELAY, HORIZON))
        for time, weight in zip(start + (end - start) * (nodes + 1) / 2, weights, strict=True)
    )


def _hazard_shape(cell: Cell, arm: Array) -> tuple[Array, Array]:
    """The Weibull shape, and the factor on the hazard after the delay."""
    return 1.2 - 0.5 * arm * cell.has("crossing"), 1 - 0.6 * arm * cell.has("delayed")


def _baseline(cell: Cell, arm: Array, time: float) -> Array:
    """The cumulative baseline hazard."""
    shape, late = _hazard_shape(cell, arm)
    early = min(time, DELAY) ** shape
    return early + late * (time**shape - early)


def _event_times(cell: Cell, arm: Array, baseline: Array) -> Array:
    shape, late = _hazard_shape(cell, arm)
    early = np.minimum(baseline, DELAY**shape)
    return (early + (baseline - early) / late) ** (1 / shape)


def true_effect(cell: Cell, trial: pd.DataFrame) -> float:
    """The difference in means, over the population's X and the trial's own M and B.

    Under by_arm it is over the population's M and B too.
    """
    if cell.has("by_arm"):  # each of their 16 combinations once
        uniforms = np.full((16, UNIFORMS), 0.5)
        uniforms[:, 4], uniforms[:, 5] = np.arange(16) // 8, (np.arange(16) % 8 + 0.5) / 8
        trial = patients(cell, uniforms, 0.5)
    x, weights = np.polynomial.hermite_e.hermegauss(24)
    shares = trial[["M", "B"]].value_counts(normalize=True)
    modifier, offset = (shares.index.get_level_values(c).to_numpy()[:, None] for c in "MB")
    control, treated = (mean(cell, np.array(arm), x, modifier, offset) for arm in (0, 1))
    return float(shares.to_numpy() @ (treated - control) @ weights / weights.sum())


UNIFORMS = 7


def patients(cell: Cell, uniforms: Array, treated: float, external: bool = False) -> pd.DataFrame:
    """A row for each row of uniforms. `treated` is the chance of treatment."""
    noise, arm, x, hidden, modifier, offset, lost = uniforms.T
    outcome = OUTCOMES[cell.outcome]
    arm, modifier = 1 * (arm < treated), 1 * (modifier < 0.5)
    x = special.ndtri(x) + SHIFT * (external and cell.has("shifted"))
    offset = cell.has("offset") * abs(outcome.unit) * (np.floor(8 * offset) - 3.5) / 3
    rows = {"T": arm, "X": x, "M": modifier, "B": offset}
    if external and cell.has("weights"):
        # The rows are selected on a hidden cause of the outcome, and only the weights undo that.
        hidden = special.ndtri(hidden) + SHIFT
        noise = special.ndtr(0.6 * hidden + 0.8 * special.ndtri(noise))
        rows["weight"] = np.exp(-SHIFT * hidden)
    if outcome.quantile:
        spread = 1 + 0.8 * arm * cell.has("spread")
        rows["Y"] = outcome.quantile(cell, noise, mean(cell, arm, x, modifier, offset), spread)
        return pd.DataFrame(rows)
    relative = np.exp(predictor(cell, arm, x, modifier, offset))
    time = _event_times(cell, arm, -np.log1p(-noise) / relative)
    # A published rate is read as that of patients who were all followed equally long.
    published = external and cell.has("published_arm", "published_effect")
    end = HORIZON if published else 1 + 1.5 * lost
    return pd.DataFrame({**rows, "Y": np.minimum(time, end), "status": 1 * (time <= end)})
