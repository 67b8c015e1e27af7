"""Writes a finished recording as plain HDF5 datasets and attributes."""

from collections.abc import Callable, Iterable, Sequence
from io import FileIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from insonify_daq.model import Event, Frame, Geometry, Outcome, Pose, Run
from insonify_daq.store.hdf5 import FORMAT, GEOMETRY_NUMBERS, POSE_AXES, VERSION

_BLOCK_BYTES = 2**22
_BLOCK_FRAMES = 4096


class _Output(FileIO):
    """A file that hides its failures from HDF5, which can crash the process after a failed write."""

    _failure: BaseException | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self._failure is None:
                rest = rest[super().write(rest) :]
        except BaseException as error:  # Ctrl-C too, and without the traceback that holds HDF5's buffer.
            self._failure = error.with_traceback(None)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return 0

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure


def write_hdf5(
    path: Path, run: Run, frames: Sequence[Frame], events: Sequence[Event], outcome: Outcome
) -> None:
    """Write the frames a few at a time, so that memory does not depend on how many there are."""
    with _Output(path, "w+") as output, h5py.File(output, "w") as file:
        _set(file, format=FORMAT, format_version=VERSION, id=run.id, software=run.software)
        _set(file, started=float(run.started), simulated=np.uint8(run.simulated))
        if run.planned_frames is not None:
            _set(file, planned_frames=run.planned_frames)
        file["setup"] = _text(run.setup)
        write_geometry(file.create_group("geometry"), run.geometry)
        for axis in POSE_AXES:
            file[f"path/{axis}"] = _coordinates(run.path, axis)
        instruments = file.create_group("instruments")
        for number, instrument in enumerate(run.instruments):
            group = instruments.create_group(str(number))
            _set(group, name=instrument.name, driver=instrument.driver, identity=instrument.identity)
            for name, settings in ("settings", instrument.settings), ("unverified", instrument.unverified):
                group[name] = _texts(text for pair in settings.items() for text in pair).reshape(-1, 2)
        file["events/timestamp"] = np.array([event.timestamp for event in events], np.float64)
        file["events/message"] = _texts(event.message for event in events)
        _set(
            file.create_group("outcome"),
            status=outcome.status,
            frames=outcome.frames,
            message=outcome.message,
        )
        _write_frames(file, frames, output.check)
    output.check()


def _text(text: str) -> str:
    # HDF5 strings end at a NUL, and an instrument's garbled reply may hold one.
    return text.replace("\0", "\N{SYMBOL FOR NULL}")


def _texts(texts: Iterable[str]) -> Any:
    return np.array([_text(text) for text in texts], h5py.string_dtype())


def _set(node: Any, **attributes: object) -> None:
    for name, value in attributes.items():
        node.attrs[name] = _text(value) if isinstance(value, str) else value


def _coordinates(poses: Sequence[Pose], axis: str) -> Any:
    return np.array([getattr(pose, axis) for pose in poses], np.float64)


def write_geometry(group: Any, geometry: Geometry) -> None:
    _set(group, **{name: getattr(geometry, name) for name in GEOMETRY_NUMBERS})
    for name in "position", "direction", "size":
        group[f"elements/{name}"] = getattr(geometry.elements, name)
    group["trace_transmit"] = geometry.trace_transmit
    group["trace_receiver"] = geometry.trace_receiver
    group["sound_speeds"] = np.array(geometry.sound_speeds, np.float64)
    group["interfaces"] = np.array(geometry.interfaces, np.float64)

    transmits = geometry.transmits
    pulses = {pulse: number for number, pulse in enumerate(dict.fromkeys(t.pulse for t in transmits))}
    group["transmits/pulse"] = np.array([pulses[transmit.pulse] for transmit in transmits], np.int32)
    group["transmits/element_count"] = np.array([len(transmit.elements) for transmit in transmits], np.int32)
    for name in "elements", "delays", "weights":
        group[f"transmits/{name}"] = np.concatenate([getattr(transmit, name) for transmit in transmits])
    for name in "center_frequency", "bandwidth", "peak_delay", "waveform_sampling_frequency":
        # An unknown bandwidth, None, becomes NaN.
        group[f"pulses/{name}"] = np.array([getattr(pulse, name) for pulse in pulses], np.float64)
    group["pulses/waveform_length"] = np.array([len(pulse.waveform) for pulse in pulses], np.int32)
    group["pulses/waveform"] = np.concatenate([np.array(pulse.waveform, np.float64) for pulse in pulses])


def _write_frames(file: Any, frames: Sequence[Frame], check: Callable[[], None]) -> None:
    first = frames[0]
    step = min(max(_BLOCK_BYTES // first.samples.nbytes, 1), _BLOCK_FRAMES)
    traces = first.geometry.trace_count

    def put(name: str, start: int, rows: Any, fill: float | None = None) -> None:
        check()
        if name not in file:
            file.create_dataset(name, (len(frames), *rows.shape[1:]), rows.dtype, fillvalue=fill)
        file[name][start : start + len(rows)] = rows

    # Each HDF5 call is dear, so the numbers beside large frames wait until there are enough of them.
    for start in range(0, len(frames), _BLOCK_FRAMES):
        stop = min(start + _BLOCK_FRAMES, len(frames))
        indices, numbers, clipped, poses = [], [], [], []
        for at in range(start, stop, step):
            block = list(frames[at : min(at + step, stop)])
            put("samples", at, block[0].samples[None] if step == 1 else np.stack([f.samples for f in block]))
            for name, dtype, absent in ("time_offsets", np.float64, np.nan), ("arrived", np.int8, -1):
                rows = [getattr(frame, name) for frame in block]
                if any(row is not None for row in rows):
                    filled = [np.full(traces, absent) if row is None else row for row in rows]
                    put(name, at, np.array(filled, dtype), absent)
            indices += [frame.index for frame in block]
            numbers += [(frame.scale, frame.offset, frame.timestamp) for frame in block]
            clipped += [frame.clipped for frame in block]
            poses += [frame.pose for frame in block]
        put("index", start, np.array(indices, np.int64))
        put("clipped", start, np.array(clipped, np.uint8))
        for name, column in zip(("scale", "offset", "timestamp"), np.array(numbers).T, strict=True):
            put(name, start, column)
        for axis in POSE_AXES:
            put(f"pose/{axis}", start, _coordinates(poses, axis))
    _set(file["samples"], unit=first.unit)
