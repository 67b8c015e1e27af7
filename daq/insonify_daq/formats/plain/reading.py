"""Reads the .mat and .npz files that `convert` writes, also after MATLAB or NumPy has saved them again."""

import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from insonify_daq import limits
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats import foreign
from insonify_daq.formats.arrays import Container, Node, format_shape, holds
from insonify_daq.formats.plain.names import PER_TRACE, VERSION, VERSION_NAME, Provenance
from insonify_daq.formats.plain.writing import WRITERS
from insonify_daq.formats.reader import Reader
from insonify_daq.model import (
    Elements,
    Firing,
    Frame,
    Geometry,
    LazyFrames,
    Pose,
    Pulse,
    Recording,
    Run,
    Transmit,
)
from insonify_daq.model.values import Floats
from insonify_daq.options import Options

_TABLES = ("elements/position", "elements/direction", "elements/size")
_INTEGERS = (
    *("trace_transmit", "trace_receiver", "pulses/waveform_length"),
    *("transmits/pulse", "transmits/element_count", "transmits/elements"),
)
_REALS = (
    *("sound_speeds", "interfaces", "transmits/delays", "transmits/weights", "pulses/center_frequency"),
    *("pulses/bandwidth", "pulses/peak_delay", "pulses/waveform", "pulses/waveform_sampling_frequency"),
)


def _node(file: Container, name: str) -> Node:
    name = name if file.kind == "npz" else name.replace("/", ".")
    if (node := file.find(name)) is None:
        raise FileError(f"{file.path} has lost its {name}. Convert the recording again.")
    return node


