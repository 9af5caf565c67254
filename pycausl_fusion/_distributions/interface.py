"""What the rest of the package asks of a family or a copula.

Both are public classes that users subclass, so these hooks are private methods there.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from pycausl_fusion._autodiff import Array, Values, call
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.copulas.elliptical import Elliptical, quick_correlation
from pycausl_fusion._distributions.copulas.normal_and_t import NormalOrT
from pycausl_fusion._distributions.families.categorical import Levelled
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.normal_scores import Position


def location_of(family: Family, predictors: Sequence[Values]) -> Values:
    """`mu`, from the linear predictors."""
    return family._location(predictors)


def margin_density(family: Family, y: Values, predictors: Sequence[Values], phi: Values) -> Values:
    """The log density."""
    return family._log_density(y, predictors, phi)


def density_and_position(
    family: Family, y: Values, predictors: Sequence[Values], phi: Values
) -> tuple[Values, Position]:
    return family._evaluate(y, predictors, phi)


def from_normal_score(
    family: Family, z: Array, predictors: Sequence[Values], phi: Values
) -> Values:
    return family._from_score(z, predictors, phi)


def level_predictors(family: Levelled, probabilities: Array) -> Array:
    return family._predictors_at(probabilities)


def level_blocks(family: Levelled, name: str, levels: Sequence[str]) -> list[str]:
    return family._blocks(name, levels)


def copula_parameter(copula: Copula, x: Values) -> Values:
    """For a likelihood. A simulation calls `parameter` itself, so a seed keeps its last bits."""
    usual = type(copula).parameter is Elliptical.parameter
    return quick_correlation(x) if usual else call(copula.parameter, x)


def copula_density(copula: Copula, z: Values, w: Values, theta: Values) -> Values:
    """The log density at two normal scores."""
    return copula._log_density(z, w, theta)


def joint_density(
    copula: Elliptical, positions: Sequence[Position], thetas: Mapping[tuple[int, int], Values]
) -> Values:
    return copula._joint(positions, thetas)


def conditional_score(copula: Copula, z: Values, other: Position, theta: Values) -> Values:
    return copula._given(z, other, theta)


def marginal_score(copula: Copula, conditional: Array, other: Position, theta: Values) -> Array:
    """The inverse of `conditional_score`."""
    return copula._undo(conditional, other, theta)


def largest_score(copula: Copula) -> float:
    """The largest normal score that it can tell from infinity."""
    return copula._reach


def normal_or_t(copula: Elliptical) -> NormalOrT:
    return copula._law
