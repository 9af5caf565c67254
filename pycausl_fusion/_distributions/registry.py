"""Families and copulas by name."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from pycausl_fusion._checks import one_of
from pycausl_fusion._distributions.copulas import archimedean, elliptical
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.families import categorical, numeric, survival
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._errors import InputError
from pycausl_fusion._mends import argument

FAMILIES: dict[str, type[Family]] = {
    "gaussian": numeric.Gaussian,
    "t": numeric.StudentT,
    "gamma": numeric.Gamma,
    "beta": numeric.Beta,
    "lognormal": numeric.LogNormal,
    "binomial": numeric.Binomial,
    "poisson": numeric.Poisson,
    "negative_binomial": numeric.NegativeBinomial,
    "categorical": categorical.Categorical,
    "ordinal": categorical.Ordinal,
}
SURVIVAL_FAMILIES: dict[str, type[Family]] = {
    "piecewise": survival.Piecewise,
    "weibull": survival.Weibull,
    "exponential": survival.Exponential,
    "lognormal_time": survival.LogNormalTime,
    "loglogistic": survival.LogLogistic,
}
COPULAS: dict[str, type[Copula]] = {
    "gaussian": elliptical.Gaussian,
    "t": elliptical.StudentT,
    "clayton": archimedean.Clayton,
    "gumbel": archimedean.Gumbel,
    "frank": archimedean.Frank,
    "joe": archimedean.Joe,
    "fgm": archimedean.FGM,
}
_ALIASES = {
    "normal": "gaussian",
    "bernoulli": "binomial",
    "logit": "binomial(logit)",
    "probit": "binomial(probit)",
    "log-normal": "lognormal",
    "log-logistic": "loglogistic",
    "log_logistic": "loglogistic",
    "piecewise exponential": "piecewise",
    "piecewise_exponential": "piecewise",
    "negbin": "negative_binomial",
    "negative binomial": "negative_binomial",
}


_CUTS = re.compile(r"(?:cuts\s*=\s*)?(?:\[|c\()([^\])]*)[\])]")
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def _split(text: str) -> tuple[str, dict[str, object]]:
    """'t(log, df=5)' as a name and keyword arguments, so that files and flags can give both."""
    text = text.strip().lower()
    name, _, inside = _ALIASES.get(text, text).removesuffix(")").partition("(")
    options: dict[str, object] = {}
    if cuts := _CUTS.search(inside):
        items = cuts[1].replace(",", " ").split()
        options["cuts"] = [float(x) if _NUMBER.fullmatch(x) else x for x in items]
        inside = inside.replace(cuts[0], "")
    for item in filter(str.strip, inside.split(",")):
        key, _, value = (part.strip(" '\"") for part in item.rpartition("="))
        number = _NUMBER.fullmatch(value)
        options[key or ("df" if number else "link")] = float(value) if number else value
    return name.strip(), options


def _build(what: str, value: object, known: Mapping[str, Any]) -> Any:
    if isinstance(value, type):
        raise InputError(f"{what} is a class, not an object. Write {value.__name__}().")
    name, options = _split(value) if isinstance(value, str) else (value, {})
    kind = known[one_of(what, name, known)]
    for key in options.keys() - {field.name for field in fields(kind)}:
        raise InputError(
            argument(what, shown=repr(value)) + f": {name} has no option {key!r}. Remove it."
        )
    return kind(**options)


def as_family(value: str | Family, what: str = "family") -> Family:
    return value if isinstance(value, Family) else _build(what, value, FAMILIES | SURVIVAL_FAMILIES)


def as_survival_family(value: str | Family, what: str = "family") -> survival.Survival:
    family = as_family(value, what)
    if family == numeric.LogNormal():
        return survival.LogNormalTime()
    if not isinstance(family, survival.Survival):
        raise InputError(
            f"{what} is {family}, which does not allow censoring. With Surv, use 'piecewise', "
            "'weibull', 'exponential', 'lognormal' or 'loglogistic'."
        )
    return family


def as_copula(value: str | Copula, what: str = "copula_family") -> Copula:
    return value if isinstance(value, Copula) else _build(what, value, COPULAS)
