"""An exact posterior, stretched about its centre to the spread that the sandwich gives.

With A the powered sum of the sources' informations and B that of their score products, the
spread A⁻¹ becomes A⁻¹BA⁻¹. Nothing changes where the model is right, since then B = A.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array
from pycausl_fusion._posterior.normal import NormalPosteriors
from pycausl_fusion._posterior.posterior import Posterior
from pycausl_fusion._posterior.prior import moments


def stretched(
    posterior: Posterior, normal: NormalPosteriors, powers: Array, scored: Posterior
) -> Posterior:
    """`scored` is the one that the ELPD takes."""
    trial, layout = normal.trial, normal.trial.coding.layout
    # Each source is taken to the working scale at its own estimate.
    slope = trial.information * layout.stretch(trial.values)
    prior = np.diag(moments(normal.prior, layout)[1])
    bread = prior + layout.stretch(trial.values)[:, None] * slope
    meat = prior + slope.T @ normal.sandwiches[0].covariance @ slope
    for eta, each in zip(powers, normal.reported, strict=True):
        own = np.where(each.is_phi(layout), each.values, 0.0)[:, None]
        lift = each.lift * np.where(own > 0, own, layout.stretch(trial.values))
        slope = each.precision @ lift
        bread = bread + eta * lift.T @ slope
        meat = meat + eta * slope.T @ each.sandwich @ slope
    root = _linalg.root(_linalg.inverse(bread))
    ratios, vectors = np.linalg.eigh(root.T @ meat @ root)
    axes = root @ vectors
    stretch = axes * np.sqrt(np.abs(ratios)) @ axes.T @ bread
    centre, chains = posterior.centre, posterior.chains
    return replace(
        posterior,
        covariance=stretch @ posterior.covariance @ stretch.T,
        chains=None if chains is None else centre + (chains - centre) @ stretch.T,
        predictive=scored,
    )
