"""An R object's values and attributes, with text as R would show it."""

from __future__ import annotations

import codecs
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pycausl_fusion._errors import listed
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.r.streams import NA_INTEGER, NA_MARK
from pycausl_fusion._files.reading.r.unserialize import NULL, Deferred, Node, Sequence, unserialize

_LATIN1, _UTF8, _ASCII = 1 << 14, 1 << 15, 1 << 18  # how R marks a string's encoding
_ATOMIC = ("logical", "integer", "double", "complex", "character", "raw")
# R takes Latin-1 for Windows-1252, apart from the five bytes that have no meaning there.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def load(data: bytes, file: DataFile) -> RObject:
    node, native = unserialize(data)
    try:
        native = native and codecs.lookup(native).name
    except LookupError:
        native = "utf-8"
    return RObject(node, file, native)


@dataclass(frozen=True)
class RObject:
    node: Node
    file: DataFile
    native: str | None  # the encoding of unmarked text, which only version 3 records

    def __len__(self) -> int:
        return len(self.node.data) if self.is_atomic or self.type == "list" else 0

    @property
    def type(self) -> str:
        return self.node.type

    @property
    def is_atomic(self) -> bool:
        return self.type in _ATOMIC

    @property
    def classes(self) -> list[str]:
        """With those that an S4 class extends."""
        return [*self.attribute("class").values(), *self.attribute(".S3Class").values()]

    def attribute(self, name: str) -> RObject:
        """NULL if there is none."""
        return replace(self, node=self.node.attributes.get(name.encode(), NULL))

    def items(self) -> Iterator[tuple[str, RObject]]:
        """The parts of a list or a workspace, with their names. An absent name is empty."""
        if self.type == "pairlist":
            for name, node in self.node.data:
                yield self._decoded(name, 0), replace(self, node=node)
        elif self.type == "list":
            names = self.attribute("names").values() or [""] * len(self)
            for name, node in zip(names, self.node.data, strict=True):
                yield name or "", replace(self, node=node)

    def values(self) -> list[Any]:
        """A vector's values, with None for NA. Any other object has none."""
        if self.type == "character":
            data = self.node.data
            if isinstance(data, Deferred) or not isinstance(data.raw, list):
                return list(self.text().to_pylist())
            pairs = zip(data.raw, data.flags, strict=True)
            return [None if raw is None else self._decoded(raw, flags) for raw, flags in pairs]
        if not self.is_atomic:
            return []
        numbers, absent = self.numbers()
        return list(np.ma.masked_array(numbers, absent).tolist())

    def numbers(self) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The values of a vector that is not text, and which of them are NA."""
        data = self.node.data
        if isinstance(data, Sequence):
            data = data.start + data.step * np.arange(data.length)
        if self.type in ("logical", "integer", "raw"):
            whole = data.astype(np.int64)
            return whole != 0 if self.type == "logical" else whole, whole == NA_INTEGER
        data = data.astype(data.dtype.newbyteorder("="))
        if "integer64" in self.classes:  # bit64 keeps whole numbers in the bits of doubles
            return data.view(np.int64), data.view(np.int64) == np.iinfo(np.int64).min
        return data, np.isnan(data)

    def text(self) -> pa.LargeStringArray:
        data = self.node.data
        if isinstance(data, Deferred):
            return _as_character(replace(self, node=data.numbers), data.scipen)
        raw, flags = pa.array(data.raw, pa.large_binary()), np.asarray(data.flags, np.int32)
        marks = np.where(flags & _ASCII, _UTF8, flags & (_LATIN1 | _UTF8))
        marks[np.asarray(raw.is_null())] = _UTF8
        if not (marks == _LATIN1).any() and (self._is_utf8 or marks.all()):
            with suppress(pa.ArrowInvalid):
                return raw.cast(pa.large_string())
        text = pa.nulls(len(raw), pa.large_string())
        for mark in np.unique(marks):
            coded = pc.if_else(marks == mark, raw, None).dictionary_encode()
            distinct = [self._decoded(each, mark) for each in coded.dictionary.to_pylist()]
            text = pc.coalesce(text, pa.array(distinct, pa.large_string()).take(coded.indices))
        return text

    @property
    def _is_utf8(self) -> bool:
        """Whether unmarked text is UTF-8 wherever it can be."""
        return self.native in (None, "utf-8", "ascii") or self.file.encoding is not None

    def _decoded(self, raw: bytes, flags: int) -> str:
        if flags & _LATIN1:
            return codecs.charmap_decode(raw, "strict", _WESTERN)[0]  # type: ignore[arg-type]
        named = self.file.encoding or self.native or "cp1252"
        for encoding in ["utf-8", named] if flags & _UTF8 or self._is_utf8 else [named, "utf-8"]:
            with suppress(UnicodeError):
                text = raw.decode(encoding)
                if encoding != "utf-8" and not (self.file.encoding or self.native):
                    self.file.note(
                        "Some text is not UTF-8, and was read as Windows-1252. If that is wrong, "
                        f"give {self.file.option('encoding')}."
                    )
                return text
        raise self.file.error(
            f"The text {listed([raw])} is in an unknown encoding. Name it, as with "
            f"{self.file.option('encoding', 'cp1252')}."
        )


def _as_character(vector: RObject, scipen: int) -> pa.LargeStringArray:
    numbers, absent = vector.numbers()
    if vector.type == "integer":
        return pa.array(numbers, mask=absent).cast(pa.large_string())
    absent &= numbers.view(np.uint64) % 2**32 == NA_MARK
    distinct, places = np.unique(numbers, return_inverse=True)
    spelt = pa.array([_printed(each, scipen) for each in distinct.tolist()], pa.large_string())
    return spelt.take(pa.array(places, mask=absent))


def _printed(number: float, scipen: int) -> str:
    """To 15 digits, in scientific notation only where that is shorter."""
    if not np.isfinite(number):
        return {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}[str(number)]
    number += 0.0  # -0 prints as 0
    digits, exponent = f"{number:.14e}".split("e")
    digits = digits.rstrip("0")
    scientific = f"{digits.rstrip('.')}e{exponent}"
    fixed = f"{number:.{max(len(digits.split('.')[1]) - int(exponent), 0)}f}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific
