"""Child processes that talk msgpack over their standard input and output, and end when their parent does.

A child is a fresh interpreter, never a fork. It is outside the terminal's process group, so Ctrl-C reaches
only the parent, which then ends things in order.
"""

import atexit
import contextlib
import gc
import os
import queue
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from importlib import import_module
from typing import IO, Any

import msgspec
import numpy as np

_LENGTHS = struct.Struct("<IQ")
_ORPHAN_GRACE = 3.0


class PeerGoneError(Exception):
    """The process at the other end has ended."""


class Channel:
    """Messages of the msgspec type `incoming`, each with optional raw bytes."""

    def __init__(
        self, reader: IO[bytes], writer: IO[bytes], incoming: Any, on_end: Callable[[], None] = lambda: None
    ) -> None:
        self._writer = writer
        self._lock = threading.Lock()
        self._messages: queue.Queue[tuple[Any, memoryview] | None] = queue.Queue(64)
        self._closed = threading.Event()
        decoder = msgspec.msgpack.Decoder(incoming)
        threading.Thread(target=self._read, args=(reader, decoder, on_end), daemon=True).start()

    def _read(self, reader: Any, decoder: msgspec.msgpack.Decoder[Any], on_end: Callable[[], None]) -> None:
        def exactly(count: int) -> memoryview:
            view = rest = np.empty(count, np.uint8).data
            while rest:
                if not (received := reader.readinto(rest)):
                    raise EOFError
                rest = rest[received:]
            return view

        with reader, contextlib.suppress(EOFError, OSError, msgspec.DecodeError):
            while True:
                header, payload = _LENGTHS.unpack(exactly(_LENGTHS.size))
                self._deliver((decoder.decode(exactly(header)), exactly(payload)))
        self._deliver(None)
        on_end()

    def _deliver(self, item: tuple[Any, memoryview] | None) -> None:
        while not self._closed.is_set():
            with contextlib.suppress(queue.Full):
                return self._messages.put(item, timeout=0.2)
        return None

    def send(self, message: msgspec.Struct, payload: Any = b"") -> None:
        header, body = msgspec.msgpack.encode(message), memoryview(payload).cast("B")
        try:
            with self._lock:
                for part in (memoryview(_LENGTHS.pack(len(header), len(body)) + header), body):
                    while part:
                        part = part[self._writer.write(part) :]
        except (OSError, ValueError):
            raise PeerGoneError from None

    def receive(self, timeout: float) -> tuple[Any, memoryview] | None:
        """The next message and its bytes, or None after `timeout`."""
        try:
            item = self._messages.get(timeout=timeout)
        except queue.Empty:
            return None
        if item is None:
            self._messages.put(None)
            raise PeerGoneError
        return item

    def wait(self) -> tuple[Any, memoryview]:
        """The next message, however long it takes. The waits are short, so that Ctrl-C works on Windows."""
        while not (received := self.receive(0.2)):
            pass
        return received

    def close(self) -> None:
        self._closed.set()
        with contextlib.suppress(OSError):
            self._writer.close()


class Child(Channel):
    """Runs the function named by `entry` ("module:function"), which calls `connect_to_parent`."""

    def __init__(self, entry: str, incoming: Any) -> None:
        # -P keeps the working folder off the path: laboratories' folders are full of numpy.py and the like.
        start = f"from {__name__} import _run; _run()"
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", start, entry],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        pipes: list[Any] = [self._process.stdout, self._process.stdin]
        for pipe in pipes:
            _widen(pipe)
        super().__init__(pipes[0], pipes[1], incoming)

    def stop(self, patience: float = 5.0) -> int:
        """Ask it to end by closing its input, and kill it after `patience` seconds. Returns its exit code."""
        self.close()
        try:
            return self._process.wait(patience)
        except subprocess.TimeoutExpired:
            self._process.kill()
            return self._process.wait()


def _widen(pipe: IO[bytes]) -> None:
    """A frame passes several times as fast through a larger pipe, where the system allows one."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 2**20)


_parent_pipes: list[IO[bytes]] = []


def is_child() -> bool:
    return bool(_parent_pipes)


def connect_to_parent(incoming: Any) -> Channel:
    """In a child, the channel to its parent. Soon after that closes, the child ends whatever it is doing."""

    def end_soon() -> None:
        time.sleep(_ORPHAN_GRACE)
        os._exit(1)

    return Channel(_parent_pipes[0], _parent_pipes[1], incoming, end_soon)


def _run() -> None:
    # Take the pipes before any plugin is imported, so that what it prints cannot get into the channel.
    _parent_pipes.extend([os.fdopen(os.dup(0), "rb", 0), os.fdopen(os.dup(1), "wb", 0)])
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    atexit.register(gc.freeze)  # or Python takes longer to collect numba's objects than many a job takes
    module, function = sys.argv[1].split(":")
    with contextlib.suppress(PeerGoneError):
        getattr(import_module(module), function)()
