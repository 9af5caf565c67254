"""The outside of a saved file: JSON whose first line gives the format, version and checksum."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pycausl_fusion._errors import InputError
from pycausl_fusion._files.saved.fields import Record
from pycausl_fusion._version import __version__

VERSION = 3
_HEAD = 512
_MARK = re.compile(rb'(?:\xef\xbb\xbf)?\s*\{\s*"format"\s*:\s*"pycausl_fusion"')
_VERSION = re.compile(rb'\s*,\s*"version"\s*:\s*(\d{1,18})\s*,')
_CHECKSUM = re.compile(rb'\s*"sha256"\s*:\s*"([0-9a-f]{64})"\s*,')


def sealed(content: Record) -> list[bytes]:
    """The file, in pieces."""
    pieces = [piece.encode("ascii") for piece in _pieces(content, "\n")][1:]  # without its brace
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    head = f'{{"format": "pycausl_fusion", "version": {VERSION}, "sha256": "{digest.hexdigest()}",'
    return [head.encode(), *pieces]


def _pieces(value: Any, margin: str) -> Iterator[str]:
    """JSON with a line for each field, and a list of values on one line, for a person to read."""
    if isinstance(value, dict) and value:
        brackets, items = "{}", [(f"{json.dumps(key)}: ", item) for key, item in value.items()]
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        brackets, items = "[]", [("", item) for item in value]
    else:
        yield json.dumps(value, allow_nan=False)
        return
    yield brackets[0]
    for place, (label, item) in enumerate(items):
        yield f"{',' if place else ''}{margin} {label}"
        yield from _pieces(item, margin + " ")
    yield margin + brackets[1]


def is_marked(path: Path) -> bool:
    with path.open("rb") as stream:
        return _MARK.match(stream.read(_HEAD)) is not None


def damaged(path: Path, reason: str) -> InputError:
    return InputError(
        f"The saved file {str(path)!r} is damaged: {reason}. Get a fresh copy, or save it again."
    )


def opened(path: Path) -> Record:
    """The content, once the format, version and checksum are known to be right."""
    with path.open("rb") as stream:
        head = stream.read(_HEAD)
        checksum = _checked_head(path, head)
        # Mail and version control change line ends, which carry no meaning in JSON.
        body = (head[checksum.end() :] + stream.read()).replace(b"\r", b"").rstrip()
    if hashlib.sha256(body).hexdigest().encode() != checksum[1]:
        raise damaged(path, "its checksum does not match, so it was cut short or altered")
    try:
        text = "{" + body.decode()
        del body
        return dict(json.loads(text))
    except (ValueError, RecursionError):
        raise damaged(path, "it is not valid JSON") from None


def _checked_head(path: Path, head: bytes) -> re.Match[bytes]:
    if (mark := _MARK.match(head)) is None:
        raise InputError(
            f"{str(path)!r} is not a fit or result saved by pycausl_fusion"
            f"{', or its start is damaged' if head else ': it is empty'}. Give a file that "
            "save() wrote; for a table of data, use read()."
        )
    version = _VERSION.match(head, mark.end())
    if version and int(version[1]) > VERSION:
        raise InputError(
            f"{str(path)!r} was saved by a newer release, in format version {int(version[1])}. "
            f"pycausl_fusion {__version__} reads up to version {VERSION}. Upgrade it: "
            "pip install --upgrade pycausl_fusion"
        )
    if not (version and int(version[1]) and (checksum := _CHECKSUM.match(head, version.end()))):
        raise damaged(path, "its first line has no valid version and checksum")
    return checksum
