"""A table of published studies, in our own column names or in those of RBesT and metafor."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pycausl_fusion._errors import InputError, listed, warn
from pycausl_fusion._mends import plain
from pycausl_fusion._model.arms import CONTROL, TREATED
from pycausl_fusion._posterior.summary import KINDS, Summary

_Kind = TypeVar("_Kind", bound=Summary)
_FIELDS = [field.name for field in fields(Summary)]
_NAMES = ("study", "name", "source", "slab", "studlab", "author", "authors", "trial", "id")
# These are read only if the columns under our own names make no summary.
_ALIASES = {
    "n": ("ni",),
    "events": ("r", "xi", "event", "responders"),
    "mean": ("mi",),
    "sd": ("sdi",),
    "exposure": ("ti",),
    "effect": ("yi",),
    "se": ("sei",),
}
# A row for both arms: the treated arm's column, and the controls'.
_PAIRS = {
    "n": (("n1i", "n2i"), ("n.e", "n.c")),
    "events": (("ai", "ci"), ("x1i", "x2i"), ("tpos", "cpos"), ("event.e", "event.c")),
    "others": (("bi", "di"), ("tneg", "cneg")),
    "mean": (("m1i", "m2i"), ("mean.e", "mean.c")),
    "sd": (("sd1i", "sd2i"), ("sd.e", "sd.c")),
    "exposure": (("t1i", "t2i"), ("time.e", "time.c")),
}
_ARM_COLUMN = re.compile(
    r"(study|trial|planned|actual)? ?"
    r"(arms?|groups?|grp|trt\w{0,3}|treat\w*|tx|rx|t|intervention|drug|dose|regimen|therapy|"
    r"agent|medication|allocation|assignment|condition|comparator|active|placebo|control|exposed)"
    r"( ?(arm|group|name|label|code|id|cd|n|mg|flag))?"
)
_CONTROLS = re.compile(
    r"controls?( (arm|group))?|ctrl|ctl|placebo( (arm|group|control))?|pbo|sham|vehicle|untreated|"
    r"no treatment|soc|standard( of)? care|usual care"
)
_TREATED = re.compile(r"(treated|treatment|experimental|intervention|active|verum)( (arm|group))?")
_TOTAL = re.compile(
    r"((all|both)( (the )?(\d+ )?(studies|trials|arms|patients))?|(grand |sub ?)?totals?|sum|mean|"
    r"average|summary|overall|combined|pooled|meta ?analysis|(re|fe|ee|ce) model|"
    r"(fixed|random|common|equal) effects?)"
    r"( (of|across|all|the|studies|trials|arms|controls?|placebo|data|estimates?|effects?|"
    r"results?|analysis|model|fixed|random|common|re|fe|(95 )?ci|iv|mh|dl|reml|\d+ studies))*"
)


def studies(table: pd.DataFrame, kind: type[_Kind]) -> dict[str, _Kind]:
    frame = table.rename(columns=lambda column: str(column).strip().casefold())
    key = next((name for name in _NAMES if name in frame.columns), None)
    if key is None or frame.columns.has_duplicates or frame.empty:
        raise InputError(
            f"A table of studies needs rows, one column 'study', and one each of some of "
            f"{listed(_FIELDS)}. This has {len(frame)} rows, and {listed(frame.columns, 12)}."
        )
    for place in np.flatnonzero(frame[key].isna()):
        raise InputError(f"Row {place + 1} of the table has no {key!r}. Give it a name.")
    names = [str(name) for name in frame[key]]
    if key in ("author", "authors") and "year" in frame:
        names = [
            f"{a} {y:g}" if pd.notna(y) and not isinstance(y, str) else f"{a} {y}"
            for a, y in zip(names, frame["year"], strict=True)
        ]
    _refuse_totals(names)
    numbers, used = _paired(frame) or _single(frame)
    unused = [column for column in frame.columns if column not in (key, *used)]
    arms = _arms(frame, unused, numbers)
    if any(arms):
        unused = [c for c in unused if not _may_mark_arms(c, frame[c].dropna())]
    rows = []
    for name, arm, given in zip(names, arms, numbers, strict=True):
        try:
            rows.append(kind(**given, **({} if arm is None else {"arm": arm})))
        except InputError as error:
            hint = f" The column(s) {listed(unused)} are not used." if unused else ""
            # Its arguments are the table's columns here, and no flag stands for them.
            raise InputError(f"Study {name!r}: {plain(error)}{hint}") from None
    counts = Counter(names)
    names = [
        name if counts[name] == 1 or isinstance(each.arm, tuple) else f"{name} ({each.arm})"
        for name, each in zip(names, rows, strict=True)
    ]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The table has several rows for {listed(twice)}. Keep one of each.")
    warn(_about_sums(names, rows))
    return dict(zip(names, rows, strict=True))


def _words(text: object) -> str:
    return " ".join(re.findall(r"[^\W_]+", str(text).casefold()))


def _single(frame: pd.DataFrame) -> tuple[list[dict[str, Any]], list[str]]:
    """Each row's numbers, and the columns that gave them."""
    columns: dict[str, str] = {}
    is_ours = any(set(kind) <= set(frame.columns) for kind in KINDS)
    for field, aliases in _ALIASES.items():
        present = [name for name in (field, *(() if is_ours else aliases)) if name in frame.columns]
        if len(present) > 1 and field not in present:
            raise InputError(f"The columns {listed(present)} could each be {field!r}. Keep one.")
        columns |= {field: present[0]} if present else {}
    has_counts = {"events", "mean"} & set(columns)
    if has_counts and columns.get("effect") == "yi":  # metafor's own transform of those counts
        columns = {k: v for k, v in columns.items() if k not in ("effect", "se")}
    if columns.get("mean") == "mi" and "sd" not in columns and "events" in columns:
        del columns["mean"]  # beside xi, it is the number without an event
    rows = [
        {field: row[name] for field, name in columns.items() if pd.notna(row[name])}
        for row in frame.to_dict("records")
    ]
    used = list(columns.values())

    def derive(field: str, needed: Sequence[str], values: Any) -> None:
        if not is_ours and field not in columns and set(needed) <= set(frame.columns):
            used.extend(needed)
            for row, value in zip(rows, values(*(_numbers(frame, n) for n in needed)), strict=True):
                row.update({} if np.isnan(value) else {field: float(value)})

    with np.errstate(all="ignore"):
        if "effect" in columns:
            derive("se", ["vi"], lambda variance: np.sign(variance) * np.abs(variance) ** 0.5)
        if columns.get("events") == "xi" and "sd" not in columns:
            derive("n", ["xi", "mi"], np.add)
        if not columns.keys() & {"events", "effect"}:  # RBesT's continuous data
            derive("mean", ["y"], np.positive)
            derive("sd", ["y.se", "n"], lambda se, n: se * np.sqrt(n))
    return rows, used


