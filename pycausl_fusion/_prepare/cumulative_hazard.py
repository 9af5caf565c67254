"""The Nelson-Aalen estimate, which puts censored times on a scale that has no units."""

from __future__ import annotations

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._prepare.frames import Mask


def nelson_aalen(time: Array, event: Mask) -> Array:
    """The cumulative hazard at each time, never quite 0. An event lies halfway up its step."""
    _, place, leaving = np.unique(time, return_inverse=True, return_counts=True)
    steps = np.bincount(place, event) / np.cumsum(leaving[::-1])[::-1]
    return np.asarray(np.cumsum(steps)[place] - event * steps[place] / 2 + 0.01 / len(time))
