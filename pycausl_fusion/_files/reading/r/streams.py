"""The numbers and strings of R's three serialization formats: XDR, native binary and ASCII."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

NA_INTEGER = -(2**31)
NA_MARK = 1954  # in its low bits, this tells NA from NaN
NA_REAL = float(np.uint64(0x7FF8 << 48 | NA_MARK).view(np.float64))
CHARSXP = 9
_FEW = 48  # fewer strings than this are quicker one at a time
_MOST_BYTES = 2**20  # searched for strings at once
_ESCAPE = re.compile(rb"\\([0-7]{1,3}|.)")
_CONTROLS = dict(zip(b"ntvbrfa", b"\n\t\v\b\r\f\a", strict=True))


@dataclass(frozen=True)
class Strings:
    """A character vector as undecoded bytes, with the flags that give each one's encoding."""

    raw: list[bytes | None] | pa.LargeBinaryArray
    flags: list[int] | NDArray[np.int32]

    def __len__(self) -> int:
        return len(self.raw)


class Binary:
    """`order` is ">" for XDR, which R writes by default."""

    def __init__(self, data: bytes, at: int, order: str) -> None:
        self.data, self.at, self.order = data, at, order
        self._integer = struct.Struct(f"{order}i").unpack_from

    @property
    def at_end(self) -> bool:
        return self.at == len(self.data)

    def _skip(self, size: int) -> int:
        start, self.at = self.at, self.at + size
        if size < 0 or self.at > len(self.data):
            raise EOFError
        return start

    def integer(self) -> int:
        return int(self._integer(self.data, self._skip(4))[0])

    def numbers(self, dtype: str, count: int) -> NDArray[Any]:
        kind = np.dtype(self.order + dtype)
        return np.frombuffer(self.data, kind, count, self._skip(count * kind.itemsize))

    def string(self, size: int) -> bytes:
        return self.data[self._skip(size) : self.at]

    def strings(self, count: int) -> Strings:
        if count < _FEW or self.order != ">":
            return one_by_one(self, count)
        parts, size = [], 16
        while count:
            start = self.at
            part = self._run(count, min(int(count * size * 1.1) + 64, _MOST_BYTES))
            if len(part) < min(count, _FEW):
                parts.append(part)
                count -= len(part)
                size = max(size, (self.at - start) // max(len(part), 1))
                start, part = self.at, one_by_one(self, min(count, 10 * _FEW))
            parts.append(part)
            count -= len(part)
            size = (self.at - start) // max(len(part), 1) + 1
        return Strings(
            pa.concat_arrays([pa.array(part.raw, pa.large_binary()) for part in parts]),
            np.concatenate([np.asarray(part.flags, np.int32) for part in parts]),
        )

    def _run(self, most: int, span: int) -> Strings:
        """The strings that begin in the next `span` bytes, found without a loop.

        Each is 4 bytes of flags that end in CHARSXP, 4 of length, and its text. Bytes that only
        look like flags are harmless: a string is taken only if the one before it ends there.
        """
        size = len(self.data) - self.at
        span = min(span, size - 7)
        if span < 1:
            raise EOFError
        window = np.frombuffer(self.data, np.uint8, span + 7, self.at)
        words: NDArray[np.int32] = np.ndarray(span + 4, ">i4", window, strides=(1,))
        starts = np.flatnonzero((window[3 : span + 3] == CHARSXP) & (window[:span] == 0))
        lengths = words[starts + 4].astype(np.int64)
        ends = starts + 8 + np.maximum(lengths, 0)
        possible = (lengths >= -1) & (ends <= size)
        follows = np.zeros(span + 1, dtype=bool)
        follows[0] = follows[np.minimum(ends[possible], span)] = True
        kept = np.flatnonzero(possible & follows[starts])[:most]
        breaks = starts[kept] != np.append(0, ends[kept[:-1]])
        kept = kept[: breaks.argmax()] if breaks.any() else kept
        if not len(kept):
            return Strings([], [])
        starts, ends, absent = starts[kept], ends[kept], lengths[kept] < 0
        # Seen as strings, the bytes are text and header by turns.
        edges = np.column_stack([starts + 8, ends]).ravel() + self._skip(int(ends[-1]))
        buffers = [None, pa.py_buffer(edges), pa.py_buffer(self.data)]
        both = pa.Array.from_buffers(pa.large_binary(), len(edges) - 1, buffers)
        return Strings(both.take(pa.array(np.arange(0, len(edges), 2), mask=absent)), words[starts])


class Ascii:
    """One word for each number or string, since spaces inside a string are escaped."""

    def __init__(self, data: bytes, at: int) -> None:
        self.words, self.at = data[at:].split(), 0
        if not data.endswith(b"\n"):
            raise EOFError

    @property
    def at_end(self) -> bool:
        return self.at == len(self.words)

    def _next(self, count: int) -> list[bytes]:
        words = self.words[self.at : self.at + count]
        if len(words) != count:
            raise EOFError
        self.at += count
        return words

    def integer(self) -> int:
        return int(self._next(1)[0])

    def numbers(self, dtype: str, count: int) -> NDArray[Any]:
        words = self._next(count)
        if dtype == "u1":
            return np.array([int(word, 16) for word in words], dtype)
        if dtype == "i4":
            return np.array([NA_INTEGER if word == b"NA" else int(word) for word in words], dtype)
        return np.array([_double(word.decode()) for word in words], dtype)

    def string(self, size: int) -> bytes:
        text = _ESCAPE.sub(_unescaped, self._next(1)[0]) if size else b""
        if len(text) != size:
            raise ValueError("a string has the wrong length")
        return text

    def strings(self, count: int) -> Strings:
        return one_by_one(self, count)


def one_by_one(stream: Binary | Ascii, count: int) -> Strings:
    raw, flags = [], []
    for _ in range(count):
        flags.append(stream.integer())
        if flags[-1] & 0xFF != CHARSXP:
            raise ValueError("a character vector holds something else")
        size = stream.integer()
        raw.append(None if size == -1 else stream.string(size))
    return Strings(raw, flags)


def _double(word: str) -> float:
    return NA_REAL if word == "NA" else float.fromhex(word) if "x" in word else float(word)


def _unescaped(escape: re.Match[bytes]) -> bytes:
    code = escape[1]
    return bytes([int(code, 8) if code.isdigit() else _CONTROLS.get(code[0], code[0])])
