"""A sample's rows as the regression in each arm takes them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion._autodiff import Array
from pycausl_fusion._model.arm_layout import ArmLayout
from pycausl_fusion._model.sample import Sample


@dataclass(frozen=True, eq=False)
class Patients:
    layout: ArmLayout
    modifiers: Array  # rows × the outcome's terms without the treatment, the intercept first
    adjusted: Array  # rows × terms, with mean 0 and covariance I in the trial
    offset: Array
    weights: Array
    arms: Array
    outcome: Array

    @classmethod
    def of(cls, sample: Sample) -> Patients:
        return sample.once(cls._read)

    @classmethod
    def _read(cls, sample: Sample) -> Patients:
        layout, chunks = sample.coding.layout.by_arm, list(sample.chunks())
        assert layout is not None
        adjusted = np.zeros((sample.size, 0))
        if sample.coding.adjustment is not None:
            terms = np.hstack([chunk.designs[-1].matrix for chunk in chunks])
            adjusted = terms.T @ sample.coding.adjustment.whitening
        offsets = [offset for c in chunks if (offset := c.designs[0].offset) is not None]
        return cls(
            layout,
            np.hstack([chunk.designs[0].matrix[layout.modifiers] for chunk in chunks]).T,
            adjusted,
            np.concatenate(offsets) if offsets else np.zeros(sample.size),
            sample.row_weights,
            np.concatenate([chunk.treatment for chunk in chunks]),
            np.concatenate([chunk.responses[0] for chunk in chunks]),
        )

    def __len__(self) -> int:
        return len(self.arms)

    def rows(self, index: NDArray[np.bool_] | NDArray[np.intp]) -> Patients:
        parts = self.modifiers, self.adjusted, self.offset, self.weights, self.arms, self.outcome
        return Patients(self.layout, *(part[index] for part in parts))

    def outcomes_and_exposure(self) -> tuple[Array, Array]:
        """Rows × the intervals that these rows reach."""
        if (edges := self.layout.edges) is None:
            return self.outcome[:, None], np.ones((len(self), 1))
        time, signed = np.abs(self.outcome)[:, None], self.outcome[:, None]
        edges = edges[: 1 + np.searchsorted(edges[:-1], time.max())]
        events = (signed > edges[:-1]) & (signed <= edges[1:])
        return events.astype(float), np.clip(time - edges[:-1], 0, np.diff(edges))

    @cached_property
    def distinct(self) -> tuple[Array, Array, NDArray[np.intp]]:
        """The distinct modifiers and offsets, and which of them each row has."""
        both = np.column_stack([self.modifiers, self.offset])
        if (both == both[0]).all():
            return both[:1, :-1], both[:1, -1], np.zeros(len(self), dtype=np.intp)
        distinct, which = np.unique(both, axis=0, return_inverse=True)
        return distinct[:, :-1], distinct[:, -1], which.ravel()

    def at_the_trials_average(self) -> Patients:
        """A row for each distinct value of the modifiers: of average adjusted terms, in no arm."""
        modifiers, offset, which = self.distinct
        blank = np.zeros(len(offset))
        adjusted = np.zeros((len(offset), self.adjusted.shape[1]))
        weights = np.bincount(which, self.weights).astype(float)
        return Patients(self.layout, modifiers, adjusted, offset, weights, blank - 1, blank)
