"""From a text file's bytes to UTF-8 with one kind of line end."""

from __future__ import annotations

import codecs
import re
import unicodedata
from itertools import islice

from pycausl_fusion._files.reading.data_file import DataFile

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HIGH = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,40}")
# What other code pages look like when taken for Western European: a run of accented letters,
# a symbol inside a word, or a capital after a small letter.
_FOREIGN = re.compile(
    r"[^\x00-\x7f]{4}|^[À-ÿ]{3}$|[^\W\d_][£¥³¹¼¾¿¯±¶ˆ‡ƒ†‰¦¨¤¸][^\W\d_²³]"
    r"|^[£¥¯][^\W\d_]{2}|[a-z]{2}[¹³¿]$|[a-z][À-ÞŸŒŠŽ]|\ufffd"
)


def as_utf8(data: bytes, file: DataFile) -> bytes:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or file.encoding or _unmarked_utf16(data)
    if encoding is not None or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
            data = text.encode() if encoding else data
        except UnicodeError as error:
            at = getattr(error, "start", 0)
            if encoding is not None:
                raise file.error(
                    f"Line {_line(data, at)} is not valid {encoding}. Save the file as UTF-8, or "
                    f"name its encoding with {file.option('encoding')}."
                ) from None
            data = _western(data, at, file).encode()
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def is_binary(data: bytes) -> bool:
    head = data[:4096]
    if head.startswith(tuple(mark for mark, _ in _MARKS)) or _unmarked_utf16(head):
        return False
    return len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50


def _line(data: bytes, at: int) -> int:
    return data.count(b"\n", 0, at) + 1


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = (data[i:2048:2].count(0) for i in (0, 1))
    if max(even, odd) > max(min(len(data), 2048) / 4, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _western(data: bytes, at: int, file: DataFile) -> str:
    """Windows-1252, if that gives words that could be Western European."""
    words = {m[0]: m.start() for m in islice(_HIGH.finditer(data), 5000)}
    valid = [w for w in words if w.decode("utf-8", "ignore").encode() == w]
    if any(unicodedata.name(c, "").startswith("LATIN") for w in valid for c in _accents(w)):
        raise file.error(
            f"Most of the text is UTF-8, but line {_line(data, at)} has a character in another "
            "encoding. Type it again and save the file as UTF-8."
        )
    text = data.decode("cp1252", "replace")
    odd = [word for word in words if _FOREIGN.search(word.decode("cp1252", "replace"))]
    if odd or "\ufffd" in text:
        word = (odd or list(words))[0]
        readings = ", ".join(
            f"{word.decode(name, 'replace')!r} in {name}" for name in ("cp1252", "cp1250", "cp1251")
        )
        raise file.error(
            f"The text is not UTF-8, and its code page is unclear: line "
            f"{_line(data, words[word])} has {readings}. Name the encoding, as with "
            f"{file.option('encoding', 'cp1251')}, or save the file as UTF-8."
        )
    file.note(
        f"The text is not UTF-8, and was read as Windows-1252, which gives "
        f"{next(iter(words)).decode('cp1252')!r}. If that is wrong, give "
        f"{file.option('encoding')}."
    )
    return text


def _accents(word: bytes) -> list[str]:
    return [letter for letter in word.decode() if "\x7f" < letter < "\u0180"]
