"""Messages that carry their mend as data, so that Python, the shell and R each spell it.

A `Message` is a `str` that reads as Python's spelling and remembers its parts. Build one with `+`,
or by listing its pieces. Plain text, and so whatever a user named, is never rewritten::

    InputError(f"Column {name!r} is overdispersed. Use " + argument("variance", "robust") + ".")
    Message("Move ", listed(names), " into ", argument("adjust"), ".")

An f-string, `%`, slicing and the methods of `str` give plain text, and the mend is lost. So::

    f"Source {name!r}: " + warning      not  f"Source {name!r}: {warning}"
    Message(f"In set {i}: ", error)     not  f"In set {i}: {error}"; str(error) keeps the parts
    joined(" ", sentences)              not  " ".join(sentences)
    pd.Series(notes, dtype=object)      since pandas may store a column of text as bytes

Where only Python's spelling is wanted, as in a figure or the HTML report, use `plain(message)`.

Each kind of mend, and then its spelling in Python | the shell | R::

    argument("adjust")                  adjust= | --adjust | adjust=
    argument("share", "causal")         share="causal" | --share causal | share="causal"
    argument("arm", "both", quote="'")  arm='both' | --arm both | arm='both'
    argument("adjust", ["a", "b"])      adjust=['a', 'b'] | --adjust a b | adjust = c('a', 'b')
    argument("families", {"Y": "t"})    families={'Y': 't'} | --family Y=t | families = c('Y' = 't')
    argument("families", {"Y": ...})    families={'Y': ...} | --family Y=NAME | ... c('Y' = ...)
    argument("eta", shown=f"{eta:g}")   eta=0.5 | --eta 0.5 | eta=0.5
    argument("seed", shown=repr(bad))   seed='x' | --seed 'x' | seed='x'
    model_argument("event")             FrugalModel(..., event=...) | --event VALUE | fuse(..., ...)
    literal([0, 0.5])                   [0, 0.5] | [0, 0.5] | c(0, 0.5)
    literal(None), literal(True)        None, True | None, True | NULL, TRUE
    preparation("weigh")                prepare.weigh | Python's pf.prepare.weigh | weigh_external()

An argument that has no flag keeps Python's spelling in the shell. Anything else is a `phrase`,
whose spellings default to Python's and may be empty::

    phrase(" with pd.concat", shell=" in one file", r=" with rbind()")
    phrase(", as with pd.qcut", shell="", r=", as with cut()")
    phrase("prior=NormalPrior()", shell="--prior normal", r=f"prior = c(sd = {sd:g})")
    phrase("NaN", shell="NA", r="NA")
    phrase("coding=", shell="--coding")
"""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

_ABSENT: Any = object()
_PREPARATIONS_IN_R = {
    "match": "match_external()",
    "weigh": "weigh_external()",
    "trim": "subset()",
    "eligible": "complete.cases()",
    "balance": 'attr(, "balance")',
}


class Mend(NamedTuple):
    """If `argument` names one, `shell` holds only the values that follow its flag."""

    python: str
    shell: str
    r: str
    argument: str | None = None


class Message(str):
    """Text in Python's spelling, which keeps the mends among its pieces."""

    parts: tuple[str | Mend, ...]

    def __new__(cls, *pieces: object) -> Message:
        parts = tuple(part for piece in pieces for part in parts_of(piece))
        text = "".join(part.python if isinstance(part, Mend) else part for part in parts)
        message = super().__new__(cls, text)
        message.parts = parts
        return message

    def __add__(self, other: str) -> Message:
        return Message(self, other) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> Message:
        return Message(other, self) if isinstance(other, str) else NotImplemented

    def __str__(self) -> str:
        return self  # so that str(error) and str(warning) keep the parts

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, self.parts


def parts_of(piece: object) -> tuple[str | Mend, ...]:
    if isinstance(piece, Mend):
        return (piece,)
    text = str(piece)
    return text.parts if isinstance(text, Message) else (text,)


def joined(separator: str, pieces: Iterable[object]) -> Message:
    """As `separator.join(pieces)`."""
    return Message(*[each for piece in pieces for each in (separator, piece)][1:])


