"""Appending to a journal."""

import os
import sys
import threading
import uuid
from contextlib import suppress
from pathlib import Path

from insonify_daq import encoding
from insonify_daq.errors import FileError
from insonify_daq.model import Run
from insonify_daq.store import durable
from insonify_daq.store.journal import PREAMBLE, Kind, record_start

SYNC_SECONDS = 1.0
# Below this size, copying a payload to join it to its header is cheaper than a second system call.
_JOIN_BYTES = 2**16


def create_journal(path: Path, run: Run, kind: Kind) -> None:
    """Start a journal. It never exists without its first record, and never replaces another."""
    start = PREAMBLE + record_start(kind, encoding.encode_run(run))
    temporary = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        temporary.write_bytes(start)
        durable.install(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


class JournalWriter:
    """Holds a journal's lock. The file does not change until the first `write`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = path.open("r+b", buffering=0)
        try:
            # The lock's last holder may have removed the file just before letting go.
            if not durable.lock(self._file) or not os.path.samestat(
                os.fstat(self._file.fileno()), path.stat()
            ):
                raise FileError(f"Another scan is writing {path}. Stop it first, or choose another --out.")
        except BaseException:
            self._file.close()
            raise
        self.end = 0
        """Where the next record goes. Whatever lies beyond is a torn record, and is cut off first."""
        self._torn = True
        self._sync_failure: OSError | None = None
        self._closing = threading.Event()
        self._syncer = threading.Thread(target=self._keep_synced, name="insonify-journal", daemon=True)
        self._syncer.start()

    def write(self, kind: Kind, header: bytes, payload: encoding.Buffer = b"", index: int = 0) -> int:
        """Hand a record to the operating system, and return its offset."""
        if failure := self._sync_failure:
            self._sync_failure = None
            raise failure
        start, offset = record_start(kind, header, payload, index), self.end
        if self._torn:
            self._file.truncate(offset)
            self._file.seek(offset)
        self._torn = True
        for part in (start + payload,) if len(payload) < _JOIN_BYTES else (start, payload):
            rest = memoryview(part)
            while rest:
                rest = rest[self._file.write(rest) :]
        self.end = offset + len(start) + len(payload)
        self._torn = False
        return offset

    def sync(self) -> None:
        durable.sync(self._file)

    def close(self, *, remove: bool = False) -> None:
        """Let go of the lock."""
        if self._file.closed:
            return
        self._closing.set()
        self._syncer.join()
        # Removing under the lock keeps a second scan from resuming a journal that is about to vanish.
        # Windows only removes closed files, and none that a reader has open; one left over is harmless.
        removed = False
        with suppress(OSError):
            if remove:
                self.path.unlink()
                removed = True
            else:
                self.sync()
        with suppress(OSError):
            self._file.close()
            if remove and not removed:
                self.path.unlink()

    def _keep_synced(self) -> None:
        synced = 0
        while not self._closing.wait(SYNC_SECONDS):
            if synced != self.end:
                older, synced = synced, self.end
                try:
                    self.sync()
                    # Reusing these pages is cheaper than taking new ones, and spares other programs' caches.
                    if sys.platform == "linux" and older:
                        os.posix_fadvise(self._file.fileno(), 0, older, os.POSIX_FADV_DONTNEED)
                except OSError as error:
                    self._sync_failure = error
