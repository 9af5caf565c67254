"""Simulation by causl's rfrugal, converted wherever its parameters are not ours."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pycausl_fusion._backends.r import session
from pycausl_fusion._backends.r.limits import COPULA_CODES, FAMILY_NAMES, Declined
from pycausl_fusion._backends.r.trees import Scope, Tree, total
from pycausl_fusion._data.columns import Column, Factor, as_numbers
from pycausl_fusion._distributions.copulas import archimedean, elliptical
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.families.numeric import LogNormal
from pycausl_fusion._errors import InputError, warn
from pycausl_fusion._mends import argument
from pycausl_fusion._simulation.inputs import SimulationInputs
from pycausl_fusion._simulation.ranks import residual_scores
from pycausl_fusion._simulation.simulator import (
    Variable,
    copula_of,
    drawing_order,
    family_of,
    formula_of,
    levels_in,
    name_of,
)

_MOST_JOINT = 5  # the expressions of partial correlations grow exponentially
_BY_SEARCH = (
    archimedean.Gumbel,
    archimedean.Frank,
    archimedean.Joe,
)  # causl inverts these row by row


@dataclass(frozen=True, eq=False)
class CauslCall:
    """The arguments of `simulate_frugal` for a request. Making one needs no R."""

    request: SimulationInputs
    drawn: Mapping[str, Variable]  # by their names in R
    arguments: Mapping[str, Any]

    @classmethod
    def of(cls, request: SimulationInputs) -> CauslCall:
        order = drawing_order(request.simulator)
        variables = [v for v in order if name_of(v) not in request.supplied]
        if not variables:
            raise Declined("every column is supplied, so causl has nothing to draw")
        quantiles = _quantiles(request, variables)
        safe = {
            name: f"v{i}" for i, name in enumerate([*quantiles, *(name_of(v) for v in variables)])
        }
        scope = Scope(request)
        for v in variables:
            logged = type(family_of(v)) is LogNormal
            scope.draw(
                name_of(v), ["exp", safe[name_of(v)]] if logged else safe[name_of(v)], levels_in(v)
            )
        ties = _ties(request, variables, scope)
        described = [
            {
                "name": safe[name_of(v)],
                **_margin(v),
                "predictors": scope.predictors(
                    formula_of(v), v.beta, max(len(levels_in(v)) - 1, 1)
                ),
                "ties": [_tie(safe[to], *tie) for to, tie in ties[name_of(v)].items()],
            }
            for v in variables
        ]
        uniforms = {safe[name]: values for name, values in quantiles.items()}
        data = {**scope.data, **uniforms}  # rfrugal looks a tie's variable up in both
        arguments = {
            "n": request.rows,
            "variables": described,
            "seed": _seed(request.seed),
            "dat": pd.DataFrame(data) if data else None,
            "quantiles": pd.DataFrame(uniforms) if uniforms else None,
        }
        return cls(request, {safe[name_of(v)]: v for v in variables}, arguments)

    @property
    def seconds(self) -> float:
        """A rough cost in R."""
        per_row = 2e-6 * len(self.drawn)
        for tie in (tie for variable in self.drawn.values() for tie in variable.ties):
            if isinstance(copula_of(tie), _BY_SEARCH):
                per_row += 5e-3
            elif formula_of(tie).terms and not isinstance(copula_of(tie), elliptical.Gaussian):
                per_row += 5e-4
        return per_row * self.request.rows

    def run(self) -> tuple[dict[str, Column], tuple[str, ...]]:
        """Every column, and R's warnings."""
        frame, warned = session.call("simulate_frugal", **self.arguments)
        made: dict[str, Column] = {}
        for name, variable in self.drawn.items():
            y = frame[name].to_numpy(dtype=float, copy=True)
            with np.errstate(over="ignore"):
                y = np.exp(y) if type(family_of(variable)) is LogNormal else y
            if not np.isfinite(y).all():
                raise InputError(
                    f"causl cannot draw {name_of(variable)!r} in {np.sum(~np.isfinite(y)):,} rows: "
                    f"its parameters there are outside what {family_of(variable)} allows. Change "
                    "beta or the link."
                )
            levels = levels_in(variable)
            made[name_of(variable)] = Factor(y.astype(np.intp) - 1, levels) if levels else y
        return {**self.request.supplied, **made, **self.request.do}, warned


def simulate(request: SimulationInputs) -> Mapping[str, Column]:
    columns, warned = CauslCall.of(request).run()
    warn(warned, stacklevel=5)
    return columns


def _seed(seed: int) -> int:
    """The same number, if set.seed can take it."""
    return seed if seed < 2**31 else int(np.random.SeedSequence(seed).generate_state(1)[0] >> 1)