def phrase(python: str, *, shell: str | None = None, r: str | None = None) -> Message:
    """Words that differ between the three."""
    return Message(Mend(python, python if shell is None else shell, python if r is None else r))


def argument(
    name: str, value: object = _ABSENT, *, shown: str | None = None, quote: str = '"'
) -> Message:
    """An argument alone, with a value to give it, or with one `shown` alike in all three."""
    if value is _ABSENT:
        text = f"{name}={shown or ''}"
        return Message(Mend(text, shown or "", text, name))
    if isinstance(value, str):
        text = f"{name}={_quoted(value, quote)}"
        return Message(Mend(text, shlex.quote(value), text, name))
    equals = " = " if isinstance(value, list | tuple | Mapping) else "="
    python, r = f"{name}={_in_python(value)}", f"{name}{equals}{_in_r(value)}"
    return Message(Mend(python, shlex.join(_words(value)), r, name))


def model_argument(name: str) -> Message:
    """Where to give an argument of the model."""
    call = f"(..., {name}=...)"
    return Message(Mend(f"FrugalModel{call}", "VALUE", f"fuse{call}", name))


def literal(value: object) -> Message:
    """A value given as an example."""
    return phrase(_in_python(value), r=_in_r(value))


def preparation(step: str) -> Message:
    """A function of `prepare`, which the shell lacks."""
    name = f"prepare.{step}"
    return phrase(name, shell=f"Python's pf.{name}", r=_PREPARATIONS_IN_R[step])


def plain(message: object) -> str:
    """Python's spelling alone."""
    return "".join(part.python if isinstance(part, Mend) else part for part in parts_of(message))


def for_r(message: object) -> str:
    return "".join(part.r if isinstance(part, Mend) else part for part in parts_of(message))


def for_shell(message: object, flags: Mapping[str, str]) -> str:
    """`flags` holds the flag of each argument that has one."""

    def spelled(mend: Mend) -> str:
        if mend.argument is None:
            return mend.shell
        flag = flags.get(mend.argument)
        return mend.python if flag is None else f"{flag} {mend.shell}".rstrip()

    return "".join(spelled(part) if isinstance(part, Mend) else part for part in parts_of(message))


def stored(messages: Iterable[str]) -> list[list[Any]]:
    """As JSON, the parts of those messages that hold a mend. A file keeps them beside the text."""
    every = (parts_of(message) for message in dict.fromkeys(messages))
    return [
        [part._asdict() if isinstance(part, Mend) else part for part in parts]
        for parts in every
        if any(isinstance(part, Mend) for part in parts)
    ]


def restored(texts: Iterable[str], kept: Any) -> list[str]:
    """Each text with its mend, if `stored` kept one. Raises TypeError if that is malformed."""

    def read(part: Any) -> str | Mend:
        if isinstance(part, str):
            return part
        mend = Mend(**part)
        if not all(isinstance(text, str) for text in (*mend[:3], mend.argument or "")):
            raise TypeError("a mend holds something other than text")
        return mend

    messages: dict[str, str] = {}
    for parts in kept:
        message = Message(*map(read, parts))
        messages[message] = message
    return [messages.get(text, text) for text in texts]


def _quoted(text: str, quote: str) -> str:
    return f"{quote}{text}{quote}" if repr(text) == f"'{text}'" and '"' not in text else repr(text)


def _in_python(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_in_python(each)}" for key, each in value.items()) + "}"
    return "..." if value is ... else repr(value)


def _in_r(value: object) -> str:
    if isinstance(value, Mapping):
        return "c(" + ", ".join(f"{key!r} = {_in_r(each)}" for key, each in value.items()) + ")"
    if isinstance(value, list | tuple):
        return f"c({', '.join(map(_in_r, value))})"
    if isinstance(value, bool):
        return str(value).upper()
    return "NULL" if value is None else _in_python(value)


def _words(value: object) -> list[str]:
    """What follows the flag. A switch that is on needs nothing."""
    if isinstance(value, Mapping):
        return [f"{key}={'NAME' if each is ... else each}" for key, each in value.items()]
    if isinstance(value, list | tuple):
        return [str(each) for each in value]
    return [] if value is True else ["VALUE" if value is ... else str(value)]
