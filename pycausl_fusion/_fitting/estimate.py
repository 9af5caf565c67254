"""What a fit of one source leaves: the same record from either back end, with no rows in it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array
from pycausl_fusion._distributions.families.numeric import Binomial
from pycausl_fusion._fitting.identifiability import Identification
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._model.parameters import ADJUST, labelled

_COLLAPSED = 1e-3


class Sandwich(NamedTuple):
    """A fit's sandwich covariance, safe to weight by."""

    covariance: Array
    mended: bool


@dataclass(frozen=True, eq=False)
class ArmRegression:
    """Under `by_arm`: one arm's outcome given the effect modifiers and the adjusted terms.

    The coefficients are the modifiers', the whitened adjusted terms', and the hazard's steps.
    """

    link: str
    coefficients: Array
    covariance: Array
    estimable: Array  # the modifiers, in terms of those that vary independently in the arm
    intervals: int  # of the hazard, that the arm's follow-up reaches; otherwise 1
    rows: float  # their effective number
    ceiling: float  # of a predicted log mean; infinite for any other
    residual_sd: float
    residual_sd_se: float
    linear: ArmRegression | None = None  # beside another link, the one that is linear in the terms
    errors: Array | None = None  # coefficients × errors that the arms of a source have in common

    @property
    def kept(self) -> NDArray[np.intp]:
        """The independent modifiers."""
        return np.asarray(np.argmax(self.estimable != 0, axis=1))


