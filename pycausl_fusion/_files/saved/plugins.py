"""Families and copulas: the built-in ones by name, and a user's own by how they behave."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.links import LINKS
from pycausl_fusion._distributions.registry import COPULAS, FAMILIES, SURVIVAL_FAMILIES
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._files.saved.fields import Record, numbers, read_number, read_numbers, typed

Plugin: TypeAlias = Family | Copula
_U, _V = np.array([0.2, 0.6, 0.95]), np.array([0.3, 0.9, 0.5])
_PROBE = 9
_TIMES = ("cuts", "end", "unit")  # the settings of survival families


class MissingPlugin(InputError):
    """The file is sound, but needs code that the caller did not give."""


def _known(kind: type) -> Mapping[str, Any]:
    return FAMILIES | SURVIVAL_FAMILIES if issubclass(kind, Family) else COPULAS


def plugin(value: str | Plugin) -> str | Record:
    if isinstance(value, str):
        return value
    record: Record = {"name": value.name}
    if isinstance(value, Family):
        record["link"] = value.link
    if _known(type(value)).get(value.name) is not type(value):
        return {**record, "custom": type(value).__name__, "probe": numbers(_probe(value))}
    if (df := getattr(value, "df", None)) is not None:
        record["df"] = df if type(df) is int else float(df)
    return record | {name: getattr(value, name) for name in _TIMES if hasattr(value, name)}


def read_plugin(record: str | Record, kind: type, custom: Sequence[Plugin]) -> Any:
    """Nothing that the file names is imported: it is looked up in our list or the caller's."""
    if isinstance(record, str):
        return record
    if "custom" in record:
        return _find(record, kind, custom)
    options: Record = {"link": typed(record["link"], str)} if kind is Family else {}
    if "df" in record:
        options["df"] = record["df"] if type(record["df"]) is int else read_number(record["df"])
    options |= {name: record[name] for name in _TIMES if name in record}
    return _known(kind)[record["name"]](**options)


def _find(record: Record, kind: type, custom: Sequence[Plugin]) -> Plugin:
    probe, link = read_numbers(record["probe"], _PROBE), record.get("link")
    named = [c for c in custom if isinstance(c, kind) and c.name == record["name"]]
    for candidate in named:
        same = np.allclose(_probe(candidate), probe, rtol=1e-6, atol=1e-9, equal_nan=True)
        if same and getattr(candidate, "link", None) == link:
            return candidate
    wanted = (
        f"a user's own {kind.__name__.lower()}, {listed([record['name']])} (class "
        f"{listed([record['custom']])}{'' if link is None else f', link {listed([link])}'})"
    )
    if named:
        raise MissingPlugin(
            f"it uses {wanted}, and the one in custom= has another link or gives other numbers. "
            "Give the same code, with the same settings"
        )
    raise MissingPlugin(
        f"it uses {wanted}, and code is never saved. Give that object, as in "
        f"load(path, custom=[My{kind.__name__}()])"
    )


def _probe(value: Plugin) -> Array:
    """A few of its values, which tell it from other code under the same name."""
    with np.errstate(all="ignore"):
        if isinstance(value, Family):
            mu = LINKS[value.link].inverse(np.array([-0.7, 0.4, 1.3]))
            phi = np.full(3, 0.8) if value.has_phi else None
            y = value.quantile(_U, mu, phi)
            parts = [y, value.logpdf(y, mu, phi), value.mean(mu, phi)]
        else:
            theta = value.parameter(value.start + _V)
            parts = [theta, value.logpdf(_U, _V, theta), value.conditional(_U, _V, theta)]
    return np.concatenate([np.broadcast_to(np.asarray(part, dtype=float), 3) for part in parts])
