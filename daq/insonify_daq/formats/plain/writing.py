"""Writes a recording as .h5, .mat or .npz, one frame at a time."""

import io
import struct
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from insonify_daq.errors import InputError
from insonify_daq.formats.plain.names import PER_TRACE, VERSION, VERSION_NAME, Provenance
from insonify_daq.formats.writer import Writer
from insonify_daq.model import Event, Frame, LazyFrames, Outcome, Recording

MAT_VARIABLE_BYTES = 2**31 - 2**8
"""MATLAB's limit for a variable of version 7, less its header."""
_MAT_TYPES = {
    "f8": (6, 9),
    "f4": (7, 7),
    "i1": (8, 1),
    "u1": (9, 2),
    "i2": (10, 3),
    "u2": (11, 4),
    "i4": (12, 5),
    "u4": (13, 6),
    "i8": (14, 12),
    "u8": (15, 13),
}
"""MATLAB's codes for the class of an array and for the type of its bytes."""
_README = (
    "An insonify recording. samples is ({axes}), and the signal of a frame is samples * scale + offset. "
    "time has the seconds after the trigger. All units are SI. "
    "Indices of elements, transmits and pulses count from 0."
)


def _alike(recording: Recording) -> Sequence[Frame]:
    """The acquired frames, each checked for what the file states only once."""
    first = recording.acquired[0]
    shared = first.samples.dtype, first.unit, recording.run.geometry

    def checked(number: int) -> Frame:
        frame = recording.acquired[number]
        if (frame.samples.dtype, frame.unit, frame.geometry) != shared:
            raise InputError(
                f"Frame {number} of {recording.path} differs from the first in its geometry, unit or type of "
                "sample, and one file holds one kind. Convert them apart, with --frame."
            )
        return frame

    return LazyFrames(len(recording.acquired), checked)


def _events(recording: Recording) -> tuple[Event, ...]:
    """With what its reader assumed, which the copy would otherwise pass off as stated."""
    notes = (Event(recording.run.started, f"On reading {recording.path.name}: {n}") for n in recording.notes)
    return *recording.events, *notes


def _write_hdf5(recording: Recording, path: Path) -> tuple[()]:
    from insonify_daq.store.hdf5_writer import write_hdf5

    frames = _alike(recording)
    unfinished = recording.format.startswith("insonify")
    outcome = recording.outcome or Outcome("stopped" if unfinished else "complete", frames[-1].index + 1)
    write_hdf5(path, recording.run, frames, _events(recording), outcome)
    return ()


def _geometry_arrays(recording: Recording) -> dict[str, Any]:
    """By way of the HDF5 recording's own encoding, so that the formats cannot drift apart."""
    import h5py

    from insonify_daq.store.hdf5_writer import write_geometry

    with h5py.File(io.BytesIO(), "w") as file:
        write_geometry(file, recording.run.geometry)
        names: list[str] = []
        file.visit(names.append)
        arrays = {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}
        return {f"geometry/{name}": value for name, value in (dict(file.attrs) | arrays).items()}


def _stream(recording: Recording, put: Callable[[int, NDArray[Any]], object]) -> dict[str, Any]:
    """Hands each frame's samples to `put`, and returns all the other arrays."""
    from insonify_daq.store.hdf5 import POSE_AXES

    run, frames = recording.run, _alike(recording)
    types = {"index": "i8", "timestamp": "f8", "scale": "f8", "offset": "f8", "clipped": "u1"}
    arrays: dict[str, Any] = {name: np.empty(len(frames), kind) for name, kind in types.items()}
    arrays |= {f"pose/{axis}": np.empty(len(frames)) for axis in POSE_AXES}
    unit = ""
    for number in range(len(frames)):
        frame = frames[number]
        put(number, frame.samples)
        unit = frame.unit
        for name in types:
            arrays[name][number] = getattr(frame, name)
        for axis in POSE_AXES:
            arrays[f"pose/{axis}"][number] = getattr(frame.pose, axis)
        for name, (kind, absent) in PER_TRACE.items():
            if (row := getattr(frame, name)) is not None:
                if name not in arrays:
                    arrays[name] = np.full((len(frames), len(row)), absent, kind)
                arrays[name][number] = row
    texts = run.id, run.software, unit, run.setup
    provenance = Provenance(
        *texts, run.planned_frames, run.instruments, _events(recording), recording.outcome
    )
    return {
        VERSION_NAME: VERSION,
        **arrays,
        "unit": unit,
        "time": run.geometry.times,
        **_geometry_arrays(recording),
        **{f"path/{axis}": np.array([getattr(pose, axis) for pose in run.path], float) for axis in POSE_AXES},
        "simulated": np.uint8(run.simulated),
        "started": float(run.started),
        "setup": run.setup,
        "provenance": np.frombuffer(msgspec.json.encode(provenance), np.uint8),
    }


