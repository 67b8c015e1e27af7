"""LeCroy waveforms: a WAVEDESC descriptor and its arrays, as a scope sends them or a `.trc` file holds them."""

import math
import re
import struct
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from mmap import mmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import FileError

DESCRIPTOR_BYTES = 346
_TEMPLATES = (b"LECROY_2_1", b"LECROY_2_2", b"LECROY_2_3")
_LONGEST_PREFIX = 64  # such as "C1:WAVEFORM ALL,#9000000450"
_TIME_RECORDS = (0, 1, 8)  # single sweeps, sequences included, and the two kinds of interleaved sampling


@dataclass(frozen=True)
class Descriptor:
    """What a WAVEDESC says. Sample i has `gain * code - offset` volts, at `start_time + i * interval`."""

    instrument: str
    sample_type: str
    """For NumPy, with the byte order."""
    segments: int
    points: int
    """In each segment."""
    valid: tuple[int, int]
    """The first and last points, of all segments together, that were measured. The others are padding."""
    sweeps: int
    """How many shots were averaged."""
    gain: float
    offset: float
    grid: tuple[float, float]
    """The codes at the bottom and the top of the screen."""
    unit: str
    interval: float
    start_time: float
    """From the trigger. It is measured anew for every shot."""
    thinned: bool
    """Whether points were left out in sending. The time axis is then not to be trusted."""
    trigger_table: tuple[int, int]
    """Where the segments' times lie, in bytes from the descriptor's start, and their size."""
    samples_at: int
    channel: str
    """Such as C2. Empty for a computed or stored trace."""
    time_unit: str
    triggered: float
    """The first trigger by the scope's own clock, in seconds since 1970. Zero if that is no date."""


@dataclass(frozen=True, eq=False)
class Waveform:
    """One record, or the segments of a sequence."""

    descriptor: Descriptor
    codes: NDArray[np.signedinteger[Any]]
    """Shape (segments, points)."""
    start_times: NDArray[np.float64]
    """The time of each segment's first sample, from its own trigger."""
    trigger_times: NDArray[np.float64]
    """The time of each segment's trigger, from the first."""

    def volts(self) -> NDArray[np.float64]:
        return self.codes.astype(np.float64) * self.descriptor.gain - self.descriptor.offset


def decode_descriptor(data: bytes | mmap) -> Descriptor:
    """The descriptor alone, which may follow a reply's or a file's prefix. Raises `FileError`."""
    block = _block(data)
    if len(block) < DESCRIPTOR_BYTES:
        raise _damaged(f"its descriptor ends after {len(block)} of {DESCRIPTOR_BYTES} bytes")
    if not bytes(block[16:32]).startswith(_TEMPLATES):
        raise FileError(
            f"The LeCroy waveform has the template {_text(block[16:32])!r}. Only LECROY_2_1 to 2_3 can be read."
        )
    order = {b"\0\0": ">", b"\1\0": "<"}.get(bytes(block[34:36]))
    if order is None:
        raise _damaged("its byte order is neither of the two")

    def at(position: int, form: str) -> Any:
        return struct.unpack_from(order + form, block, position)

    (words,), (kind,) = at(32, "h"), at(316, "h")
    (source,) = at(344, "h")
    *before, sample_bytes = sizes = at(36, "7i")
    count, _, first_valid, last_valid, first_sent, stride, segment, segments, sweeps = at(116, "9i")
    gain, offset, top, bottom = at(156, "4f")
    interval, start_time = at(176, "fd")
    if kind not in _TIME_RECORDS:
        raise FileError(
            f"The LeCroy waveform has record type {kind}, not plain samples. Save a channel instead."
        )
    if words not in (0, 1) or min(sizes) < 0 or before[0] < DESCRIPTOR_BYTES:
        raise _damaged("its sample width or the sizes of its parts are impossible")
    if count < 1 or sample_bytes != count * (words + 1):
        raise _damaged(f"{count} points of {8 * (words + 1)} bits do not make {sample_bytes} bytes")
    segments = 1 if segment else max(segments, 1)
    if count % segments or (segments > 1 and before[3] < 16 * segments):
        raise _damaged(f"its {count} points and their times do not make {segments} segments")
    if not all(map(math.isfinite, (gain, offset, interval, start_time))) or gain == 0 or interval <= 0:
        raise _damaged("its voltage or time scale is zero or not a number")
    return Descriptor(
        instrument=_text(block[76:92]),
        sample_type=f"{order}i{words + 1}",
        segments=segments,
        points=count // segments,
        valid=(first_valid, last_valid),
        sweeps=sweeps,
        gain=gain,
        offset=offset,
        grid=(bottom, top),
        unit=_text(block[196:244]),
        # The shortest decimal that gives these 32 bits: 1 ns, not 0.99999997 ns.
        interval=float(str(np.float32(interval))),
        start_time=start_time,
        thinned=first_sent != 0 or stride > 1,
        trigger_table=(sum(before[:3]), before[3]),
        samples_at=sum(before),
        channel=f"C{source + 1}" if 0 <= source < 8 else "",
        time_unit=_text(block[244:292]),
        triggered=_timestamp(*at(296, "d4Bh")),
    )


def decode_waveform(data: bytes) -> Waveform:
    """A whole waveform. Its sizes are checked against `data` before anything is allocated."""
    waveform = view_waveform(data)
    return replace(waveform, codes=waveform.codes.astype(np.int16))


def view_waveform(data: bytes | mmap) -> Waveform:
    """A waveform whose codes stay in `data`, with their own width and byte order."""
    descriptor, block = decode_descriptor(data), _block(data)
    sample_type, count = np.dtype(descriptor.sample_type), descriptor.segments * descriptor.points
    held = max(len(block) - descriptor.samples_at, 0) // sample_type.itemsize
    if held < count:
        raise _damaged(f"it announces {count} points and holds {held or 'none'}")
    codes = np.frombuffer(block, sample_type, count, descriptor.samples_at)
    times = np.array([[0.0, descriptor.start_time]])
    if descriptor.segments > 1:
        time_type = f"{descriptor.sample_type[0]}f8"
        table = np.frombuffer(block, time_type, 2 * descriptor.segments, descriptor.trigger_table[0])
        times = table.astype(np.float64).reshape(-1, 2)
        if not np.isfinite(times).all():
            raise _damaged("a segment's time is not a number")
    return Waveform(descriptor, codes.reshape(descriptor.segments, -1), times[:, 1], times[:, 0])


def _block(data: bytes | mmap) -> memoryview:
    """From the descriptor to the end that a prefix announces, so that a final newline is never a sample."""
    start = data.find(b"WAVEDESC", 0, _LONGEST_PREFIX)
    if start < 0:
        raise FileError("This is not a LeCroy waveform: it does not start with WAVEDESC. Check its source.")
    announced = re.search(rb"#9(\d{9})$", data[:start])
    return memoryview(data)[start : start + int(announced[1]) if announced else None]


def _timestamp(seconds: float, minute: int, hour: int, day: int, month: int, year: int) -> float:
    try:
        start = datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()
    except ValueError:
        return 0.0
    return start + seconds if 0 <= seconds < 61 and start > 0 else 0.0


def _text(field: memoryview) -> str:
    return bytes(field).partition(b"\0")[0].decode("ascii", "replace")


def _damaged(reason: str) -> FileError:
    return FileError(f"The LeCroy waveform is damaged: {reason}. Save or fetch it again.")