def _array(file: Container, name: str, most: int = limits.HEADER_BYTES // 4) -> Floats:
    node = _node(file, name)
    if node.kind == "empty":
        return np.zeros(0)
    if math.prod(node.shape) > most or node.kind.startswith("complex"):
        raise InputError(f"{node.entry} should be at most {most} real numbers.")
    return file.read(node, np.float64)


def _column(file: Container, name: str, count: int) -> Floats:
    values = _array(file, name, count).ravel()
    if len(values) != count or not np.isfinite(values).all():
        raise InputError(f"{name} should be {count} finite numbers.")
    return values


def _whole(values: Floats, name: str, dtype: type[np.signedinteger[Any]]) -> NDArray[Any]:
    if not ((values >= 0) & (values < np.iinfo(dtype).max)).all() or (values != values.round()).any():
        raise InputError(f"{name} should be whole numbers from 0.")
    return values.ravel().astype(dtype)


def _geometry(file: Container) -> Geometry:
    """By way of the HDF5 recording's own decoding, so that the formats cannot drift apart."""
    import h5py

    from insonify_daq.store.hdf5 import GEOMETRY_NUMBERS, read_geometry

    with h5py.File(io.BytesIO(), "w") as group:
        group.attrs.update({name: _column(file, f"geometry/{name}", 1)[0] for name in GEOMETRY_NUMBERS})
        for name in (*_TABLES, *_INTEGERS, *_REALS):
            values = _array(file, f"geometry/{name}")
            if name in _INTEGERS:
                values = _whole(values, name, np.int32)
            group[name] = values if name in _TABLES else values.ravel()
        try:
            return read_geometry(group)
        except (ValueError, LookupError) as error:
            raise InputError(f"Its geometry cannot be read: {error}") from None


def _samples(file: Container, geometry: Geometry) -> tuple[int, Callable[[int], NDArray[Any]]]:
    """How many frames there are, and a function that reads one."""
    node, frame = _node(file, "samples"), (geometry.trace_count, geometry.sample_count)
    file.check_numbers(node)
    matlab, dtype = file.kind != "npz", np.dtype(node.kind)
    shape = node.shape[::-1] if matlab else node.shape
    if len(shape) > 3 or shape[-2:] != frame or (dtype.kind == "c") != geometry.is_iq or dtype.kind == "b":
        raise InputError(
            f"{node.entry} does not suit its geometry, which has {frame[0]} traces of {frame[1]} "
            f"{'IQ' if geometry.is_iq else 'RF'} samples."
        )
    limits.check_frame_size(*frame, dtype.itemsize)

    def read(number: int) -> NDArray[Any]:
        # MATLAB drops a last axis of length 1.
        values = file.read(node, dtype, (2 * matlab, number) if len(shape) == 3 else None)
        return (values.T if matlab else values).reshape(frame)

    return shape[0] if len(shape) == 3 else 1, read


def _per_trace(file: Container, name: str, shape: tuple[int, int]) -> Floats | None:
    if file.find(name) is None:
        return None
    values = _array(file, name, min(math.prod(shape), limits.FRAME_BYTES // 8))
    values = values if file.kind == "npz" else values.T
    if values.shape != shape:
        raise InputError(f"{name} should have a value for each of {format_shape(shape)} frames and traces.")
    return values


def _provenance(file: Container) -> Provenance:
    node = _node(file, "provenance")
    if math.prod(node.shape) > limits.HEADER_BYTES or node.kind != "uint8":
        raise InputError(f"{node.entry} should be at most {limits.HEADER_BYTES} bytes of text.")
    try:
        return msgspec.json.decode(file.read(node, np.uint8).tobytes(), type=Provenance)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"Its provenance cannot be read: {error}") from None


def _frames(file: Container, geometry: Geometry, unit: str) -> LazyFrames:
    from insonify_daq.store.hdf5 import POSE_AXES

    count, read = _samples(file, geometry)
    if count > limits.FRAME_BYTES // 64:
        raise InputError(f"It claims {count} frames, and the limit is {limits.FRAME_BYTES // 64}.")
    indices = _whole(_column(file, "index", count), "index", np.int64)
    if (np.diff(indices) <= 0).any():
        raise InputError("Its frame indices do not rise.")
    names = "scale", "offset", "timestamp", "clipped", *(f"pose/{axis}" for axis in POSE_AXES)
    numbers = np.stack([_column(file, name, count) for name in names], axis=1)
    if not numbers[:, 0].all():
        raise InputError("A frame's scale is zero.")
    late, arrived = (_per_trace(file, name, (count, geometry.trace_count)) for name in PER_TRACE)

    def frame(number: int) -> Frame:
        scale, offset, timestamp, clipped, *pose = numbers[number].tolist()
        return Frame(
            read(number),
            geometry,
            scale=scale,
            offset=offset,
            unit=unit,
            index=int(indices[number]),
            timestamp=timestamp,
            pose=Pose(*pose),
            clipped=bool(clipped),
            time_offsets=None if late is None or not np.isfinite(late[number]).all() else late[number],
            arrived=None if arrived is None or arrived[number, 0] < 0 else arrived[number] > 0,
        )

    return LazyFrames(count, frame)


def _open(path: Path, _: Options) -> Recording:
    from insonify_daq.store.hdf5 import POSE_AXES

    with foreign.opening(path) as file:
        if (version := file.number(VERSION_NAME)) > VERSION:
            raise FileError(
                f"{path} is a recording of format version {version:g}, and this insonify reads up to "
                f"version {VERSION}. Upgrade insonify."
            )
        geometry, about = _geometry(file), _provenance(file)
        positions = _array(file, "path/x", limits.SCAN_POSITIONS).size
        poses = zip(*(_column(file, f"path/{axis}", positions).tolist() for axis in POSE_AXES), strict=True)
        run = Run(
            geometry,
            planned_frames=about.planned_frames,
            path=tuple(Pose(*pose) for pose in poses),
            simulated=bool(file.number("simulated")),
            setup=about.setup,
            instruments=about.instruments,
            started=file.number("started"),
            software=about.software,
            id=about.id,
        )
        frames = _frames(file, geometry, about.unit)
        return Recording(
            path, READER.name, run, frames, outcome=about.outcome, events=about.events, close=file.close
        )


def _example(path: Path) -> None:
    firing = Firing(Transmit([0], Pulse(5e6)), [0, 1])
    geometry = Geometry.from_firings(
        Elements.linear(2, 1e-3), [firing], sampling_frequency=20e6, sample_count=64
    )
    frame = Frame(np.arange(128, dtype=np.int16).reshape(2, 64), geometry)
    WRITERS[1].write(Recording(path, "example", Run(geometry, simulated=True), [frame]), path)


READER = Reader(
    "insonify-arrays",
    "Recordings that insonify has converted to .mat or .npz",
    lambda path: holds(path, VERSION_NAME),
    _open,
    example=_example,
)