@dataclass(frozen=True, eq=False)
class Estimate:
    """Vectors and matrices cover the `free` parameters, on the natural scale.

    `free`, `lift`, `arms` and `events` are as in `Identification`.
    """

    coding: Coding
    free: NDArray[np.intp]
    lift: Array
    values: Array
    information: Array  # observed
    meat: Array  # the sum of the units' score products
    loglik: float
    converged: bool
    arms: tuple[int, ...]
    events: tuple[float, ...]
    dropped: int
    backend: str
    warnings: tuple[str, ...]
    jackknife: Array | None = None  # the meat with each unit's leverage allowed for
    weight: float | None = None  # the sum of the rows' weights, if they have any
    rows_per_unit: float = 1.0  # on average
    regressions: tuple[ArmRegression | None, ...] | None = None  # under by_arm, for each arm
    freedom: float = np.inf  # of its variance, if that is from clusters
    causes: tuple[Estimate, ...] = ()  # with competing events, the fits that it is made of

    @classmethod
    def of(
        cls,
        identified: Identification,
        values: Array,
        information: Array,
        meat: Array,
        *,
        loglik: float,
        converged: bool,
        backend: str,
        warnings: Sequence[str] = (),
        jackknife: Array | None = None,
    ) -> Estimate:
        return cls(
            identified.sample.coding,
            identified.free,
            identified.lift,
            values,
            _linalg.definite(information),
            meat,
            loglik,
            converged,
            identified.arms,
            identified.events,
            identified.sample.dropped,
            backend,
            (*identified.warnings, *warnings),
            jackknife,
            None if identified.sample.weights is None else identified.sample.total_weight,
            identified.sample.units.rows_per_unit,
        )

    @property
    def has_quasi_likelihood(self) -> bool:
        """Whether the sandwich stands for its likelihood, which then needs no rows."""
        return self.regressions is not None or bool(self.causes or np.isfinite(self.freedom))

    @property
    def has_effect(self) -> bool:
        """Whether it has the control, and an arm to compare with it."""
        return bool(self.arms[0] and any(self.arms[1:]))

    @property
    def rows(self) -> int:
        return sum(self.arms)

    @property
    def units(self) -> int:
        return round(self.rows / self.rows_per_unit)

    @cached_property
    def covariance(self) -> Array:
        return _linalg.inverse(self.information)

    @cached_property
    def sandwich(self) -> Array:
        return self.covariance @ self.meat @ self.covariance

    @property
    def total_weight(self) -> float:
        return self.weight or float(self.rows)

    @property
    def effective_size(self) -> float:
        """As in `Sample`. Degrees of freedom are counted from it."""
        return self.total_weight / self.rows_per_unit

    @property
    def robust_meat(self) -> Array:
        """With a small-sample correction: HC3, or by degrees of freedom without leverages."""
        if self.jackknife is not None:
            return self.jackknife
        return self.meat / max(1 - len(self.free) / self.effective_size, 0.1)

    @cached_property
    def robust(self) -> Array:
        return self.covariance @ self.robust_meat @ self.covariance

    @cached_property
    def safe_sandwich(self) -> Sandwich:
        return self._safe(self.meat, self.sandwich)

    @cached_property
    def safe_robust(self) -> Sandwich:
        if not self.converged:
            return Sandwich(self.covariance, mended=False)
        return self._safe(self.robust_meat, self.robust)

    def _safe(self, meat: Array, sandwich: Array) -> Sandwich:
        # A row that is fitted exactly, or separation, gives a sandwich variance of nearly zero,
        # and so infinite weight. The model's variance stands in for it in those directions.
        factor = _linalg.root(self.covariance)
        ratios, vectors = _linalg.eigh(factor.T @ meat @ factor)
        if ratios[0] >= _COLLAPSED or np.isnan(ratios[0]):
            return Sandwich(sandwich, mended=False)
        directions, ratios = factor @ vectors, np.where(ratios < _COLLAPSED, 1.0, ratios)
        return Sandwich(directions * ratios @ directions.T, mended=True)

    def resized(self, units: float) -> Estimate:
        """What a fit of so many such units would be expected to be."""
        share = units / self.units
        return replace(
            self,
            information=share * self.information,
            meat=share * self.meat,
            jackknife=share * self.robust_meat,
            weight=None if self.weight is None else share * self.weight,
            arms=tuple(max(round(share * count), 1) if count else 0 for count in self.arms),
            events=tuple(share * count for count in self.events),
        )

    def filled(self, values: Array, other: float) -> Array:
        """A vector over every parameter, with `other` where one is not free."""
        result = np.full(self.coding.layout.size, other)
        result[self.free] = values
        return result

    @property
    def point(self) -> Array:
        """Every parameter on the working scale, from 0 where one is not free."""
        return self.coding.layout.working(self.filled(self.values, 0.0))

    def table(self) -> pd.DataFrame:
        errors = (np.sqrt(np.abs(np.diag(each))) for each in (self.covariance, self.sandwich))
        columns = np.column_stack([self.filled(each, np.nan) for each in (self.values, *errors)])
        table = self.coding.layout.table(columns, ["estimate", "se", "sandwich_se"])
        if not (own := self.of_each_arm()):
            return table
        rows = [(estimate, se, se) for estimate, se in own.values()]
        return pd.concat([table, pd.DataFrame(rows, labelled(own), table.columns)])

    def of_each_arm(self) -> dict[tuple[str, str], tuple[float, float]]:
        """Under `by_arm`, the estimates that are never borrowed, with their standard errors.

        A slope is on the link's scale, for one unit of its term.
        """
        if self.causes:
            own, other = (each.of_each_arm() for each in self.causes)
            return own | {(f"competing {block}", term): v for (block, term), v in other.items()}
        coding, outcome, rows = self.coding, self.coding.layout.margins[0], {}
        spreads = not (coding.follow_up or coding.levels or isinstance(outcome.family, Binomial))
        for arm, each in zip(coding.arms.names, self.regressions or (), strict=False):
            if each is not None and spreads:
                rows[f"{outcome.name}[{arm}]", "(residual SD)"] = (
                    each.residual_sd,
                    each.residual_sd_se,
                )
            if each is not None and (adjustment := coding.adjustment) is not None:
                start = each.estimable.shape[1]
                at = slice(start, start + len(adjustment.scales))
                unit = adjustment.whitening / adjustment.scales[:, None]
                errors = np.sqrt(np.abs(np.sum(unit @ each.covariance[at, at] * unit, axis=1)))
                slopes = zip(coding.terms[1], unit @ each.coefficients[at], errors, strict=True)
                rows |= {(f"{ADJUST}[{arm}]", term): (slope, se) for term, slope, se in slopes}
        return rows
