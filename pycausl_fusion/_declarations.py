"""Each argument of `FrugalModel` and each option of `fuse`, declared once as a dataclass field.

Flags, plan keys, JSON, saved fields, R's requests, and a study's settings and checkpoints are all
made from `declared`. A field's annotation says how text is read. Its help is what `option` was
given, or else the first sentence about it in its class's docstring.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import MISSING, Field, asdict, dataclass, field, fields, is_dataclass
from functools import cache
from inspect import cleandoc
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from pycausl_fusion._checks import flag, one_of

Kind = Literal["switch", "whole", "number", "text", "label", "other"]
Check = Callable[[str, Any], Any]  # from a name and a value to the value as it is kept

_KINDS: dict[frozenset[type], Kind] = {
    frozenset({bool}): "switch",
    frozenset({int}): "whole",
    frozenset({float}): "number",
    frozenset({str}): "text",
    frozenset({str, float}): "label",  # a value of some column
}


@dataclass(frozen=True)
class Declaration:
    name: str
    default: Any  # MISSING if it must be given
    kind: Kind
    many: bool  # it may be a list
    named: bool  # it may be values by name
    help: str
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    check: Check | None = None

    def checked(self, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        if self.choices:
            return one_of(self.name, value, self.choices)
        check = self.check or (flag if self.kind == "switch" else None)
        return value if check is None else check(self.name, value)


def option(
    default: Any,
    help: str,
    *,
    metavar: str | None = None,
    choices: tuple[str, ...] = (),
    check: Check | None = None,
    named: bool = False,
) -> Any:
    """A field with the shell's help for it. The help gains the choices and the default."""
    about = {"help": help, "metavar": metavar, "choices": choices, "check": check}
    return field(default=default, metadata=about | ({"named": True} if named else {}))


@cache
def declared(record: type) -> tuple[Declaration, ...]:
    hints = get_type_hints(record)
    return tuple(_declaration(each, hints[each.name], record) for each in fields(record))


def names(record: type) -> tuple[str, ...]:
    return tuple(each.name for each in declared(record))


def values(record: Any) -> dict[str, Any]:
    """By name, with a record among them, such as a prior, as a mapping of its own fields."""
    given = {each.name: getattr(record, each.name) for each in fields(record)}
    return {
        name: asdict(value) if is_dataclass(value) and not isinstance(value, type) else value
        for name, value in given.items()
    }


def changed(record: Any, besides: Collection[str] = ()) -> dict[str, Any]:
    """The values that are not the default, which an argument added later leaves as they were."""
    kind: type = type(record)
    given = ((d, getattr(record, d.name)) for d in declared(kind) if d.name not in besides)
    return {each.name: value for each, value in given if value != each.default}


def _declaration(given: Field[Any], hint: Any, record: type) -> Declaration:
    parts = set(_parts(hint)) - {NoneType, ...}
    lists = parts & {Sequence, tuple, list}
    about: dict[str, Any] = {
        "default": given.default if given.default_factory is MISSING else given.default_factory(),
        "kind": _KINDS.get(frozenset(parts - lists), "other"),
        "many": bool(lists),
        "named": Mapping in parts,
        "help": _first_sentence(given.name, record.__doc__ or ""),
    }
    return Declaration(given.name, **{**about, **given.metadata})


def _parts(hint: Any) -> Iterator[Any]:
    """Every type that an annotation mentions."""
    if (origin := get_origin(hint)) not in (Union, UnionType):
        yield origin or hint
    for each in get_args(hint):
        yield from _parts(each)


def _first_sentence(name: str, docstring: str) -> str:
    entry = re.search(rf"^    {name}: (.*(?:\n {{8}}.*)*)", cleandoc(docstring), re.MULTILINE)
    text = " ".join(entry[1].replace("`", "").split()) if entry else ""
    sentence = text.partition(". ")[0].removesuffix(".")
    return sentence[:1].lower() + sentence[1:]
