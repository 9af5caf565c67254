"""The package's exceptions and its one warning class."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class FusionError(Exception):
    """Base class of every error that pycausl_fusion raises."""


class InputError(FusionError, ValueError):
    """The data, the model or an argument cannot be used. The message says how to mend it."""


class FusionWarning(UserWarning):
    """A reason to doubt a result. The same text stays in ``warnings`` on the fit or the result."""


def warn(messages: Iterable[str], stacklevel: int = 3) -> None:
    """Issue each warning, by default against the caller of the public function."""
    for message in messages:
        warnings.warn(message, FusionWarning, stacklevel=stacklevel)


def listed(values: Iterable[object], most: int = 8) -> str:
    """Values quoted for a message, cut short when there are many."""
    items = [repr(getattr(value, "item", lambda value=value: value)()) for value in values]
    items = [item if len(item) <= 60 else item[:57] + "..." for item in items]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def p_value(p: float, equals: str = "") -> str:
    """As a table shows it. A sentence passes "= ", which a bound does not take."""
    return f"{equals}NA" if math.isnan(p) else "< 0.001" if p < 0.001 else f"{equals}{p:.2g}"


def suggestion(name: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice, or nothing."""
    folded = {str(choice).strip().casefold(): choice for choice in choices}
    near = get_close_matches(str(name).strip().casefold(), folded, n=1, cutoff=0.75)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""
