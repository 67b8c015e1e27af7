"""The journal's format, and reading it. A journal is a preamble and then checksummed records."""

import os
import struct
import threading
from array import array
from bisect import bisect_left
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import msgspec
from zlib_ng.zlib_ng import crc32  # zlib's own gives the same sums at a quarter of the speed

from insonify_daq import encoding, limits
from insonify_daq.errors import FileError, InputError
from insonify_daq.model import Event, Frame, Outcome

SIGNATURE = b"insonify journal"
VERSION = 1
PREAMBLE = SIGNATURE + struct.pack("<I", VERSION)

_MARKER = b"\xa5REC"
_HEAD = struct.Struct("<4sIqIII")
_HEAD_BYTES = _HEAD.size + 4
_BLOCK_BYTES = 2**20
_AHEAD_BYTES = 2**16
_EVENT = msgspec.msgpack.Decoder(Event)
_OUTCOME = msgspec.msgpack.Decoder(Outcome)


class Kind(IntEnum):
    RUN = 1
    CONTINUED_RUN = 2
    """A run whose earlier frames are in the HDF5 file beside the journal."""
    FRAME = 3
    EVENT = 4
    OUTCOME = 5


class _Head(NamedTuple):
    marker: bytes
    kind: int
    frame_index: int
    header_bytes: int
    payload_bytes: int
    checksum: int

    @property
    def record_bytes(self) -> int:
        return _HEAD_BYTES + self.header_bytes + self.payload_bytes


def journal_of(path: Path) -> Path:
    """Where the recording `path` is kept until its scan ends."""
    return path.with_name(path.name + ".journal")


def record_start(kind: Kind, header: bytes, payload: encoding.Buffer = b"", index: int = 0) -> bytes:
    """The bytes of a record that come before its payload."""
    checksum = crc32(payload, crc32(header))
    head = _HEAD.pack(_MARKER, kind, index, len(header), len(payload), checksum)
    return head + crc32(head).to_bytes(4, "little") + header


def record_bytes(header: bytes, payload: encoding.Buffer) -> int:
    return _HEAD_BYTES + len(header) + len(payload)


