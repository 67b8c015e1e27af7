"""Tektronix `.wfm` files of versions 1 to 3 (Reference Waveform File Format, 077-0220), with FastFrame.

Each frame's curve has extra points before and after the record (pre- and postcharge), which are left out.
Point i of the record lies `i + fraction` intervals after the time axis's offset, with a fraction for each trigger.
"""

import re
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import FileError
from insonify_daq.formats.scopes.binary import Content, binary_reader, check_time_unit, signal_unit
from insonify_daq.formats.scopes.capture import Capture

_START = re.compile(rb"(\x0f\x0f|\xf0\xf0):WFM#(\d{3})")
_SAMPLE_TYPES = ("i2", "i4", "u4", "u8", "f4", "f8", "u1", "i1")
_VECTOR = 2
_TRIGGER = np.dtype([("point", "u4"), ("fraction", "f8"), ("subsecond", "f8"), ("second", "i4")])
_CURVE = np.dtype([("flags", "V10"), ("bounds", "u4", 5)])


@dataclass(frozen=True)
class _Places:
    """Where the parts of a version's header start."""

    voltage: int
    time: int
    time_base: int
    trigger: int

    @property
    def curve(self) -> int:
        return self.trigger + _TRIGGER.itemsize

    @property
    def end(self) -> int:
        return self.curve + _CURVE.itemsize


# Version 2 adds the summary frame's type, and version 3 widens a field in each of the four dimensions.
_VERSIONS = {1: _Places(166, 478, 742, 766), 2: _Places(168, 480, 744, 768), 3: _Places(168, 488, 760, 784)}


class _Header:
    def __init__(self, content: Content) -> None:
        start = _START.match(content[:10])
        if start is None:
            raise _damaged("it does not start with a byte order and :WFM#")
        self.content, self.version = content, int(start[2])
        self.order = "<" if start[1] == b"\x0f\x0f" else ">"
        if self.version not in _VERSIONS:
            raise FileError(f"It has version {self.version}, and only 1 to 3 can be read. Save it as .csv.")
        self.places = _VERSIONS[self.version]
        if len(content) < self.places.end:
            raise _damaged(f"its header ends after {len(content)} of {self.places.end} bytes")
        self.frames: int = self.at(72, "I")[0] + 1

    def at(self, position: int, form: str) -> tuple[Any, ...]:
        return struct.unpack_from(self.order + form, self.content, position)

    def dimension(self, position: int) -> tuple[float, float, str]:
        """Its scale, offset and unit."""
        scale, offset, _, unit = self.at(position, "ddI20s")
        return scale, offset, unit.partition(b"\0")[0].decode("ascii", "replace")

    def table(self, row: np.dtype[Any], first: int, others: int) -> NDArray[Any]:
        """A row for each frame. The first is in the header, and the others follow it."""
        row = row.newbyteorder(">" if self.order == ">" else "<")
        rest = self.content[others : others + (self.frames - 1) * row.itemsize]
        return np.frombuffer(self.content[first : first + row.itemsize] + rest, row)


def _decode(content: Content) -> Capture:
    header = _Header(content)
    places = header.places
    _check_kind(header)
    scale, offset, stated_unit = header.dimension(places.voltage)
    interval, start_time, time_unit = header.dimension(places.time)
    check_time_unit(time_unit)
    samples = _samples(header)
    unit, notes = signal_unit(stated_unit)
    triggers = header.table(_TRIGGER, places.trigger, places.end)
    curves = header.table(_CURVE, places.curve, places.end + (header.frames - 1) * _TRIGGER.itemsize)
    if (curves["bounds"] != curves["bounds"][0]).any():
        notes += ("Its frames state different places for their records. The first frame's is used for all.",)
    if header.version > 1 and header.frames > 1 and header.at(154, "H")[0]:
        samples, triggers = samples[:-1], triggers[:-1]
        notes += ("Its last frame is taken for the scope's summary of the others, and is left out.",)
    fractions = triggers["fraction"].astype(np.float64)
    if not ((np.abs(fractions) <= 2).all() and 0 < interval < 1e9):
        raise _damaged("its sample interval or a trigger's place between two samples is impossible")
    dated = (triggers["second"] > 0).all() and (np.abs(triggers["subsecond"]) <= 1).all()
    return Capture(
        samples[:, None],
        start_time + float(fractions[0]) * interval,
        interval,
        scale,
        offset,
        unit,
        time_offsets=(fractions - fractions[0]) * interval if len(samples) > 1 else None,
        timestamps=triggers["second"] + triggers["subsecond"] if dated else None,
        notes=notes,
    )


def _check_kind(header: _Header) -> None:
    if header.at(114, "3I") != (1, 1, _VECTOR) or header.at(header.places.time_base + 8, "I") != (0,):
        raise FileError(
            "It holds no voltage against time, but digital lines, a spectrum or a picture. "
            "Save an analogue channel."
        )
    if header.at(header.places.voltage + 76, "I") != (0,):
        raise FileError(
            "It holds pairs (envelope, peak detect or IQ) or a histogram, not samples. "
            "Acquire in sample or average mode."
        )


def _samples(header: _Header) -> NDArray[Any]:
    """The records, as (frames, time). Their size is checked against the file's, and nothing is copied."""
    places, frames = header.places, header.frames
    width, first = header.at(15, "BI")
    (code,) = header.at(places.voltage + 72, "I")
    known = _SAMPLE_TYPES if header.version == 3 else _SAMPLE_TYPES[:6]
    if code >= len(known) or int(known[code][1]) != width:
        raise _damaged(f"sample format {code} with {width} bytes a point is no known kind of number")
    _, start, stop, size, reserved = header.at(places.curve + 10, "5I")
    if not start < stop <= size or any(bound % width for bound in (start, stop, size)):
        raise _damaged(f"a record cannot run from byte {start} to {stop} of a curve of {size}")
    if frames > 1 and reserved != size:
        raise _damaged(f"its frames take both {size} and {reserved} bytes")
    if first < places.end + (frames - 1) * (_TRIGGER.itemsize + _CURVE.itemsize):
        raise _damaged(f"its header has no room for the times of {frames} frames")
    count, held = frames * size // width, max(len(header.content) - first, 0) // width
    if held < count:
        raise _damaged(f"it announces {count} points and holds {held or 'none'}")
    curves = np.frombuffer(header.content, header.order + known[code], count, first)
    return curves.reshape(frames, -1)[:, start // width : stop // width]


def _damaged(reason: str) -> FileError:
    return FileError(f"The Tektronix waveform is damaged: {reason}. Save or copy it again.")


READER = binary_reader("tektronix-wfm", "Tektronix oscilloscope .wfm, with FastFrame", _START.match, _decode)