def _numbers(frame: pd.DataFrame, column: str) -> Any:
    values = pd.to_numeric(frame[column], errors="coerce").astype(float)
    for text in frame.loc[values.isna() & frame[column].notna(), column]:
        raise InputError(f"Column {column!r} of the table has {text!r}. Give a number there.")
    return values.to_numpy()


def _paired(frame: pd.DataFrame) -> tuple[list[dict[str, Any]], list[str]] | None:
    """As `_single`, of a table with both arms in each row; None of any other."""
    pairs = {
        field: pair
        for field, choices in _PAIRS.items()
        for pair in choices[::-1]
        if set(pair) <= set(frame.columns)
    }
    if not pairs.keys() & {"events", "mean"} or {"events", "mean", "effect"} & set(frame.columns):
        return None
    values = {k: np.column_stack([_numbers(frame, c) for c in pair]) for k, pair in pairs.items()}
    if (others := values.pop("others", None)) is not None and "events" in values:
        values.setdefault("n", values["events"] + others)
    rows = [
        {k: each[row].tolist() for k, each in values.items() if not np.isnan(each[row]).all()}
        | {"arm": (TREATED, CONTROL)}
        for row in range(len(frame))
    ]
    return rows, [column for pair in pairs.values() for column in pair]


def _arm(value: object, column: str) -> str | None:
    words = _words(value)
    if _CONTROLS.fullmatch(words) or _TREATED.fullmatch(words):
        return CONTROL if _CONTROLS.fullmatch(words) else TREATED
    # Only a column called, say, treated makes plain which arm is 1.
    flags = {"0": False, "0 0": False, "false": False, "no": False}
    flags |= {"1": True, "1 0": True, "true": True, "yes": True}
    if words in flags and re.fullmatch(r"treated|active|is treated", _words(column)):
        return TREATED if flags[words] else CONTROL
    return None


