"""Reads a finished recording."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import msgspec
import numpy as np

from insonify_daq import limits
from insonify_daq.errors import FileError
from insonify_daq.model import (
    Elements,
    Event,
    Frame,
    Geometry,
    InstrumentRecord,
    Outcome,
    Pose,
    Pulse,
    Run,
    Transmit,
)

FORMAT = "insonify recording"
VERSION = 1
POSE_AXES = ("x", "y", "z", "azimuth")
GEOMETRY_NUMBERS = ("sampling_frequency", "sample_count", "start_time", "demodulation_frequency")

_COLUMNS = ("scale", "offset", "timestamp", "clipped", *(f"pose/{axis}" for axis in POSE_AXES))
_BLOCK_FRAMES = 1024
_HDF5_ERRORS = (OSError, KeyError, ValueError, TypeError, IndexError, AttributeError, RuntimeError)


def is_recording(path: Path) -> bool:
    try:
        with h5py.File(path, "r") as file:
            return _names_our_format(file)
    except _HDF5_ERRORS:
        return False


def _names_our_format(file: Any) -> bool:
    name = file.attrs.get("format")
    return isinstance(name, str) and name == FORMAT


class Hdf5Recording:
    """An open HDF5 recording. Frames are read when asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.Lock()
        self._block: tuple[int, list[Any]] = (-1, [])
        with self._explained():
            self._file = file = h5py.File(path, "r")
            try:
                self._check_format()
                self.run = _read_run(file)
                times, messages = _read(file["events/timestamp"]).tolist(), _read(file["events/message"])
                self.events = [Event(*pair) for pair in zip(times, messages, strict=True)]
                self.outcome = msgspec.convert(_attributes(file["outcome"]), Outcome)
                self._open_frames()
            except BaseException:
                file.close()
                raise

    def __len__(self) -> int:
        return len(self._indices)

    def index(self, number: int) -> int:
        return int(self._indices[number])

    def number_from(self, index: int) -> int:
        """How many frames have an index below `index`."""
        return int(self._indices.searchsorted(index))

    def frame(self, number: int) -> Frame:
        with self._lock, self._explained():
            start = number - number % _BLOCK_FRAMES
            if self._block[0] != start:
                columns = [column[start : start + _BLOCK_FRAMES] for column in self._columns]
                self._block = start, np.stack(columns, axis=1).tolist()
            scale, offset, timestamp, clipped, *pose = self._block[1][number - start]
            late = None if self._time_offsets is None else self._time_offsets[number]
            arrived = None if self._arrived is None else self._arrived[number]
            return Frame(
                self._samples[number],
                self.run.geometry,
                scale=scale,
                offset=offset,
                unit=self._unit,
                index=self.index(number),
                timestamp=timestamp,
                pose=Pose(*pose),
                clipped=bool(clipped),
                time_offsets=None if late is None or np.isnan(late[0]) else late,
                arrived=None if arrived is None or arrived[0] < 0 else arrived,
            )

    def close(self) -> None:
        self._file.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except _HDF5_ERRORS as error:
            raise FileError(f"{self.path} cannot be read as an insonify recording: {error}") from error

    def _check_format(self) -> None:
        if not _names_our_format(self._file):
            raise FileError(f"{self.path} is an HDF5 file, but not an insonify recording.")
        version = int(self._file.attrs["format_version"])
        if version > VERSION:
            raise FileError(
                f"{self.path} is a recording of format version {version}, and this insonify reads up to "
                f"version {VERSION}. Upgrade insonify."
            )
        # A file from elsewhere must not make us read other files on this machine.
        names: list[str] = []
        self._file.id.links.visit(names.append)
        for name in names:
            linked = self._file.id.links.get_info(name).type != h5py.h5l.TYPE_HARD
            node = None if linked else self._file[name]
            if linked or (isinstance(node, h5py.Dataset) and (node.is_virtual or node.external)):
                raise FileError(
                    f"{self.path} has a link at {name!r}, and links are not followed. Use the original file."
                )

    def _open_frames(self) -> None:
        file, geometry = self._file, self.run.geometry
        self._indices = _read(file["index"], limits.FRAME_BYTES).astype(np.int64, casting="safe", copy=False)
        if self._indices.ndim != 1 or not len(self) or self._indices[0] < 0:
            raise ValueError("it has no list of frame indices")
        if (self._indices[1:] <= self._indices[:-1]).any():
            raise ValueError("its frame indices do not rise")

        def per_frame(name: str, *shape: int) -> Any:
            dataset = file[name]
            if dataset.shape != (len(self), *shape) or dataset.dtype.kind not in "iufc":
                raise ValueError(f"/{name} should be numbers of shape {(len(self), *shape)}")
            return dataset

        traces = geometry.trace_count
        self._samples = per_frame("samples", traces, geometry.sample_count)
        limits.check_frame_size(traces, geometry.sample_count, self._samples.dtype.itemsize)
        self._unit = str(self._samples.attrs["unit"])
        self._columns = [per_frame(name) for name in _COLUMNS]
        self._time_offsets = per_frame("time_offsets", traces) if "time_offsets" in file else None
        self._arrived = per_frame("arrived", traces) if "arrived" in file else None


