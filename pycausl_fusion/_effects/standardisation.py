"""The mean outcome of the trial's rows, had they all been controls or all been treated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pycausl_fusion._autodiff import Array
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.interface import location_of
from pycausl_fusion._model.parameters import ParameterLayout
from pycausl_fusion._model.sample import Sample

_BLOCK = 2**17


@dataclass(frozen=True, eq=False)
class ArmMeans:
    layout: ParameterLayout
    designs: Array  # arms × rows × terms, with the offset as a last term

    @classmethod
    def of(cls, trial: Sample) -> ArmMeans:
        designs = []
        for design in map(trial.outcome_design, (0.0, 1.0)):
            offset = np.zeros(trial.size) if design.offset is None else design.offset
            designs.append(np.vstack([design.matrix, offset]).T)
        return cls(trial.coding.layout, np.array(designs))

    def within(self, groups: NDArray[np.intp]) -> GroupMeans:
        """`groups` numbers each row's group from 0, leaving no number out."""
        family = self.layout.margins[0].family
        linear = family.link == "identity" and type(family).mean is Family.mean
        shares = 1 / np.bincount(groups)[groups]
        if linear:
            averages = np.zeros((2, groups.max() + 1, self.designs.shape[2]))
            for average, design in zip(averages, self.designs, strict=True):
                np.add.at(average, groups, design * shares[:, None])
            return GroupMeans(self.layout, averages, None)
        distinct, which = np.unique(np.hstack([*self.designs]), axis=0, return_inverse=True)
        weights = sparse.csc_array((shares, (groups, which.ravel())))
        return GroupMeans(self.layout, np.array(np.hsplit(distinct, 2)), weights)


@dataclass(frozen=True, eq=False)
class GroupMeans:
    layout: ParameterLayout
    designs: Array  # of each group if the mean is linear, and otherwise of each distinct row
    weights: sparse.csc_array | None  # groups × distinct rows; None if the mean is linear

    def __call__(self, points: Array) -> Array:
        """Arms × groups × points."""
        margin = self.layout.margins[0]
        beta = np.vstack([points[:, : self.designs.shape[2] - 1].T, np.ones(len(points))])
        if self.weights is None:
            return self.designs @ beta
        total = np.zeros((2, self.weights.shape[0], len(points)))
        step = max(_BLOCK // len(points), 1)
        with np.errstate(all="ignore"):
            phi = None
            if margin.phi is not None:
                phi = np.exp(points[:, self.layout.predictors[margin.phi].at.start])
            for start in range(0, self.designs.shape[1], step):
                weights = self.weights[:, start : start + step]
                for arm, design in enumerate(self.designs[:, start : start + step]):
                    mu = location_of(margin.family, [design @ beta])
                    total[arm] += weights @ margin.family.mean(mu, phi)
        return total

    def difference_sd(self, covariance: Array) -> Array | None:
        """Exact, where the difference between the arms is linear in the parameters."""
        if self.weights is not None:
            return None
        contrast = (self.designs[1] - self.designs[0])[:, :-1]
        terms = contrast.shape[1]
        return np.asarray(np.sqrt(np.sum(contrast @ covariance[:terms, :terms] * contrast, axis=1)))
