"""What a command hands back, and how it is printed."""

from __future__ import annotations

import io
import json
import math
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion import _caught
from pycausl_fusion._cli import advice
from pycausl_fusion._errors import InputError
from pycausl_fusion._files import atomic

PROGRAM = "pycausl-fusion"
PICTURES = (".png", ".svg", ".pdf")
_ABOUT_CODE = (DeprecationWarning, FutureWarning, ImportWarning, ResourceWarning)


@dataclass(frozen=True)
class Output:
    """`record` is printed, as JSON, in place of `text` if it is there."""

    text: str = ""
    record: Mapping[str, Any] | None = None
    notes: Sequence[str] = ()
    status: int = 0


@contextmanager
def caught() -> Iterator[list[str]]:
    """Gathers warnings in a list that is full on leaving, and keeps standard output clear."""
    messages: list[str] = []
    with _caught.caught(Warning) as raised, redirect_stdout(sys.stderr):
        yield messages
    messages += dict.fromkeys(str(each) for each in raised if not isinstance(each, _ABOUT_CODE))


def show(output: Output, warnings: Sequence[str]) -> int:
    for note in output.notes:
        say("note", advice.in_flags(note))
    for warning in warnings:
        say("warning", advice.in_flags(warning))
    if output.record is None:
        print(output.text)
    else:
        print(as_json({**output.record, "warnings": warnings}))
    return output.status


def as_json(record: Mapping[str, Any]) -> str:
    return json.dumps(_strict(record), indent=2, allow_nan=False)


def check_picture(path: str) -> None:
    if os.path.splitext(path)[1].lower() not in PICTURES:
        raise InputError(f"--plot {path} must end in one of {', '.join(PICTURES)}.")


def write_picture(figure: Any, path: str) -> None:
    from matplotlib import pyplot

    picture = io.BytesIO()
    figure.savefig(picture, format=os.path.splitext(path)[1][1:].lower(), dpi=150)
    pyplot.close(figure)
    atomic.write(path, picture.getvalue())


def say(kind: str, message: str) -> None:
    """One line on standard error. Text from a file cannot steer the terminal."""
    line = re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda m: repr(m[0])[1:-1], message.replace("\n", " "))
    print(f"{PROGRAM}: {kind}: {line}", file=sys.stderr)


def as_text(title: str, table: pd.DataFrame) -> str:
    return f"{title}\n{table.to_string(index=False, float_format='{:.3g}'.format)}"


def rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """A table's rows, with its index if that has a name."""
    return table.reset_index(drop=not any(table.index.names)).to_dict("records")


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is pd.NA:
        return None
    return value if isinstance(value, str | int | None) else str(value)