class Journal:
    """The whole records that a journal held when it was opened. Frames are read when asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.events: list[Event] = []
        self.outcome: Outcome | None = None
        self.damaged_bytes = 0
        """Unreadable bytes that have whole records after them."""
        self.end = len(PREAMBLE)
        """Where the last whole record ends."""
        # Index and offset alternate, so that another thread never sees one without the other.
        self._places = array("q")
        self._lock = threading.Lock()
        self._ahead, self._ahead_start = b"", 0
        self._file = path.open("rb", buffering=0)
        try:
            self._size = self._settled = os.fstat(self._file.fileno()).st_size
            self._check_preamble()
            first = self._whole_record(self.end)
            if first is None or first.kind not in (Kind.RUN, Kind.CONTINUED_RUN):
                raise FileError(f"{path} is cut off or damaged in its first record, which describes the run.")
            self.continued = first.kind == Kind.CONTINUED_RUN
            self.run = encoding.decode_run(self._read(self.end + _HEAD_BYTES, first.header_bytes))
            self.end += first.record_bytes
            self._survey()
        except BaseException:
            self._file.close()
            raise
        self.torn_bytes = self._size - self.end
        self._ahead, self._settled = b"", self.end

    def __len__(self) -> int:
        return len(self._places) // 2

    def add(self, index: int, offset: int) -> None:
        """Learn of a frame that was written after the journal was opened."""
        self._places.fromlist([index, offset])
        self._settled = offset

    def index(self, number: int) -> int:
        return self._places[2 * number]

    def number_from(self, index: int) -> int:
        """How many frames have an index below `index`."""
        count = len(self)
        # Without gaps, the number follows from the index.
        if count and 0 <= (number := index - self._places[0]) < count and self.index(number) == index:
            return number
        return bisect_left(range(count), index, key=self.index)

    def frame(self, number: int) -> Frame:
        offset = self._places[2 * number + 1]
        if head := self._head(offset):
            header = self._read(offset + _HEAD_BYTES, head.header_bytes)
            payload = self._read(offset + _HEAD_BYTES + head.header_bytes, head.payload_bytes)
            if crc32(payload, crc32(header)) == head.checksum:
                return encoding.decode_frame(header, payload, self.run.geometry)
        raise FileError(f"Frame {self.index(number)} of {self.path} fails its checksum. Check the disk.")

    def close(self) -> None:
        self._ahead = b""
        self._file.close()

    def _read(self, offset: int, size: int) -> bytes:
        """Small records are read many at a time, but never past `_settled`, where a writer may cut the file."""
        with self._lock:
            start = offset - self._ahead_start
            if start < 0 or start + size > len(self._ahead):
                self._file.seek(offset)
                ahead = min(_AHEAD_BYTES, self._settled - offset)
                if size >= ahead:
                    return self._file.read(size)
                self._ahead, self._ahead_start, start = self._file.read(ahead), offset, 0
            return self._ahead[start : start + size]

    def _check_preamble(self) -> None:
        preamble = self._read(0, len(PREAMBLE))
        if len(preamble) < len(PREAMBLE) or not preamble.startswith(SIGNATURE):
            raise FileError(f"{self.path} is cut off before its first record, or is not an insonify journal.")
        version = int.from_bytes(preamble[len(SIGNATURE) :], "little")
        if version > VERSION:
            raise FileError(
                f"{self.path} is a journal of format version {version}, and this insonify reads up to "
                f"version {VERSION}. Upgrade insonify."
            )

    def _head(self, offset: int) -> _Head | None:
        data = self._read(offset, _HEAD_BYTES)
        if len(data) < _HEAD_BYTES or crc32(data[:-4]) != int.from_bytes(data[-4:], "little"):
            return None
        head = _Head._make(_HEAD.unpack_from(data))
        allowed = head.header_bytes <= limits.HEADER_BYTES and head.payload_bytes <= limits.FRAME_BYTES
        return head if allowed and head.marker == _MARKER else None

    def _whole_record(self, offset: int) -> _Head | None:
        head = self._head(offset)
        if head is None or (end := offset + head.record_bytes) > self._size:
            return None
        checksum = 0
        for start in range(offset + _HEAD_BYTES, end, _BLOCK_BYTES):
            checksum = crc32(self._read(start, min(_BLOCK_BYTES, end - start)), checksum)
        return head if checksum == head.checksum else None

    def _next_marker(self, offset: int) -> int:
        for start in range(offset, self._size, _BLOCK_BYTES):
            found = self._read(start, _BLOCK_BYTES + len(_MARKER)).find(_MARKER)
            if found >= 0:
                return start + found
        return self._size

    def _survey(self) -> None:
        offset = self.end
        while offset < self._size:
            head = self._whole_record(offset)
            if head is None or not self._take(head, offset):
                # Only a search to the end of the file tells damage from a record that was cut short.
                offset = self._next_marker(offset + 1)
                continue
            self.damaged_bytes += offset - self.end
            offset = self.end = offset + head.record_bytes

    def _take(self, head: _Head, offset: int) -> bool:
        if head.kind == Kind.FRAME:
            if self._places and head.frame_index <= self._places[-2]:
                return False
            self._places.fromlist([head.frame_index, offset])
            self.outcome = None  # Frames after an outcome are those of a resumed scan.
            return True
        header = self._read(offset + _HEAD_BYTES, head.header_bytes)
        try:
            if head.kind == Kind.EVENT:
                self.events.append(encoding.unpack(header, _EVENT, "event"))
            elif head.kind == Kind.OUTCOME:
                self.outcome = encoding.unpack(header, _OUTCOME, "outcome")
        except InputError:
            return False
        return True
