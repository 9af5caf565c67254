"""Each setting once, for both the flags and the plan."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal, DecimalException
from typing import Any

from pycausl_fusion._checks import MAX_GRID
from pycausl_fusion._errors import InputError
from pycausl_fusion._posterior.prior import NormalPrior

Values = dict[str, Any]


@dataclass(frozen=True)
class Setting:
    """`read` takes a flag's text or a plan's value, and raises ValueError if it cannot."""

    name: str
    metavar: str
    help: str
    read: Callable[[Any], Any]
    repeats: bool = False
    spreads: bool = False  # several values may follow one flag
    alias: str | None = None

    @property
    def flag(self) -> str:
        return as_flag(self.alias or self.name)

    def value(self, given: Any, where: str) -> Any:
        try:
            return self.read(given)
        except InputError:
            raise
        except (ValueError, OverflowError) as error:
            shown = given[0] if isinstance(given, list) and len(given) == 1 else given
            raise InputError(f"{where} cannot be {shown!r:.80}. Give {error}.") from None


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("text, in quotes")
    # Under an ASCII locale, arguments in UTF-8 arrive undecoded.
    return value.encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def path(value: Any) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError("the name of a file")
    return os.path.expanduser(value)


def paths(value: Any) -> list[str]:
    return [path(each) for each in _list(value) or [None]]


def _list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _texts(value: Any) -> list[str]:
    return [_text(each) for each in _list(value)]


def _label(value: Any) -> str | float:
    return value if isinstance(value, int | float) else _text(value)


def _numeric(kind: type, what: str) -> Callable[[Any], Any]:
    def read(value: Any) -> Any:
        try:
            return kind(str(value))
        except ValueError:
            raise ValueError(what) from None

    return read


_number, _whole = _numeric(float, "a number"), _numeric(int, "a whole number")


def _switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("true or false")
    return value


def _eta(value: Any) -> float | None:
    return None if value == "search" else _numeric(float, "a number in [0, 1], or search")(value)


def _rows(value: Any) -> list[int]:
    items = [item for each in _list(value) for item in str(each).split(",")]
    return [] if items == ["none"] else [_whole(item) for item in items]


def _grid(value: Any) -> list[float]:
    found: list[float] = []
    for item in (item for each in _list(value) for item in str(each).replace(",", " ").split()):
        try:
            parts = [Decimal(part) for part in item.split(":")]
            start, stop, step = parts if len(parts) > 1 else (parts[0], parts[0], Decimal(1))
            count = int((stop - start) // step) + 1
        except (DecimalException, ValueError):
            count = 0
        if not 0 < count <= MAX_GRID - len(found):
            raise ValueError(
                f"values such as 0,0.5,1 or start:stop:step; the limit is {MAX_GRID:,} values"
            )
        found += [float(start + i * step) for i in range(count)]
    return found


def _by_column(value: Any) -> dict[str, str]:
    if isinstance(value, Mapping):
        return {name: _text(each) for name, each in value.items()}
    found = {}
    for item in _texts(value):
        pair = re.fullmatch(r"(.+?)=\s*([\w ]+(\(.*\))?)\s*", item)
        if pair is None or pair[1].strip(" `") in found:
            raise ValueError("COLUMN=NAME, once for each column, as in Y=gaussian")
        found[pair[1].strip(" `")] = pair[2]
    return found


def _copulas(value: Any) -> str | dict[str, str]:
    first, *rest = _list(value) or [None]
    if not rest and isinstance(first, str) and re.fullmatch(r"[^=(]*(\([^()]*\))?\s*", first):
        return first
    return _by_column(value)


def _prior(value: Any) -> NormalPrior | None:
    if value == "flat":
        return None
    if isinstance(value, str):
        inside = re.sub(r"^normal\s*(\((.*)\))?$", r"\2", value.strip())
        parts = [part.partition("=") for part in inside.split(",") if part.strip()]
        value = {name.strip(): number for name, _, number in parts}
    if not isinstance(value, Mapping) or value.keys() - {"sd", "mean"}:
        raise ValueError("flat, or normal(sd=10, mean=0) with its numbers named")
    return NormalPrior(**{name: _number(number) for name, number in value.items()})


SOURCES = (
    Setting("trial", "FILE", "the trial; several files are imputed sets", paths, True, True),
    Setting("external", "FILE", "the external data, or a saved fit of it", paths, True, True),
)
MODEL = (
    Setting("outcome", "FORMULA", 'the outcome under treatment, as in "Y ~ C * T"', _text),
    Setting("treatment", "COLUMN", "the treatment's column", _text),
    Setting(
        "covariates",
        "FORMULA",
        'a covariate to average over, as in "Z ~ C"; repeat for more',
        _texts,
        repeats=True,
        alias="covariate",
    ),
    Setting("copula", "FORMULA", 'what the copula depends on (default "~ 1")', _text),
    Setting(
        "families",
        "COLUMN=NAME",
        'a response\'s family, as in Y=gamma or "Y=t(df=5)"; repeat for more',
        _by_column,
        repeats=True,
        alias="family",
    ),
    Setting("copula_family", "NAME", "gaussian (default), t, ..., or COLUMN=NAME", _copulas, True),
    Setting("dependence", "NAME", "joint (default) or pairs", _text),
    Setting("treated", "VALUE", "the treatment's value in the treated arm, unless 1", _label),
    Setting("event", "VALUE", "a binary outcome's value for an event, unless 1", _label),
)
FITTING = (
    Setting("missing", "NAME", "error (default), drop, or in a fusion impute", _text),
    Setting("backend", "NAME", "auto (default), python or r", _text),
)
FUSING = (
    Setting("eta", "NUMBER", "the power on the external data (default: search the grid)", _eta),
    Setting("grid", "VALUES", "as in 0,0.5,1 or 0:1:0.05 (the default)", _grid, True, True),
    Setting("share", "NAME", "all (default), causal or effect", _text),
    Setting("criterion", "NAME", "loo (default), waic or analytic", _text),
    Setting("posterior", "NAME", "normal (default), laplace or mcmc", _text),
    Setting("prior", "PRIOR", 'flat (default), or as in "normal(sd=10, mean=0)"', _prior),
    Setting("prior_sd", "NUMBER", "the SD of a normal prior", _number),
    Setting("prior_mean", "NUMBER", "the mean of a normal prior", _number),
    Setting("draws", "N", "posterior draws at each eta (default 2000)", _whole),
    Setting("seed", "N", "the same seed gives the same result (default 0)", _whole),
    Setting("chains", "N", "MCMC chains (default 4)", _whole),
    Setting("imputations", "N", "the sets that --missing impute makes (default 5)", _whole),
)
EFFECT = (
    Setting("scale", "NAME", "difference (default), ratio or odds_ratio", _text),
    Setting("by", "COLUMN", "give the effect in each of its groups; repeat for more", _texts, True),
    Setting("level", "NUMBER", "the interval's probability (default 0.95)", _number),
)
SAVE = Setting("save", "FILE", "write a file that pycausl_fusion.load reads", path)
JSON = Setting("json", "", "print only JSON", _switch)
OUTPUT = (
    SAVE,
    Setting("report", "FILE", "write a report, as one HTML page", path),
    Setting("plot", "FILE", "draw the eta curve, as .png, .svg or .pdf", path),
    JSON,
    Setting("progress", "", "show a bar during MCMC (default: on a terminal)", _switch),
)
READING = (
    Setting("sheet", "NAME", "a workbook's sheet, or a data frame in an R file", _text),
    Setting("encoding", "NAME", "the text's encoding, such as cp1251", _text),
    Setting("separator", "CHAR", "the character between cells, or tab or space", _text),
    Setting("decimal", "CHAR", "the decimal mark: . or ,", _text),
    Setting("header", "ROW", "the row of column names, counted from 1", _whole),
    Setting("skip", "ROWS", "rows to leave out, as in 2,503; none keeps all", _rows, True),
    Setting(
        "na",
        "VALUE",
        "another value that means missing, such as -99; repeat for more",
        lambda value: [str(_label(each)) for each in _list(value)],
        repeats=True,
    ),
    Setting("text", "COLUMN", "a column to keep as text; repeat for more", _texts, True),
    Setting("codes", "", "keep the numbers behind value labels", _switch),
    Setting("keep_case", "", "keep labels apart that differ only in letter case", _switch),
)
SOURCE_READING = tuple(
    replace(setting, name=f"{source.name}_{setting.name}", help=argparse.SUPPRESS)
    for source in SOURCES
    for setting in READING
)
ALL = (*SOURCES, *MODEL, *FITTING, *FUSING, *EFFECT, *OUTPUT, *READING, *SOURCE_READING)


def add(
    parser: argparse.ArgumentParser, title: str, settings: Iterable[Setting], about: str = ""
) -> None:
    group = parser.add_argument_group(title, about or None)
    for setting in settings:
        how: dict[str, Any] = {"metavar": setting.metavar}
        if setting.read is _switch:
            how = {"action": argparse.BooleanOptionalAction}
        elif setting.spreads:
            how.update(action="extend", nargs="+")
        elif setting.repeats:
            how.update(action="append")
        group.add_argument(setting.flag, dest=setting.name, help=setting.help, **how)
        if setting.alias:
            group.add_argument(
                as_flag(setting.name), dest=setting.name, help=argparse.SUPPRESS, **how
            )


def from_flags(args: argparse.Namespace) -> Values:
    given = ((setting, getattr(args, setting.name, None)) for setting in ALL)
    return {s.name: s.value(value, s.flag) for s, value in given if value is not None}


def among(values: Mapping[str, Any], *groups: Iterable[Setting]) -> Values:
    return {s.name: values[s.name] for group in groups for s in group if s.name in values}
