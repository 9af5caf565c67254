"""The Python simulator: one variable after another, each by inverting its conditional CDF.

Each variable has an *innovation*, an independent normal score. A tie turns it into the score of
the variable's own margin. Later variables are tied to the innovation, which is independent of
all that came before, so their margins are exactly as stated.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array, Values
from pycausl_fusion._data.columns import Column, Factor, as_numbers
from pycausl_fusion._distributions.copulas.elliptical import Elliptical, Sweep
from pycausl_fusion._distributions.interface import (
    conditional_score,
    density_and_position,
    from_normal_score,
    marginal_score,
    normal_or_t,
)
from pycausl_fusion._distributions.normal_scores import EDGE, Position, normal_score
from pycausl_fusion._errors import InputError
from pycausl_fusion._formula import model_matrix
from pycausl_fusion._mends import argument
from pycausl_fusion._simulation.inputs import GIVEN, SimulationInputs, check_support
from pycausl_fusion._simulation.predictors import predictors
from pycausl_fusion._simulation.ranks import residual_scores
from pycausl_fusion._simulation.variables import Tie, Variable


def simulate(request: SimulationInputs) -> Mapping[str, Column]:
    variables, states = request.simulator.variables, model_matrix.States()
    formulas = [v._formula for v in variables] + [t._formula for v in variables for t in v.ties]
    natural = {*request.supplied, *(variable._name for variable in variables)}
    with np.errstate(all="ignore"):
        if natural & {*request.do} and any(v.learns for f in formulas for v in f.variables):
            # An intervention must not move the centre of scale(), or the knots of a spline.
            unavoidable = {name: v for name, v in request.do.items() if name not in natural}
            _Run(replace(request, do=unavoidable), states).all()
        return _Run(request, states).all()


class _Run:
    def __init__(self, request: SimulationInputs, states: model_matrix.States) -> None:
        self._request, self._rows, self._states = request, request.rows, states
        self._dependence = request.simulator.dependence
        self._rng = np.random.default_rng(request.seed)
        self._values: dict[str, Column] = {**request.supplied, **request.do}
        variables = request.simulator.variables
        self._targets = list(dict.fromkeys(tie.to for v in variables for tie in v.ties))
        self._positions: dict[str, Position] = {}  # what a tie to each variable acts on
        self._ranked: list[Array] = []
        self._correlations: dict[tuple[int, int], Values] = {}  # under "joint"

    def all(self) -> Mapping[str, Column]:
        order = self._request.simulator._order
        declared = {variable._name for variable in order}
        for name in (name for name in self._targets if name not in declared):
            self._rank(name, [])
        for variable in order:
            name = variable._name
            if name not in self._request.supplied:
                # An intervention overwrites the draw, so other variables keep their numbers.
                self._values[name] = self._request.do.get(name, self._draw(variable))
            elif name in self._targets:
                self._locate(variable)
        return self._values

    def _margin(self, variable: Variable) -> list[Array]:
        count = max(len(variable._levels) - 1, 1)
        return self._predictors(variable, count)

    def _theta(self, tie: Tie) -> Values:
        return tie._copula.parameter(self._predictors(tie, 1)[0])

    def _predictors(self, of: Variable | Tie, count: int) -> list[Array]:
        return predictors(of._formula, of.beta, self._values, self._rows, count, self._states)

    def _draw(self, variable: Variable) -> Column:
        name, family = variable._name, variable._family
        innovation = score = self._rng.standard_normal(self._rows)
        if self._dependence == "joint":
            if variable.ties or name in self._targets:
                score = self._joint(variable, innovation)
                self._positions[name] = Position((score,))
        else:
            for tie in reversed(variable.ties):
                score = marginal_score(
                    tie._copula, score, self._positions[tie.to], self._theta(tie)
                )
        margin = self._margin(variable)
        y = np.asarray(from_normal_score(family, score, margin, variable.phi), dtype=float)
        if not np.isfinite(y).all():
            raise InputError(
                f"Variable {name!r} cannot be drawn in {np.sum(~np.isfinite(y)):,} rows: its "
                f"parameters there are outside what {family} allows. Change beta or the link."
            )
        if name in self._targets and self._dependence != "joint":
            by_value = family.discrete and self._dependence == "pairs"
            self._positions[name] = (
                self._observed(variable, y, margin) if by_value else Position((innovation,))
            )
        return Factor(y.astype(np.intp), variable._levels) if variable._levels else y

    def _observed(self, variable: Variable, y: Array, margin: list[Array]) -> Position:
        """The innovation's value, or the interval in which it lies."""
        cuts, side = density_and_position(variable._family, y, margin, variable.phi)[1]
        for tie in variable.ties:
            other, theta = self._positions[tie.to], self._theta(tie)
            cuts = tuple(conditional_score(tie._copula, z, other, theta) for z in cuts)
        return Position(cuts, side)

    def _joint(self, variable: Variable, innovation: Array) -> Array:
        earlier = list(self._positions)
        last = len(earlier)
        for tie in variable.ties:
            self._correlations[earlier.index(tie.to), last] = self._theta(tie)
        copula = next(t._copula for v in self._request.simulator.variables for t in v.ties)
        assert isinstance(copula, Elliptical)
        law, sweep = normal_or_t(copula), Sweep(range(last + 1), self._correlations)
        for i, name in enumerate(earlier):
            sweep.observe(i, law.from_score(self._positions[name].cuts[0]))
        variance = sweep.covariance[last, last]
        if not np.all(variance > 0):
            raise InputError(
                f"The ties of {variable._name!r} do not make a valid correlation matrix in every "
                "row. Weaken them, or use "
                + argument("dependence", "pairs", quote="'")
                + ", which is always valid."
            )
        rest, scale = law.given(sweep.radius2, last)
        spread = scale * np.sqrt(variance)
        return np.asarray(law.to_score(sweep.centre[last] + spread * rest.from_score(innovation)))

    def _locate(self, variable: Variable) -> None:
        """Place a supplied column: by its margin if that has coefficients, and else by rank."""
        name = variable._name
        if variable.ties and (variable.beta is None or self._dependence != "pairs"):
            raise InputError(
                f"Column {name!r} is supplied, so its own ties cannot act. Remove them."
            )
        if variable.beta is None:
            built = model_matrix.build(variable._formula, self._values, self._rows, {}, GIVEN)
            self._rank(name, list(built.matrix[int(variable._formula.intercept) :]))
            return
        y = as_numbers(self._request.supplied[name])
        check_support(variable, y, GIVEN)
        position = self._observed(variable, y, self._margin(variable))
        if position.discrete and self._dependence != "pairs":
            sign, low, high = position.mirrored()
            low, high = special.ndtr(-EDGE if low is None else low), special.ndtr(high)
            inside = low + (high - low) * self._rng.random(self._rows)
            position = Position((sign * normal_score(inside),))
        self._positions[name] = position

    def _rank(self, name: str, explained: list[Array]) -> None:
        values = as_numbers(self._request.supplied[name])
        scores = residual_scores(values, [*explained, *self._ranked], self._rng)
        self._ranked.append(scores)
        self._positions[name] = Position((scores,))
