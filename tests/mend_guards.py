"""Checks that run beneath every test: a message must not lose its mend on the way to its user."""

import sys
from collections import deque

import pytest

from pycausl_fusion._cli.advice import in_flags
from pycausl_fusion._errors import FusionError
from pycausl_fusion._mends import Mend, Message, parts_of, plain

# These speak only Python: causl's mirror, simulation, figures, and the HTML report's chapters.
PYTHON_ONLY = tuple(
    f"pycausl_fusion.{name}"
    for name in (
        "_mirror",
        "_simulation",
        "causl",
        "_plots",
        "_report.findings",
        "_report.model_checks",
        "_report.sources",
    )
)
_LATEST = deque(maxlen=200)


def _has_mend(message):
    return any(isinstance(part, Mend) for part in parts_of(message))


def refuse_formatting():
    """Fail the test in which the package puts a message with a mend into an f-string."""
    build = Message.__new__

    def formatted(message, spec):
        caller = sys._getframe(1)
        module = caller.f_globals.get("__name__", "")
        ours = module.startswith("pycausl_fusion") and not module.startswith(PYTHON_ONLY)
        if ours and _has_mend(message):
            where = f"{caller.f_code.co_filename}:{caller.f_lineno}"
            pytest.fail(f"{where} drops the mend of {plain(message)!r}. Use +, or plain().")
        return format(plain(message), spec)

    def remembered(cls, *pieces):
        _LATEST.append(message := build(cls, *pieces))
        return message

    Message.__format__ = FusionError.__format__ = formatted
    Message.__new__ = remembered


def lost_mends(printed):
    """Recent sentences that the shell printed in Python's spelling, as after `str.join`."""
    sentences = {plain(each) for each in _LATEST if " " in each and in_flags(each) != each}
    _LATEST.clear()
    return {each for each in sentences if each in printed}
