"""Newton's method for the estimating equations of `Cells`."""

from __future__ import annotations

import numpy as np

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array
from pycausl_fusion._distributions.families.links import LINKS
from pycausl_fusion._likelihood.glm import Cells

_STEPS = 40
_SETTLED = 1e-6  # the last step's largest move; its square is the error that is left
_FURTHEST = 5.0  # that one step moves a predictor
_CREEPING = 12  # steps that move a predictor by about 1, as they do on the way to infinity


def centred(modifiers: Array) -> tuple[Array, Array]:
    """Columns that are well conditioned in any units, and the matrix that made them so."""
    centring = np.eye(modifiers.shape[1])
    centring[0, 1:] = -modifiers[:, 1:].sum(axis=0) / max(len(modifiers), 1)
    return modifiers @ centring, centring


def solved(cells: Cells, outcomes: Array, penalty: Array | None = None) -> Array | None:
    """The coefficients, or None if one is infinite. `penalty` is each one's prior precision."""
    penalty = np.zeros(cells.size) if penalty is None else penalty
    coefficients, creeping = _level(cells, outcomes), 0
    if not np.isfinite(coefficients).all():
        return None
    for _ in range(_STEPS):
        predictors = cells.predictors(coefficients)
        score = cells.total(outcomes - cells.means(predictors)) - penalty * coefficients
        try:
            step = _linalg.solve(cells.products(cells.slopes(predictors)) + np.diag(penalty), score)
        except np.linalg.LinAlgError:
            return None
        moves = cells.moves(step)
        furthest = np.abs(moves).max()
        if cells.link == "identity" or furthest < _SETTLED:
            return coefficients + step
        if not np.isfinite(furthest) or (creeping := creeping + (furthest > 0.5)) > _CREEPING:
            return None
        share, rise, bend = min(_FURTHEST / furthest, 1.0), score @ step, penalty @ step**2 / 2
        while share * furthest > 0.1 and (
            cells.loss(predictors, share * moves) + share**2 * bend > share * rise
        ):
            share /= 2
        coefficients = coefficients + share * step
    return None


def _level(cells: Cells, outcomes: Array) -> Array:
    """Coefficients that give each interval about its mean."""
    logged = cells.link == "log"
    exposure = cells.exposure * np.exp(cells.offset)[:, None] if logged else cells.exposure
    with np.errstate(all="ignore"):
        levels = LINKS[cells.link].forward((cells.weights @ outcomes) / (cells.weights @ exposure))
        coefficients = np.zeros(cells.size)
        coefficients[0] = levels[0] - (0 if logged else cells.offset.mean())
        coefficients[cells.terms.shape[1] :] = levels[1:] - levels[0]
    return coefficients
