"""Receives the A-scans of a frame into one buffer, and checks that each is the one that was due."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from insonify_daq.instruments.links import Link
from insonify_daq.instruments.micropulse.commands import FIRST_TEST, SAMPLE_FORMAT
from insonify_daq.instruments.micropulse.messages import ASCAN, END, out_of_step, read_message
from insonify_daq.instruments.roles import Traces
from insonify_daq.model import Firing, Sampling

_HEADER = 8
_MID_SCALE = 32768
_RAIL = 16  # a converter of 12 bits never comes nearer than this to the top of 16


def as_traces(samples: NDArray[np.uint16], sampling: Sampling | None = None) -> Traces:
    clipped = samples.min() < _RAIL or samples.max() >= 2 * _MID_SCALE - _RAIL
    return Traces(samples, 1.0, -float(_MID_SCALE), "count", bool(clipped), sampling)


def receive_ascan(link: Link, test: int, sample_count: int, timeout: float) -> NDArray[np.uint16]:
    """The reply to firing one conventional test: shape (1, time)."""
    message = read_message(link, ASCAN, timeout)
    found = len(message), int.from_bytes(message[4:6], "little") % 2048 + 1, int.from_bytes(message[6:7]) % 32
    if found != (_HEADER + 2 * sample_count, test, SAMPLE_FORMAT):
        raise out_of_step(f"the wrong A-scan (header {message[:_HEADER].hex(' ')})")
    return np.frombuffer(message, "<u2", offset=_HEADER).astype(np.uint16)[None]


class FrameReceiver:
    """Reads the reply to `CALS 0`."""

    def __init__(self, firings: Sequence[Firing], sample_count: int) -> None:
        self._length = length = _HEADER + 2 * sample_count
        tests = np.repeat(FIRST_TEST + np.arange(len(firings)), [len(firing.receivers) for firing in firings])
        elements = np.concatenate([np.asarray(firing.receivers, np.int64) for firing in firings])
        # It is not documented whether sweeps and channels count from 0 or 1 here, so any one way will do.
        self._numberings = [
            _headers(length, tests, sweep, elements + first) for sweep in (0, 1) for first in (0, 1)
        ]
        self._buffer = np.empty(len(tests) * length, np.uint8)
        self._headers = np.ndarray(len(tests), "<u8", self._buffer, strides=(length,))
        self._samples = self._buffer.reshape(-1, length)[:, _HEADER:].view("<u2")

    def receive(self, link: Link, timeout: float) -> NDArray[np.uint16]:
        """A new array of shape (traces, time). `timeout` is the longest silence."""
        buffer, length = self._buffer.data, self._length
        # The first A-scan shows the numbering.
        self._read_one(link, 0, timeout)
        expected = next((each for each in self._numberings if each[0] == self._headers[0]), None)
        if expected is None:
            raise self._misplaced(0)
        checked, filled = 1, length
        while filled < len(buffer):
            filled += link.read_some(buffer[filled:], timeout)
            # Checking as the bytes arrive means that an error in place of data is seen at once.
            whole, started = (filled - _HEADER) // length + 1, (filled - 1) // length + 1
            wrong = np.flatnonzero(self._headers[checked:whole] != expected[checked:whole])
            checked = checked + int(wrong[0]) if wrong.size else whole
            if wrong.size or (started > whole and buffer[whole * length] != ASCAN):
                link.unread(bytes(buffer[checked * length : filled]))
                return self._walk(link, checked, expected, timeout)
        return self._finish(link, timeout)

    def _walk(
        self, link: Link, first: int, expected: NDArray[np.uint64], timeout: float
    ) -> NDArray[np.uint16]:
        """Read the rest message by message, because something else has come between the A-scans."""
        for trace in range(first, len(expected)):
            self._read_one(link, trace, timeout)
            if self._headers[trace] != expected[trace]:
                raise self._misplaced(trace)
        return self._finish(link, timeout)

    def _read_one(self, link: Link, trace: int, timeout: float) -> None:
        message = read_message(link, ASCAN, timeout)
        if len(message) != self._length:
            raise out_of_step(f"an A-scan of {len(message)} bytes where {self._length} were due")
        self._buffer.data[trace * self._length : (trace + 1) * self._length] = message

    def _finish(self, link: Link, timeout: float) -> NDArray[np.uint16]:
        if read_message(link, END, timeout) != b"\x01\x01":
            raise out_of_step("a wrong end marker")
        return self._samples.astype(np.uint16, order="C")

    def _misplaced(self, trace: int) -> Exception:
        header = int(self._headers[trace]).to_bytes(_HEADER, "little").hex(" ")
        return out_of_step(f"the wrong A-scan (header {header}) as trace {trace + 1} of {len(self._headers)}")


def _headers(
    length: int, tests: NDArray[np.int64], sweep: int, channels: NDArray[np.int64]
) -> NDArray[np.uint64]:
    """A-scan headers, each as one little-endian number."""
    fields = (
        (ASCAN, 0),
        (length, 8),
        (tests - 1, 32),
        (sweep, 43),
        (SAMPLE_FORMAT, 48),
        (channels >> 8, 53),
        (channels & 0xFF, 56),
    )
    headers = np.zeros(len(tests), np.uint64)
    for value, bit in fields:
        headers |= np.asarray(value).astype(np.uint64) << np.uint64(bit)
    return headers
