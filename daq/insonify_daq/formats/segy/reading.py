"""Opens a SEG-Y file. Each trace is one source firing and one receiver listening."""

import threading
from contextlib import ExitStack
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import segyio
from numpy.typing import NDArray
from segyio import TraceField

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.formats import faults, foreign
from insonify_daq.formats.segy import positions
from insonify_daq.formats.segy.options import SegyOptions
from insonify_daq.formats.segy.positions import Column
from insonify_daq.formats.segy.preamble import SAMPLE_BYTES, Preamble, read_preamble
from insonify_daq.formats.segy.scaling import factor_of
from insonify_daq.formats.segy.statement import Statement, parse_statement
from insonify_daq.formats.traces import MOST_TRACES
from insonify_daq.model import Elements, Frame, Geometry, LazyFrames, Pulse, Recording, Run, Transmit
from insonify_daq.model.values import Floats
from insonify_daq.units import format_quantity

_FOOT = 0.3048
_NOT_IN_SEGYIO = (4, 7, 15)
_NO_ECHOES = range(2, 11)
"""Trace identification codes: dead, dummy, and auxiliary channels such as the time break."""
Numbers = NDArray[np.intp]


def open_segy(path: Path, options: SegyOptions) -> Recording:
    with ExitStack() as resources, faults.blaming(path, "SEG-Y"):
        preamble = read_preamble(path)
        if preamble is None:
            raise InputError("It does not begin with SEG-Y's headers. Check the path.")
        statement = parse_statement(preamble.text)
        _check_size(preamble, statement)
        file = resources.enter_context(segyio.open(str(path), ignore_geometry=True, endian=preamble.endian))
        traces = _Traces(path, file, preamble, statement, options)
        resources.callback(traces.close)
        count = len(traces.frames)
        simulated = statement is not None and statement.data == "SIMULATED"
        run = Run(traces.geometry(0), planned_frames=count, simulated=simulated, software="")
        frames = LazyFrames(count, traces.load)
        if statement:
            frames[0]  # a scale that the model refuses is found now
        notes = list(dict.fromkeys(traces.notes))
        return Recording(path, "segy", run, frames, notes=notes, close=resources.pop_all().close)


def _check_size(preamble: Preamble, statement: Statement | None) -> None:
    if preamble.sample_format in _NOT_IN_SEGYIO:
        raise InputError(
            f"segyio does not read its sample format, {preamble.sample_format}. Save it as floats."
        )
    if preamble.extended_headers < 0:
        raise InputError("It does not count its extended textual headers. Save it again without them.")
    if preamble.sample_count < 2:
        raise InputError(
            f"Its binary header gives traces of {preamble.sample_count} samples. Mend bytes 3221-3222."
        )
    count, rest = divmod(preamble.body_bytes, preamble.trace_bytes)
    if count < 1 or rest:
        raise InputError(
            f"It is cut off, or its traces differ in length: {preamble.file_bytes} bytes do not hold a whole "
            f"number of traces of {preamble.sample_count} samples. Copy or save it again."
        )
    if statement and statement.traces not in (0, count):
        raise InputError(
            f"It is cut off or altered: it has {count} traces, and was written with {statement.traces:.0f}. "
            "Copy it again or, if that is meant, remove the line TRACES from its textual header."
        )


