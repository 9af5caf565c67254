"""Families and copulas by name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from pycausl_fusion._checks import one_of
from pycausl_fusion._distributions.copulas import archimedean, elliptical
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.families import categorical, numeric
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._errors import InputError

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
    "negbin": "negative_binomial",
    "negative binomial": "negative_binomial",
}


def _split(text: str) -> tuple[str, dict[str, object]]:
    """'t(log, df=5)' as a name and keyword arguments, so that files and flags can give both."""
    text = text.strip().lower()
    name, _, inside = _ALIASES.get(text, text).removesuffix(")").partition("(")
    options: dict[str, object] = {}
    for item in filter(str.strip, inside.split(",")):
        key, _, value = (part.strip(" '\"") for part in item.rpartition("="))
        number = value.replace(".", "", 1).isdecimal()
        options[key or ("df" if number else "link")] = float(value) if number else value
    return name.strip(), options


def _build(what: str, value: object, known: Mapping[str, Any]) -> Any:
    if isinstance(value, type):
        raise InputError(f"{what} is a class, not an object. Write {value.__name__}().")
    name, options = _split(value) if isinstance(value, str) else (value, {})
    kind = known[one_of(what, name, known)]
    for key in options.keys() - {field.name for field in fields(kind)}:
        raise InputError(f"{what}={value!r}: {name} has no option {key!r}. Remove it.")
    return kind(**options)


def as_family(value: str | Family, what: str = "family") -> Family:
    return value if isinstance(value, Family) else _build(what, value, FAMILIES)


def as_copula(value: str | Copula, what: str = "copula_family") -> Copula:
    return value if isinstance(value, Copula) else _build(what, value, COPULAS)