def _write_npz(recording: Recording, path: Path) -> tuple[()]:
    geometry, dtype = recording.run.geometry, recording.acquired[0].samples.dtype
    shape = len(recording.acquired), geometry.trace_count, geometry.sample_count
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("samples.npy", "w", force_zip64=True) as member:
            npy.write_array_header_1_0(member, {"descr": dtype.str, "fortran_order": False, "shape": shape})
            arrays = _stream(recording, lambda _, samples: member.write(samples.tobytes()))
        for name, value in (arrays | {"readme": _README.format(axes="frames, traces, time")}).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(value), allow_pickle=False)
    return ()


def mat_header(content: str) -> bytes:
    """The start of a little-endian .mat file, to which `scipy.io.savemat` can add variables."""
    return f"MATLAB 5.0 MAT-file, {content}".encode().ljust(116) + bytes(8) + b"\0\1IM"


def _write_mat(recording: Recording, path: Path) -> tuple[()]:
    """The samples are laid out here, since SciPy writes only arrays that are whole in memory."""
    from scipy.io import savemat

    geometry, count = recording.run.geometry, len(recording.acquired)
    stored = recording.acquired[0].samples.real.dtype
    if stored.str[1:] not in _MAT_TYPES:
        stored = np.dtype(np.float64)  # MATLAB has neither half nor extended precision.
    (category, kind), parts = _MAT_TYPES[stored.str[1:]], 1 + geometry.is_iq
    frame_bytes = geometry.trace_count * geometry.sample_count * stored.itemsize
    size = count * frame_bytes
    if parts * size > MAT_VARIABLE_BYTES:
        raise InputError(
            f"The samples of {recording.path} take {parts * size / 2**30:.1f} GiB, and a .mat file holds 2 GiB. "
            "Convert to .h5, which MATLAB reads with h5read, or take a part with --frame FIRST:LAST."
        )
    head = struct.pack("<4I", 6, 8, category | 0x800 * geometry.is_iq, 0)
    head += struct.pack("<6I", 5, 12, geometry.sample_count, geometry.trace_count, count, 0)
    head += struct.pack("<2I8s", 1, 7, b"samples")
    part_bytes = 8 + size + -size % 8
    with path.open("wb") as file:
        file.write(mat_header("insonify recording"))
        file.write(struct.pack("<2I", 14, len(head) + parts * part_bytes) + head)
        *starts, end = (file.tell() + part * part_bytes for part in range(parts + 1))
        for start in starts:
            file.seek(start)
            file.write(struct.pack("<2I", kind, size))

        def put(number: int, samples: NDArray[Any]) -> None:
            for start, part in zip(starts, (np.real, np.imag), strict=False):
                file.seek(start + 8 + number * frame_bytes)
                file.write(np.ascontiguousarray(part(samples), stored.newbyteorder("<")).data)

        arrays = _stream(recording, put) | {"readme": _README.format(axes="time, traces, frames")}
        file.seek(end)
        savemat(file, _as_structs(arrays), oned_as="column")
    return ()


def _as_structs(arrays: dict[str, Any]) -> dict[str, Any]:
    """Numbers become doubles, because MATLAB rounds the result of any sum that has an integer in it."""
    variables: dict[str, Any] = {}
    for name, value in arrays.items():
        *parents, field = name.split("/")
        inner = variables
        for parent in parents:
            inner = inner.setdefault(parent, {})
        if not isinstance(value, str) and name != "provenance":
            value = np.asarray(value.T if name in PER_TRACE else value, np.float64)
        inner[field] = value
    return variables


WRITERS = (
    Writer("insonify", (".h5", ".hdf5"), _write_hdf5),
    Writer("insonify-mat", (".mat",), _write_mat),
    Writer("insonify-npz", (".npz",), _write_npz),
)