def _read(dataset: Any, limit: int = limits.HEADER_BYTES) -> Any:
    if math.prod(dataset.shape) * dataset.dtype.itemsize > limit:
        raise ValueError(f"{dataset.name} is larger than the limit of {limit // 2**20} MiB")
    return dataset.asstr()[()] if h5py.check_string_dtype(dataset.dtype) else dataset[()]


def _attributes(node: Any) -> dict[str, Any]:
    return {
        name: value.item() if isinstance(value, np.generic) else value for name, value in node.attrs.items()
    }


def _pieces(values: Any, counts: Any) -> list[Any]:
    lengths = _read(counts)
    if (lengths < 0).any() or lengths.sum() != len(values):
        raise ValueError(f"{counts.name} does not add up to the length of {values.name}")
    return np.split(_read(values), np.cumsum(lengths)[:-1])


def _read_run(file: Any) -> Run:
    instruments = []
    for number in range(len(file["instruments"])):
        group = file[f"instruments/{number}"]
        tables = {name: dict(_read(group[name]).tolist()) for name in ("settings", "unverified")}
        instruments.append(msgspec.convert(_attributes(group) | tables, InstrumentRecord))
    if len(file["path/x"]) > limits.SCAN_POSITIONS:
        raise ValueError(f"its path is longer than the limit of {limits.SCAN_POSITIONS} positions")
    path = zip(*(_read(file[f"path/{axis}"]).tolist() for axis in POSE_AXES), strict=True)
    attributes = file.attrs
    return Run(
        read_geometry(file["geometry"]),
        planned_frames=int(attributes["planned_frames"]) if "planned_frames" in attributes else None,
        path=tuple(Pose(*pose) for pose in path),
        simulated=bool(attributes["simulated"]),
        setup=str(_read(file["setup"])),
        instruments=tuple(instruments),
        started=float(attributes["started"]),
        software=str(attributes["software"]),
        id=str(attributes["id"]),
    )


def read_geometry(group: Any) -> Geometry:
    names = "center_frequency", "bandwidth", "peak_delay", "waveform_sampling_frequency"
    pulses = {
        number: Pulse(centre, None if math.isnan(width) else width, delay, tuple(waveform.tolist()), rate)
        for number, (centre, width, delay, rate, waveform) in enumerate(
            zip(
                *(_read(group[f"pulses/{name}"]).tolist() for name in names),
                _pieces(group["pulses/waveform"], group["pulses/waveform_length"]),
                strict=True,
            )
        )
    }
    counts = group["transmits/element_count"]
    firings = zip(
        _read(group["transmits/pulse"]).tolist(),
        *(_pieces(group[f"transmits/{name}"], counts) for name in ("elements", "delays", "weights")),
        strict=True,
    )
    return Geometry(
        Elements(*(_read(group[f"elements/{name}"]) for name in ("position", "direction", "size"))),
        tuple(
            Transmit(elements, pulses[pulse], delays, weights) for pulse, elements, delays, weights in firings
        ),
        _read(group["trace_transmit"]),
        _read(group["trace_receiver"]),
        sound_speeds=_read(group["sound_speeds"]),
        interfaces=_read(group["interfaces"]),
        **{name: group.attrs[name] for name in GEOMETRY_NUMBERS},
    )