def _arms(
    frame: pd.DataFrame, unused: Sequence[str], numbers: Sequence[Mapping[str, Any]]
) -> list[str | None]:
    """Each row's arm, where it is of one arm and the table says which."""
    of_one = np.array(["effect" not in each and "arm" not in each for each in numbers])
    marking = [c for c in unused if _may_mark_arms(c, frame.loc[of_one, c].dropna())]
    if "arm" in frame.columns:
        marking = ["arm"]
        of_one |= frame["arm"].notna().to_numpy() & ["effect" in each for each in numbers]
    if not (marking and of_one.any()):
        return [None] * len(frame)
    readings = {}
    for column in marking:
        values = frame[column].to_numpy(object)
        if column == "arm":  # an empty cell there has the argument's default
            values = np.where(pd.isna(values), CONTROL, values)
        readings[column] = [
            _arm(v, column) if so else "" for v, so in zip(values, of_one, strict=True)
        ]
    clear = [each for each in readings.values() if None not in each]
    for column, each in readings.items():
        differs = clear and any(a not in (None, b) for a, b in zip(each, clear[0], strict=True))
        if differs or not clear:
            odd = frame[column][[arm is None or bool(differs) for arm in each]].unique()
            raise InputError(
                f"Column {column!r} of the table may give the arms, but it is not plain which arm "
                f"is meant by {listed(odd)}. Give a column 'arm', with the values 'control' and "
                "'treated'."
            )
    return [arm or None for arm in clear[0]]


def _may_mark_arms(column: str, values: pd.Series) -> bool:
    """By its name, or by any value that is an arm's."""
    named = _ARM_COLUMN.fullmatch(_words(column))
    return bool(len(values) and (named or any(_arm(value, "") for value in values)))


def _refuse_totals(names: Sequence[str]) -> None:
    for place, name in enumerate(names if len(names) > 1 else (), start=1):
        if _TOTAL.fullmatch(_words(re.sub(r"[(\[].*", "", name))):
            raise InputError(
                f"Row {place} of the table, {name!r}, seems to pool the others, whose patients "
                "would then count twice. Leave it out. If it is a study of its own, rename it."
            )


def _about_sums(names: Sequence[str], rows: Sequence[Summary]) -> list[str]:
    """A pooled row under any other name shows in its numbers."""
    warnings = []
    for name, row in zip(names, rows, strict=True):
        others = [o for o in rows if o is not row and (o.kind, o.arm) == (row.kind, row.arm)]
        if len(others) > 1 and _pools(row, others):
            warnings.append(
                f"The numbers of study {name!r} are those of the other rows pooled. If it is "
                "their total, leave it out, or their patients count twice."
            )
    return warnings


def _pools(row: Summary, others: Sequence[Summary]) -> bool:
    def each(name: str) -> Any:
        return np.array([getattr(other, name) for other in others], dtype=float)

    if row.kind == "effect":
        weights = each("se") ** -2
        close = abs(row.effect - weights @ each("effect") / weights.sum()) < 0.1 * row.se
        return bool(close and np.isclose(row.se, weights.sum() ** -0.5, rtol=0.03))
    sums = (name for name in ("n", "events", "exposure") if name in row.given)
    if not all(np.allclose(row.given[name], each(name).sum(axis=0), rtol=1e-3) for name in sums):
        return False
    if row.kind != "mean":
        return True
    gap = row.mean - np.average(each("mean"), axis=0, weights=each("n"))
    return bool(np.all(np.abs(gap) < 0.02 * np.array(row.sd)))
