"""The cells that fail today, by name, under their causes. known.toml holds them."""

from __future__ import annotations

import tomllib
from collections.abc import Collection
from pathlib import Path

from .cells import Cell

# The quick checks that compare with the truth; "replicates" is for what only the benchmark shows.
OF_THE_TRUTH = ("bias", "sd", "borrowing", "refused", "replicates")
# By cause, and then by check: the names of the cells.
KNOWN: dict[str, dict[str, list[str]]] = tomllib.loads(
    Path(__file__).with_name("known.toml").read_text("utf-8")
)


def checks(cell: Cell) -> set[str]:
    return {c for failing in KNOWN.values() for c, names in failing.items() if cell.name in names}


def causes(cell: Cell, among: Collection[str]) -> list[str]:
    return [
        cause
        for cause, failing in KNOWN.items()
        if any(cell.name in failing.get(check, ()) for check in among)
    ]
