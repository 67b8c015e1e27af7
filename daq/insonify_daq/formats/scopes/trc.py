"""LeCroy `.trc` files: one record, or a sequence in which each segment has its own trigger offset."""

import re

import numpy as np

from insonify_daq.errors import FileError
from insonify_daq.formats.scopes.binary import Content, binary_reader, check_time_unit, signal_unit
from insonify_daq.formats.scopes.capture import Capture
from insonify_daq.formats.scopes.wavedesc import Descriptor, view_waveform

_START = re.compile(rb"(?:[ -~]{0,40}#9\d{9})?WAVEDESC\0")


def _decode(content: Content) -> Capture:
    waveform = view_waveform(content)
    descriptor = waveform.descriptor
    check_time_unit(descriptor.time_unit)
    if descriptor.thinned:
        raise FileError(
            "Points were left out when it was saved, which leaves its times unknown. Save all of its points."
        )
    segments, points = _measured(descriptor)
    codes = waveform.codes[segments, None, points]
    unit, notes = signal_unit(descriptor.unit)
    if codes.size < waveform.codes.size:
        notes += (f"Of its {waveform.codes.size} points, only the {codes.size} marked as measured are read.",)
    starts = waveform.start_times[segments]
    with np.errstate(over="ignore"):  # absurd times are refused with the capture
        offsets, timestamps = starts - starts[0], descriptor.triggered + waveform.trigger_times[segments]
    dated = descriptor.triggered and np.abs(waveform.trigger_times).max() < 1e9
    return Capture(
        codes,
        float(starts[0]) + points.start * descriptor.interval,
        descriptor.interval,
        descriptor.gain,
        -descriptor.offset,
        unit,
        (descriptor.channel,) if descriptor.channel else (),
        time_offsets=offsets if len(starts) > 1 else None,
        timestamps=timestamps if dated else None,
        notes=notes,
        instrument=descriptor.instrument,
    )


def _measured(descriptor: Descriptor) -> tuple[slice, slice]:
    """The segments and points that are not padding. A sequence that was stopped keeps its whole segments."""
    (first, last), points = descriptor.valid, descriptor.points
    if 0 <= first < last < descriptor.segments * points:
        if descriptor.segments == 1:
            return slice(0, 1), slice(first, last + 1)
        if first == 0 and last + 1 >= points:
            return slice(0, (last + 1) // points), slice(0, points)
    raise FileError(
        f"It marks points {first} to {last} as measured, which does not fit its {descriptor.segments} "
        f"segments of {points}. Save it again."
    )


READER = binary_reader("lecroy-trc", "LeCroy oscilloscope .trc, with sequences", _START.match, _decode)
