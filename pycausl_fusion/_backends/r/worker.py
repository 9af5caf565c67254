"""The program that embeds R. It runs in a process of its own, so that R cannot kill the caller.

It imports only the standard library and rpy2. A value on the wire is None, or a tuple of an R
type, its data and its attributes: bytes for numbers and logicals, and otherwise a list.
"""

from __future__ import annotations

import os
import pickle
import queue
import signal
import sys
import threading
import time
from typing import IO, Any

_HEADER = 8


def send(pipe: IO[bytes], message: object) -> None:
    body = pickle.dumps(message)
    rest = memoryview(len(body).to_bytes(_HEADER, "little") + body)
    while rest:
        rest = rest[pipe.write(rest) :]


def receive(pipe: IO[bytes]) -> Any:
    return pickle.loads(_exactly(pipe, int.from_bytes(_exactly(pipe, _HEADER), "little")))


def _exactly(pipe: IO[bytes], size: int) -> bytearray:
    received = bytearray()
    while len(received) < size:
        piece = pipe.read(min(size - len(received), 2**16))
        if not piece:
            raise EOFError
        received += piece
    return received


class _R:
    def __init__(self, scripts: list[str]) -> None:
        from rpy2 import rinterface
        from rpy2.rinterface_lib import embedded

        # From its usual small heap, R spends a tenth of its first analysis collecting garbage.
        heap = "--min-nsize=4000k", "--min-vsize=128M"
        os.environ.setdefault("R_ENABLE_JIT", "0")  # vectorised code repays no compiling
        embedded.set_initoptions(("rpy2", "--quiet", "--no-save", "--no-restore", *heap))
        rinterface.initr(interactive=False)
        self._r, self._base = rinterface, rinterface.baseenv
        self._scope = self._base["new.env"](parent=rinterface.globalenv)
        for script in scripts:
            self._base["sys.source"](script, envir=self._scope)

    def call(self, name: str, arguments: Any) -> Any:
        return self._from_r(self._scope["guarded"](name, self._to_r(arguments)))

    def _to_r(self, value: Any) -> Any:
        r = self._r
        if value is None:
            return r.NULL
        kind, data, attributes = value
        if kind == "list":
            vector = r.ListSexpVector([self._to_r(item) for item in data])
        elif kind == "character":
            vector = r.StrSexpVector([r.NA_Character if text is None else text for text in data])
        elif not data:
            vector = self._base["vector"](kind, 0)
        elif kind == "double":
            vector = r.FloatSexpVector.from_memoryview(memoryview(bytearray(data)).cast("d"))
        else:
            vector = r.IntSexpVector.from_memoryview(memoryview(bytearray(data)).cast("i"))
            vector = self._base["as.vector"](vector, kind)
        for name, attribute in attributes.items():
            vector = self._base["attr<-"](vector, name, self._to_r(attribute))
        return vector

    def _from_r(self, value: Any) -> Any:
        base = self._base
        kind = base["typeof"](value)[0]
        if kind == "NULL":
            return None
        data: Any
        if kind == "list":
            data = [self._from_r(item) for item in value]
        elif kind == "character":
            texts = zip(base["enc2utf8"](value), base["is.na"](value), strict=True)
            data = [None if missing else text for text, missing in texts]
        elif kind in ("double", "integer", "logical"):
            bare = base["as.vector"](base["unclass"](value), kind)
            bare = base["as.integer"](bare) if kind == "logical" else bare
            data = bare.memoryview().tobytes() if len(bare) else b""
        else:
            raise TypeError(f"an R value of type {kind} cannot cross to Python")
        attributes = base["attributes"](value)
        if base["is.null"](attributes)[0]:
            return kind, data, {}
        return (
            kind,
            data,
            {k: self._from_r(v) for k, v in zip(attributes.names, attributes, strict=True)},
        )


def _listen(pipe: IO[bytes], inbox: queue.Queue[Any]) -> None:
    try:
        while True:
            inbox.put(receive(pipe))
    except EOFError:
        inbox.put(None)
        time.sleep(2)
        os._exit(1)  # the caller has gone, and R is still busy


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = open(os.dup(0), "rb", 0), open(os.dup(1), "wb", 0)  # noqa: SIM115
    # R may print or prompt, and must not do so on the wire.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.path[:], scripts = receive(requests)
    inbox: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    r = _R(scripts)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # rpy2 has put its own handler in
    for name, arguments in iter(inbox.get, None):
        send(replies, r.call(name, arguments))


if __name__ == "__main__":
    main()
