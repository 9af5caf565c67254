"""Normal scores for a supplied column, which has no margin to give them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array


def rank_scores(values: Array, rng: np.random.Generator) -> Array:
    """Equal values take their ranks in random order."""
    scores = np.empty(len(values))
    order = np.lexsort((rng.random(len(values)), values))
    scores[order] = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
    return scores


def residual_scores(values: Array, explained: Sequence[Array], rng: np.random.Generator) -> Array:
    """The ranks of what a linear regression on `explained` leaves of the column's own scores."""
    scores = rank_scores(values, rng)
    if not explained:
        return scores
    matrix = np.column_stack([np.ones(len(values)), *explained])
    return rank_scores(scores - matrix @ np.linalg.lstsq(matrix, scores, rcond=None)[0], rng)
