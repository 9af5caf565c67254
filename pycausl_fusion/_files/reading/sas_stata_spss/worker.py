"""Runs pyreadstat in a process of its own, since a damaged file can crash its C library.

This file is run as a script, and imports nothing of the package, so that it starts quickly. Each
message is a pickle. It is sent the search path, a reader's name and the file's bytes, and then the
options for each call.
"""

from __future__ import annotations

import io
import os
import pickle
import sys
import warnings
from typing import Any


def _compact(values: list[Any], kind: str) -> Any:
    import numpy as np

    if kind == "string":
        return values
    return np.array(values, float if kind in ("float", "double") or None in values else np.int64)


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the library prints stays out of the replies
    warnings.simplefilter("ignore")
    sys.path[:], reader, data = pickle.load(sys.stdin.buffer)
    import pyreadstat

    while True:
        options = pickle.load(sys.stdin.buffer)
        reply: Any
        try:
            columns, meta = getattr(pyreadstat, reader)(
                io.BytesIO(data), output_format="dict", disable_datetime_conversion=True, **options
            )
            kinds = meta.readstat_variable_types
            reply = {name: _compact(columns[name], kinds[name]) for name in columns}, vars(meta)
        except Exception as error:
            reply = str(error) or "it needs more memory than there is"
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    main()
