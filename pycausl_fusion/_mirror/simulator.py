"""A causl model as a `Simulator`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pycausl_fusion._distributions.families.categorical import Levelled
from pycausl_fusion._errors import InputError, warn
from pycausl_fusion._formula.formula import parse
from pycausl_fusion._mirror import arguments
from pycausl_fusion._mirror.parts import Parts
from pycausl_fusion._simulation.simulator import Simulator, Tie, Variable

METHODS = ("inversion", "inversion_mv", "rejection")


def simulator(parts: Parts, method: str) -> Simulator:
    if method == "inversion":
        ties = {outcome: parts.pair_ties(outcome) for outcome in parts.groups[2]}
    else:
        # inversion_mv's correlation is tanh(x), which is ours at 2x.
        ties = _joint_ties(parts, 2.0 if method == "inversion_mv" else 1.0)
    joint = method != "inversion" and len(parts.groups[0] + parts.groups[2]) > 2
    variables = [_variable(parts, name, ties.get(name, [])) for name in parts.order]
    return Simulator(variables, "joint" if joint else "latent")


def _variable(parts: Parts, name: str, ties: list[Tie]) -> Variable:
    own, family, what = parts.own(name), parts.family_of(name), f"pars[{name!r}]"
    levels = arguments.entry(what, own, "nlevel") if isinstance(family, Levelled) else None
    return Variable(
        parts.margins[name].text,
        family,
        arguments.beta(arguments.entry(what, own, "beta")),
        arguments.entry(what, own, "phi") if family.has_phi else None,
        ties,
        levels=int(levels) if isinstance(levels, float | np.integer) else levels,
    )


def _joint_ties(parts: Parts, stretch: float) -> dict[str, list[Tie]]:
    text, copula, betas = parts.joint()
    if stretch != 1 and copula.name not in ("gaussian", "t"):
        raise InputError("method='inversion_mv' takes a gaussian or t copula. Use 'inversion'.")
    formula = parse(text, "formulas", response=False)
    ties: dict[str, list[Tie]] = {}
    for pair, beta in betas.items():
        earlier, later = pair if pair[1] in parts.groups[2] else sorted(pair, key=parts.order.index)
        values = np.array(list(beta.values()) if isinstance(beta, Mapping) else beta) * stretch
        if earlier in parts.margins[later].columns and later in parts.groups[0]:
            if values.any():
                warning = f"{later!r} is regressed on {earlier!r}, so their copula is set to zero."
                warn([warning], stacklevel=6)
            continue
        given: Any = values.tolist()
        given = dict(zip(beta, given, strict=True)) if isinstance(beta, Mapping) else given
        # A constant tie can be drawn before the treatment that the copula's formula names.
        if formula.intercept and len(values) > 1 and not values[1:].any():
            tie = Tie(earlier, values[:1].tolist(), "~ 1", copula)
        else:
            tie = Tie(earlier, given, text, copula)
        ties.setdefault(later, []).append(tie)
    return ties
