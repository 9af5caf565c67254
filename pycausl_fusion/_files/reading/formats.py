"""Telling a file's format from its first bytes, and reading it."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import stat
import zipfile
from collections.abc import Callable

import pandas as pd
import pyarrow as pa

from pycausl_fusion import _progress
from pycausl_fusion._errors import listed, suggestion
from pycausl_fusion._files.reading import labels
from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.parquet import read_parquet
from pycausl_fusion._files.reading.text.encoding import is_binary

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\0",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "zip": rb"PK\x03\x04",
    "Excel": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "R": rb"RD[XAB][23]\r?\n|[XB]\n[\x00\x02\x03]\0\0|A\r?\n[23]\r?\n\d{6}\r?\n",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "a SAS CPORT archive": rb"\*\*COMPRESSED\*\*",
    "a web page or XML": rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table))",
    "JSON": rb'\s*(\[\s*)?\{\s*"',
    "a PDF": rb"%PDF",
}
_UNPACK: dict[str, Callable[[bytes], bytes]] = {
    "gzip": gzip.decompress,
    "bzip2": bz2.decompress,
    "xz": lzma.decompress,
    "Zstandard": lambda data: pa.CompressedInputStream(pa.BufferReader(data), "zstd").read(),
}
_BINARY_ENDINGS = (
    ".xlsx",
    ".parquet",
    ".rds",
    ".rda",
    ".rdata",
    ".xpt",
    ".sas7bdat",
    ".dta",
    ".sav",
)
_WORKBOOK_PART = re.compile(r"content\.xml$|/?xl[/\\]|(.*[/\\])?workbook\d*\.(xml|bin)$", re.I)
_OFFER = "Save the data as CSV, Excel, Parquet, .rds, .rda, .xpt, .sas7bdat, .dta or .sav."


def read_file(file: DataFile) -> pd.DataFrame:
    """The file's table, indexed by the numbers that its rows have for the user."""
    try:
        mode = os.stat(file.path).st_mode
        if not stat.S_ISREG(mode) and not stat.S_ISFIFO(mode):
            raise file.error("This is a folder or a device. Name a data file.")
        with (
            open(file.path, "rb") as stream,
            _progress.steps(f"reading {os.path.basename(file.path)}"),
        ):
            if stream.seekable() and _kind(stream.peek(8)) == "Parquet":  # only the wanted columns
                frame = read_parquet(stream, file)
            else:
                frame = _read(stream.read(), file)
    except FileNotFoundError:
        raise file.error(_not_found(file.path)) from None
    except OSError as error:
        raise file.error(f"The file cannot be opened: {error.strerror}.") from None
    columns = {}
    for name, series in frame.items():
        series = labels.tidy(series, file)
        if series.dtype == object:  # before pandas 3, libraries leave None where text is missing
            series = series.where(series.notna(), float("nan"))
        columns[str(name)] = series
    return file.frame(columns, frame.index + (frame.index[0] == 0))


def _not_found(path: str) -> str:
    if re.match(r"\w{2,}://", path):
        return "Only local files are read. Download it first."
    folder, name = os.path.split(path)
    near = os.listdir(folder or ".") if os.access(folder or ".", os.R_OK) else []
    return f"There is no such file.{suggestion(name, near) or ' Check the path.'}"


def _kind(data: bytes) -> str | None:
    return next((kind for kind, sign in _SIGNATURES.items() if re.match(sign, data[:512])), None)


def _read(data: bytes, file: DataFile) -> pd.DataFrame:
    kind = _kind(data)
    if kind in _UNPACK:
        with file.parsing("compressed"):
            kind = _kind(data := _UNPACK[kind](data))
    if kind == "zip":
        with file.parsing("Excel or zip"):
            if (inner := _zipped(data, file)) is not None:
                kind = _kind(data := inner)
    if not data:
        raise file.error("The file is empty. Check the export.")
    if kind is None:
        return _text(data, file)
    if kind in ("Excel", "zip"):
        from pycausl_fusion._files.reading.spreadsheets.workbook import read_workbook

        return read_workbook(data, file)
    if kind == "R":
        from pycausl_fusion._files.reading.r.data_frames import read_r

        return read_r(data, file)
    if kind == "Parquet":
        return read_parquet(io.BytesIO(data), file)
    if kind in ("SAS transport", "SAS", "Stata", "SPSS"):
        from pycausl_fusion._files.reading.sas_stata_spss.tables import read_statistical

        return read_statistical(data, kind, file)
    raise file.error(f"This is {kind}, which cannot be read. {_OFFER}")


def _text(data: bytes, file: DataFile) -> pd.DataFrame:
    from pycausl_fusion._files.reading.text.delimited import read_delimited

    ending = os.path.splitext(file.path)[1].lower()
    if ending in _BINARY_ENDINGS:
        raise file.error(
            f"The contents are not those of a {ending} file. Export it again, or end its name "
            "with .csv if it is text."
        )
    if is_binary(data):
        raise file.error(f"This is not text, nor in a known format. {_OFFER}")
    return read_delimited(data, file)


def _zipped(data: bytes, file: DataFile) -> bytes | None:
    """The one file in a zip archive, or None if the archive is a workbook."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        inside = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/", n)]
        if any(_WORKBOOK_PART.match(name) for name in inside):
            return None
        if len(inside) != 1:
            raise file.error(
                f"This archive holds {listed(inside, 4)}, not one data file. Unpack it, or use "
                "load() if it is a saved fit or result."
            )
        return archive.read(inside[0])
