"""Saving fits and results, and reading them back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pycausl_fusion import _checks, _progress
from pycausl_fusion._errors import InputError, warn
from pycausl_fusion._files import atomic
from pycausl_fusion._files.atomic import FilePath
from pycausl_fusion._files.provenance import versions
from pycausl_fusion._files.saved import envelope, fits, results
from pycausl_fusion._files.saved.cells import Losses
from pycausl_fusion._files.saved.fields import Record, require, typed
from pycausl_fusion._files.saved.plugins import MissingPlugin, Plugin
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._mends import Message

_MALFORMED = (
    *(ArithmeticError, AttributeError, LookupError, RecursionError),
    *(NotImplementedError, StopIteration, TypeError, ValueError),
)


class SavedFit(NamedTuple):
    estimate: Estimate
    reason: str


def save_fit(estimate: Estimate, reason: str, path: FilePath) -> None:
    content = {
        "kind": "fit",
        "versions": versions(estimate.backend),
        "coding": fits.coding(estimate.coding),
        "fit": fits.fit(estimate),
        "backend_reason": reason,
    }
    atomic.write(path, envelope.sealed(content))


@_progress.steps("saving")
def save_fusion(fusion: PooledAnalysis, path: FilePath, external_rows: bool = True) -> None:
    external_rows = _checks.flag("external_rows", external_rows)
    atomic.check_writable(path)
    losses: Losses = set()
    content = {"kind": "result", **results.fusion(fusion, external_rows, losses)}
    atomic.write(path, envelope.sealed(content))
    warn(
        (f"Code is never saved, so {loss}. No estimate changes." for loss in sorted(losses)),
        stacklevel=4,
    )


def is_saved(path: FilePath) -> bool:
    """Whether a file begins as a saved fit or result does, even a damaged or newer one."""
    try:
        source = atomic.as_path(path)
        return source.is_file() and envelope.is_marked(source)  # reading a pipe would empty it
    except (InputError, OSError):
        return False


@_progress.steps("loading")
def read(path: FilePath, custom: Sequence[Plugin] = ()) -> SavedFit | PooledAnalysis:
    source = atomic.as_path(path)
    try:
        content = envelope.opened(source)
    except OSError as error:
        raise InputError(
            f"Cannot read {str(source)!r}: {error.strerror or error}. Check the path."
        ) from None
    try:
        return _read_content(content, custom)
    except MissingPlugin as error:
        raise InputError(Message(f"Cannot load {str(source)!r}: ", error, ".")) from None
    except _MALFORMED as error:
        reason = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise envelope.damaged(source, reason[:300].rstrip(".") or "it is incomplete") from error


def _read_content(content: Record, custom: Sequence[Plugin]) -> SavedFit | PooledAnalysis:
    if content["kind"] == "result":
        return results.read_fusion(content, custom)
    require(content["kind"] == "fit", "it is neither a fit nor a result")
    estimate = fits.read_fit(content["fit"], fits.read_coding(content["coding"], custom))
    return SavedFit(estimate, typed(content["backend_reason"], str))