def _margin(variable: Variable) -> dict[str, Any]:
    family = family_of(variable)
    name = "gaussian" if family == LogNormal() else FAMILY_NAMES.get(type(family))
    if name is None or (name, family.link) == ("binomial", "log"):
        raise Declined(f"causl does not draw the {family} family of {name_of(variable)!r}")
    pars = {"phi": variable.phi, "df": getattr(family, "df", None)}
    given = {key: float(value) for key, value in pars.items() if value is not None}
    return {"family": name, "link": family.link, "pars": given}


def _quantiles(request: SimulationInputs, variables: list[Variable]) -> dict[str, Any]:
    """Uniforms for the supplied columns that have ties, by the Python simulator's ranks."""
    declared = {name_of(variable) for variable in request.simulator.variables}
    rng, scores = np.random.default_rng(request.seed), dict[str, Any]()
    for name in dict.fromkeys(tie.to for variable in variables for tie in variable.ties):
        if (column := request.supplied.get(name)) is None:
            continue
        if name in declared:
            raise Declined(f"causl cannot use the margin of the supplied column {name!r}")
        scores[name] = residual_scores(as_numbers(column), list(scores.values()), rng)
    return {name: special.ndtr(z) for name, z in scores.items()}


_Ties = dict[str, dict[str, tuple[Copula, Tree]]]  # variable -> earlier one -> copula, predictor


def _ties(request: SimulationInputs, variables: list[Variable], scope: Scope) -> _Ties:
    ties: _Ties = {
        name_of(v): {
            t.to: (copula_of(t), scope.predictors(formula_of(t), t.beta)[0]) for t in v.ties
        }
        for v in variables
    }
    targets = [to for each in ties.values() for to in each]
    dependence = request.simulator.dependence
    if dependence == "joint" and len(targets) > 1:
        return _partial(ties, targets)
    discrete = {name_of(variable) for variable in variables if family_of(variable).discrete}
    for name, each in ties.items():
        for to in discrete.intersection(each) if dependence == "pairs" else ():
            # Whether a tie acts on the value or on its uniform shows only in a further tie.
            if to != list(each)[-1] or targets.count(to) > 1 or name in targets:
                raise Declined(
                    f"causl ties to the uniform behind the discrete {to!r}, which is "
                    + argument("dependence", "latent", quote="'")
                )
    return ties


def _partial(ties: _Ties, targets: list[str]) -> _Ties:
    """One Gaussian copula as a chain of pairs, through the Cholesky factor of its correlations."""
    names = [to for to in dict.fromkeys(targets) if to not in ties]
    names += [name for name in ties if ties[name] or name in targets]
    copula = next(copula for each in ties.values() for copula, _ in each.values())
    if type(copula) is not elliptical.Gaussian or len(names) > _MOST_JOINT:
        raise Declined(
            "causl draws "
            + argument("dependence", "joint", quote="'")
            + f" only for a gaussian copula of {_MOST_JOINT} variables or fewer"
        )

    def left(row: Mapping[str, Tree]) -> Tree:
        return ["sqrt", ["-", 1.0, total([["^", entry, 2.0] for entry in row.values()])]]

    factor: dict[str, dict[str, Tree]] = {}
    chained: _Ties = {name: {} for name in ties}
    for name in names:
        row: dict[str, Tree] = {}
        for other, theirs in factor.items():
            shared = [["*", row[key], theirs[key]] for key in row if key in theirs]
            tie = ties.get(name, {}).get(other)
            if tie is None and not shared:
                continue
            rho = ["-", ["/", 2.0, ["+", 1.0, ["exp", ["-", tie[1]]]]], 1.0] if tie else 0.0
            entry: Tree = ["/", ["-", rho, total([*shared])], left(theirs)]
            partial = ["/", entry, left(row)]
            chained[name][other] = copula, ["log", ["/", ["+", 1.0, partial], ["-", 1.0, partial]]]
            row[other] = entry
        factor[name] = row
    return chained


def _tie(to: str, copula: Copula, predictor: Tree) -> dict[str, Any]:
    if type(copula) not in COPULA_CODES or isinstance(copula, archimedean.FGM):
        raise Declined(f"causl does not draw the {copula.name} copula by inversion")
    if isinstance(copula, archimedean.Clayton):  # rfrugal's theta is exp(x) - 1, and ours exp(x)
        predictor = ["log1p", ["exp", predictor]]
    df = getattr(copula, "df", None)
    return {"to": to, "family": COPULA_CODES[type(copula)], "predictor": predictor, "df": df}
