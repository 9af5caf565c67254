"""The Python engine's fit of one source, under either kind of model."""

from __future__ import annotations

from pycausl_fusion._fitting import mle
from pycausl_fusion._fitting.by_arm import fit as by_arm
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.identifiability import Identification


def fit(identified: Identification) -> Estimate:
    return (by_arm.fit if identified.sample.coding.model.by_arm else mle.fit)(identified)
