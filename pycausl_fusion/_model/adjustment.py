"""The terms of `adjust=`: centred on the effect modifiers and scaled, as the trial has them.

With W those terms and S their covariance in the trial, the outcome's normal score is
(b'W + ε) / √(1 + b'Sb). It then has mean 0 and variance 1 in the trial whatever b is, so the
outcome's margin keeps its meaning, and refers to the trial's population in every source.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._formula.model_matrix import Design
from pycausl_fusion._mends import argument

_REDUNDANT = 1e-6


@dataclass(frozen=True, eq=False)
class Adjustment:
    kept: tuple[int, ...]  # rows of the formula's model matrix
    slopes: Array  # kept terms × (a constant, and the outcome's terms without the treatment)
    scales: Array
    covariance: Array
    ranges: Mapping[str, tuple[float, float]]  # of each numeric column
    redundant: tuple[str, ...]  # terms that are constant, or made of other adjusted terms

    @classmethod
    def of(
        cls,
        terms: Design,
        modifiers: Array,
        ranges: Mapping[str, tuple[float, float]],
        source: str,
    ) -> Adjustment:
        base, matrix = _with_constant(modifiers), terms.matrix
        norms = np.linalg.norm(base, axis=1)
        norms[norms == 0] = 1
        means = matrix.mean(axis=1, keepdims=True)
        slopes = np.linalg.lstsq(base.T / norms, (matrix - means).T, rcond=None)[0].T / norms
        slopes[:, :1] += means
        residuals = matrix - slopes @ base
        scales, spreads = residuals.std(axis=1), matrix.std(axis=1)
        varied = np.ptp(matrix, axis=1) > 0
        # A term that the modifiers explain is in the model already.
        wanted = np.flatnonzero(varied & (scales > _REDUNDANT * spreads))
        unit = residuals[wanted] / scales[wanted, None]
        kept = wanted[_linalg.remainders(unit.T / np.sqrt(unit.shape[1])) > _linalg.NEARLY_ALIASED]
        if not len(kept):
            raise InputError(
                f"In the {source}, every adjusted term ({listed(terms.names[1:])}) is constant "
                "or already in the outcome's formula. Adjust for other columns, or remove "
                + argument("adjust")
                + "."
            )
        unit = residuals[kept] / scales[kept, None]
        lost = [
            j for j in range(1, len(matrix)) if j not in kept and (j in wanted or not varied[j])
        ]
        return cls(
            tuple(kept.tolist()),
            slopes[kept],
            scales[kept],
            unit @ unit.T / unit.shape[1],
            ranges,
            tuple(terms.names[j] for j in lost),
        )

    def standardised(self, terms: Design, modifiers: Array) -> Design:
        matrix = terms.matrix[list(self.kept)] - self.slopes @ _with_constant(modifiers)
        names, uses = (tuple(part[j] for j in self.kept) for part in (terms.names, terms.uses))
        return Design(names, uses, matrix / self.scales[:, None], None)  # type: ignore[arg-type]

    @cached_property
    def whitening(self) -> Array:
        """Standardised terms times this have covariance I in the trial."""
        values, vectors = _linalg.eigh(self.covariance)
        return np.asarray(vectors / np.sqrt(values) @ vectors.T)

    def same_as(self, other: Adjustment) -> bool:
        """To rounding, since a fit may have been coded on another machine."""
        return (
            self.kept == other.kept
            and np.allclose(self.scales, other.scales, rtol=1e-9, atol=0)
            and np.allclose(self.slopes, other.slopes, rtol=1e-7, atol=1e-9 * self.scales[:, None])
        )


def _with_constant(modifiers: Array) -> Array:
    return np.vstack([np.ones(modifiers.shape[1]), modifiers])


def without_treatment(outcome: Design, with_treatment: Sequence[bool]) -> Array:
    return outcome.matrix[~np.array(with_treatment, dtype=bool)]