class _Traces:
    def __init__(
        self, path: Path, file: Any, preamble: Preamble, statement: Statement | None, options: SegyOptions
    ) -> None:
        self._path, self._file, self._preamble, self._options = path, file, preamble, options
        self._ours, self._stated = statement is not None, statement or Statement()
        self._lock, self._closed = threading.Lock(), False
        self.notes: list[str] = []
        self._time_scale = options.time_scale or self._stated.time_scale
        length_scale = options.length_scale or self._stated.length_scale
        self._metre = (_FOOT if preamble.in_feet else 1.0) / length_scale
        self.frames = self._choose_frames()
        """The numbers of each frame's traces in the file."""
        self._rate = self._sampling_frequency()
        self._pulse = self._find_pulse()
        self.geometry = lru_cache(1)(self._geometry)
        self._usual: Geometry | None = None
        if not self._ours and options.time_scale is None:
            self.notes.append(
                f"The sample interval is taken as stated, {format_quantity(1 / self._rate, 's')}. If the file "
                "scales its times and lengths, say so, as in --read time_scale=1000 --read length_scale=1000."
            )
        elif not self._ours and options.length_scale is None and options.step is None:
            self.notes.append(
                "Lengths are taken as stated. If they are scaled too, give --read length_scale."
            )

    def close(self) -> None:
        with self._lock:
            self._closed = True

    def _column(self, numbers: Numbers) -> Column:
        return cache(lambda field: self._file.attributes(field)[numbers].astype(np.int64))

    def _choose_frames(self) -> list[Numbers]:
        numbers = np.arange(self._file.tracecount)
        for name, wanted, field in (
            ("line", self._options.line, TraceField.INLINE_3D),
            ("record", self._options.record, TraceField.FieldRecord),
        ):
            if wanted is not None:
                labels = self._column(numbers)(field)
                if wanted not in labels.tolist():
                    raise InputError(
                        f"It has no {name} {wanted}. They run from {labels.min()} to {labels.max()}."
                    )
                numbers = numbers[labels == wanted]
        column, self._chosen = self._column(numbers), numbers
        live = ~np.isin(column(TraceField.TraceIdentificationCode), _NO_ECHOES)
        if not live.any():
            raise InputError("All of its traces are marked as dead or auxiliary (bytes 29-30).")
        if not live.all():
            self.notes.append(
                f"{np.count_nonzero(~live)} traces that are marked as dead or auxiliary are left out."
            )
        lines, numbers = column(TraceField.INLINE_3D)[live], numbers[live]
        frames = [numbers]
        if self._ours:
            order = np.argsort(lines, kind="stable")
            frames = np.split(numbers[order], np.flatnonzero(np.diff(lines[order])) + 1)
        elif 1 < len(np.unique(lines)) < len(lines):
            self.notes.append(
                f"The in-lines {lines.min()} to {lines.max()} are read as one frame. "
                f"Choose one with --read line={lines.min()}."
            )
        largest, itemsize = max(map(len, frames)), max(SAMPLE_BYTES[self._preamble.sample_format], 4)
        if largest * self._preamble.sample_count * itemsize > limits.FRAME_BYTES or largest > MOST_TRACES:
            raise InputError(
                f"Its {largest} traces of {self._preamble.sample_count} samples are too large for one frame. "
                "Choose some with --read line=NUMBER or --read record=NUMBER."
            )
        return frames

    def _sampling_frequency(self) -> float:
        # segyio takes the field as signed, and assumes 4 ms where the headers are silent or disagree.
        stated = self._column(self.frames[0])(TraceField.TRACE_SAMPLE_INTERVAL) & 0xFFFF
        intervals = sorted({self._preamble.interval, *np.unique(stated).tolist()} - {0})
        if len(intervals) != 1:
            found = " and ".join(map(str, intervals[:4])) + " µs" if intervals else "none"
            raise InputError(
                f"Its headers must give one sample interval, but give {found}. "
                "Mend bytes 3217-3218, and bytes 117-118 of each trace."
            )
        return float(f"{1e6 * self._time_scale / intervals[0]:.15g}")

    def _find_pulse(self) -> Pulse:
        stated, options = self._stated, self._options
        frequency = options.center_frequency or stated.center_frequency * self._time_scale / stated.time_scale
        if not frequency:
            some = self.frames[0][:: -(-len(self.frames[0]) // 251)]
            try:
                frequency, note = foreign.estimate_center_frequency(self._samples(some), self._rate)
            except InputError as error:
                raise InputError(f"{error} Give one, as in --read center_frequency=5MHz.") from None
            self.notes.append(note)
        return Pulse(
            frequency,
            stated.bandwidth or None,
            stated.pulse_delay if options.delay is None else options.delay,
        )

    def _samples(self, numbers: Numbers) -> NDArray[Any]:
        if numbers[-1] - numbers[0] + 1 == len(numbers):
            samples = self._file.trace.raw[int(numbers[0]) : int(numbers[-1]) + 1]
        else:
            samples = np.empty((len(numbers), self._preamble.sample_count), self._file.dtype)
            for row, number in enumerate(numbers.tolist()):
                samples[row] = self._file.trace.raw[number]
        if samples.dtype.kind == "f":
            samples = samples.astype(np.float32, copy=False)
            if not np.isfinite([samples.min(), samples.max()]).all():
                raise InputError("It has NaN or infinite samples. Replace them, with zeros for example.")
        return samples

    def _positions(self, column: Column, numbers: Numbers) -> Floats:
        options = self._options
        if options.step is not None:
            # A dead trace keeps its place on the line.
            places = np.arange(len(numbers)) if self._ours else np.searchsorted(self._chosen, numbers)
            return positions.stepped_positions(column, places.astype(float) * options.step, self._metre)
        found = (
            positions.stated_positions(column)
            if self._ours
            else positions.foreign_positions(column, self.notes)
        )
        if options.depth_from == "y":
            found = found[..., [0, 2, 1]] * (1, 0, 1)
        elif not self._ours:
            found = positions.to_local(found, self.notes)
        return found * self._metre

    def _starts(self, column: Column) -> Floats:
        """The time of each trace's first sample after its source fires."""
        unit = factor_of(column(TraceField.ScalarTraceHeader)) * 1e-3
        starts = column(TraceField.DelayRecordingTime) * unit
        # Our textual header has the digits that 16 bits cannot hold. It counts while the two agree.
        exact = self._stated.first_sample_time * self._stated.time_scale
        if self._ours:
            starts = np.where(np.abs(starts - exact) <= 0.501 * unit, exact, starts)
        return starts / self._time_scale

    def _geometry(self, frame: int) -> Geometry:
        numbers, stated = self.frames[frame], self._stated
        column = self._column(numbers)
        places = self._positions(column, numbers)
        facing = np.broadcast_to((0.0, 0.0, 1.0), places.shape)
        if self._options.facing == "center":
            facing = np.unique(places.reshape(-1, 3), axis=0).mean(axis=0) - places
        elif self._ours and self._options.facing is None:
            facing = positions.tilted(column, stated.tilt_towards)
        # Receivers come first, so that an array's elements keep their order whichever of them fires.
        table, which = _distinct(np.concatenate([places, facing], axis=2)[::-1].reshape(-1, 6))
        receivers, sources = which.reshape(2, -1)
        starts = self._starts(column)
        records = column(TraceField.FieldRecord) * self._ours
        shots, trace_transmit = _distinct(np.column_stack([sources, starts[0] - starts, records]))
        if max(len(table), len(shots)) > limits.SCAN_POSITIONS:
            raise InputError(
                f"It has over {limits.SCAN_POSITIONS} positions. Choose some with --read line=NUMBER."
            )
        fired = stated.pulse_leaves_at - stated.pulse_delay
        geometry = Geometry(
            Elements(table[:, :3], table[:, 3:], (stated.element_width, stated.element_height)),
            tuple(Transmit([int(source)], self._pulse, fired + delay) for source, delay, _ in shots.tolist()),
            trace_transmit,
            receivers,
            self._rate,
            self._preamble.sample_count,
            starts[0] + stated.pulse_leaves_at,
            sound_speeds=stated.sound_speeds,
            interfaces=stated.interface_depths,
        )
        self._usual = self._usual or geometry
        return self._usual if geometry == self._usual else geometry

    def load(self, index: int) -> Frame:
        with self._lock, faults.blaming(self._path, "SEG-Y"):
            if self._closed:
                raise faults.closed(self._path)
            stated = self._stated
            unit = "V" if stated.signal_unit == "V" else "count"
            samples, geometry = self._samples(self.frames[index]), self.geometry(index)
            return Frame(samples, geometry, stated.signal_scale, stated.signal_offset, unit, index)


def _distinct(rows: Floats) -> tuple[Floats, NDArray[np.int32]]:
    """The distinct rows in the order that they first appear, and which of them each row is."""
    _, first, which = np.unique(rows + 0.0, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return rows[first[order]], np.argsort(order)[which.ravel()].astype(np.int32)
