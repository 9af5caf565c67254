"""Our end of the process that runs pyreadstat."""

from __future__ import annotations

import os
import pickle
import re
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pycausl_fusion._files.reading.data_file import DataFile
from pycausl_fusion._files.reading.sas_stata_spss import worker

_READERS = {
    "SAS transport": "read_xport",
    "SAS": "read_sas7bdat",
    "Stata": "read_dta",
    "SPSS": "read_sav",
}
# A damaged file can also loop for ever. A sound one takes under a hundredth of this.
_SECONDS, _SECONDS_PER_BYTE = 120, 1e-4

Call = Callable[..., tuple[dict[str, Any], dict[str, Any]]]


@contextmanager
def pyreadstat(data: bytes, kind: str, file: DataFile) -> Iterator[Call]:
    """Gives a function that takes pyreadstat's options, and returns columns and metadata."""
    process = subprocess.Popen(
        [sys.executable, "-P", worker.__file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
    )
    requests, replies = process.stdin, process.stdout
    assert requests is not None and replies is not None
    unsent: list[Any] = [(sys.path, _READERS[kind], data)]

    def call(**options: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        try:
            for message in (*unsent, {"encoding": file.encoding, **options}):
                pickle.dump(message, requests)
            unsent.clear()
            requests.flush()
            reply = pickle.load(replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise file.damaged(kind, "the library that reads it stopped") from None
        if not isinstance(reply, str):
            return reply
        if re.search("encoding|character set|codec", reply):
            raise file.error(
                "Its text is not in the encoding that was expected, or the file is damaged. Name "
                f"the encoding, as with {file.option('encoding', 'cp1252')}."
            )
        raise file.damaged(kind, reply)

    limit = threading.Timer(_SECONDS + _SECONDS_PER_BYTE * len(data), process.kill)
    limit.daemon = True
    limit.start()
    try:
        yield call
    finally:
        limit.cancel()
        process.kill()
        process.wait()
        replies.close()
        with suppress(OSError):
            requests.close()
