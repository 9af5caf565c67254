"""A sample as the `model` of r_scripts/likelihood.R, and the way back to our parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion._autodiff import Array
from pycausl_fusion._backends.r import limits
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.numeric import Beta, Gamma
from pycausl_fusion._fitting.identifiability import Identification
from pycausl_fusion._model.sample import Sample


class _Columns(NamedTuple):
    """A design as R sees it. Its coefficients b stand for ours through `mix @ b`."""

    terms: NDArray[np.intp]
    matrix: Array  # rows × terms
    mix: Array
    constant: bool = False  # is the first column all ones?


class _Units(NamedTuple):
    """R sees (y - centre) / scale. Our predictor is then `shift + slope` times its own."""

    centre: float = 0.0
    scale: float = 1.0
    shift: float = 0.0
    slope: float = 1.0
    phi: float = 1.0


@dataclass(frozen=True, eq=False)
class CauslModel:
    """Our parameters are `shift + mix @ par`, and each row's log density is R's plus `jacobian`."""

    model: dict[str, Any]
    mix: Array
    shift: Array
    jacobian: float

    @classmethod
    def plain(cls, sample: Sample) -> CauslModel:
        """The data as they are, so that `mix` only reorders."""
        designs = [
            _Columns(np.arange(x.shape[1]), x, np.eye(x.shape[1])) for x in _matrices(sample)
        ]
        return cls._of(sample, designs, [_Units()] * len(sample.coding.families))

    @classmethod
    def scaled(cls, identified: Identification) -> CauslModel:
        """Only the terms that can be estimated, in units near 1: causl's steps are absolute."""
        sample = identified.sample
        designs = [
            _orthogonal(x, identified.free_terms(i)) for i, x in enumerate(_matrices(sample))
        ]
        units = [
            _units(margin.family, y, designs[i].constant)
            for i, (margin, y) in enumerate(
                zip(sample.coding.layout.margins, _responses(sample), strict=True)
            )
        ]
        return cls._of(sample, designs, units)

    @classmethod
    def _of(cls, sample: Sample, designs: list[_Columns], units: list[_Units]) -> CauslModel:
        layout, order = sample.coding.layout, limits.margin_order(sample.coding)
        identity, shift = np.eye(layout.size), np.zeros(layout.size)

        def placed(predictor: int, design: _Columns) -> Array:
            return identity[:, layout.predictors[predictor].at][:, design.terms] @ design.mix

        margins, betas, phis, responses = [], [], [], _responses(sample)
        for i in order:
            margin, design, unit = layout.margins[i], designs[i], units[i]
            margins.append(
                {
                    "y": (responses[i] - unit.centre) / unit.scale,
                    "x": design.matrix,
                    "family": limits.FAMILY_NAMES[type(margin.family)],
                    "link": margin.family.link,
                    "df": getattr(margin.family, "df", None),
                }
            )
            columns = placed(margin.locations[0], design)
            betas.append(columns * unit.slope)
            shift += columns[:, 0] * unit.shift
            if margin.phi is not None:
                phis.append(identity[:, layout.predictors[margin.phi].at] * unit.phi)
        pairs = [(min(i, j), max(i, j)) for place, j in enumerate(order) for i in order[:place]]
        betas += [placed(layout.pairs[p], designs[-1]) for p in pairs if p in layout.pairs]
        copula = {
            "x": designs[-1].matrix,
            "family": limits.COPULA_CODES[type(sample.coding.structure.pairs[0, 1])],
            "free": np.array([pair in layout.pairs for pair in pairs]),
        }
        jacobian = -float(sum(np.log(unit.scale) for unit in units))
        return cls({"margins": margins, "copula": copula}, np.hstack(betas + phis), shift, jacobian)


def _matrices(sample: Sample) -> list[Array]:
    pieces = zip(*(chunk.designs for chunk in sample.chunks()), strict=True)
    return [np.hstack([design.matrix for design in designs]).T for designs in pieces]


def _responses(sample: Sample) -> list[Array]:
    return [np.hstack(y) for y in zip(*(c.responses for c in sample.chunks()), strict=True)]


def _orthogonal(matrix: Array, terms: NDArray[np.intp]) -> _Columns:
    """Orthogonal columns of mean square 1, led by an intercept if the terms span one."""
    if not len(terms):
        raise limits.Declined("a formula has no term that this source can estimate")
    x, rows = matrix[:, terms], len(matrix)
    mix = np.diag(1 / np.sqrt(np.mean(x**2, axis=0)))
    weights = np.linalg.lstsq(x @ mix, np.ones(rows), rcond=None)[0]
    constant = bool(np.abs(x @ mix @ weights - 1).max() < 1e-9)
    if constant:
        mix = np.column_stack([mix @ weights, np.delete(mix, np.argmax(np.abs(weights)), axis=1)])
    triangle = np.asarray(np.linalg.qr(x @ mix / np.sqrt(rows), mode="r"))
    mix = mix @ np.linalg.inv(triangle) * np.sign(np.diag(triangle))
    columns = x @ mix
    if constant:
        columns[:, 0] = 1.0
    return _Columns(terms, columns, mix, constant)


def _units(family: Family, y: Array, constant: bool) -> _Units:
    if family.discrete or isinstance(family, Beta) or (family.link == "log" and not constant):
        return _Units()
    if family.link == "identity" and not isinstance(family, Gamma):
        centre, scale = float(y.mean()) if constant else 0.0, float(y.std())
        return _Units(centre, scale, centre, scale, scale**2)
    scale = float(np.abs(y).mean())
    phi = 1.0 if isinstance(family, Gamma) else scale**2
    if family.link == "log":
        return _Units(scale=scale, shift=float(np.log(scale)), phi=phi)
    return _Units(scale=scale, slope=scale if family.link == "identity" else 1 / scale, phi=phi)
