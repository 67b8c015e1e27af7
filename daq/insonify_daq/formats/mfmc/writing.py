"""Writes a recording as one probe and one sequence, with a placement for each frame of a scan."""

import math
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.formats.arrays.node import MOST_NODES
from insonify_daq.formats.mfmc import extras
from insonify_daq.formats.mfmc.probes import edge_vectors
from insonify_daq.formats.mfmc.scans import as_scan
from insonify_daq.formats.uniform import Storage, write_uniformly
from insonify_daq.model import Frame, Geometry, Recording
from insonify_daq.model.values import Floats
from insonify_daq.units import as_date

_RECTANGLE = 1
_CHUNK_VALUES = 2**18


def write_mfmc(recording: Recording, path: Path) -> list[str]:
    recording = as_scan(recording)
    first = recording.acquired[0]
    if max(len(first.geometry.transmits), len(first.geometry.elements)) > MOST_NODES:
        raise InputError(
            f"An MFMC file may have {MOST_NODES} transmits or elements, and this has more. Write .h5."
        )
    if not all(len(transmit.elements) for transmit in first.geometry.transmits):
        raise InputError(
            "MFMC needs a firing element for every trace, and this recording is passive. Write .h5."
        )
    if len(recording.acquired) > limits.SCAN_POSITIONS:
        raise InputError(
            f"An MFMC file may have {limits.SCAN_POSITIONS} frames, and this has more. Write .h5."
        )
    return write_uniformly(first, lambda dtype: dtype != np.float16, partial(_write, recording, first, path))


def _write(recording: Recording, first: Frame, path: Path, storage: Storage) -> list[str]:
    geometry, run = first.geometry, recording.run
    with h5py.File(path, "w") as file:
        file.attrs.update(TYPE=np.bytes_("MFMC"), VERSION=np.bytes_("2.0.0"))
        probe, sequence = _group(file, "PROBE_1", "PROBE"), _group(file, "SEQUENCE_1", "SEQUENCE")
        _write_probe(probe, geometry)
        shift = _time_shift(geometry)
        _write_laws(sequence, probe, geometry, shift)
        poses = _write_frames(sequence, recording, geometry, storage)
        _write_placements(sequence, poses, geometry.trace_count)
        if run.path:
            sequence[extras.PATH] = [(pose.x, pose.y, pose.z, pose.azimuth) for pose in run.path]
        attributes = sequence.attrs
        attributes["TIME_STEP"] = [1 / geometry.sampling_frequency]
        attributes["START_TIME"] = [geometry.start_time - shift]
        attributes[extras.TIME_SHIFT] = [shift]
        attributes[extras.SIGNAL] = [storage.scale, storage.offset]
        attributes[extras.UNIT] = np.bytes_(first.unit.encode("ascii", "replace"))
        attributes[extras.SIMULATED] = [int(run.simulated)]
        if run.simulated:
            attributes["TAG"] = np.bytes_("Simulated data")
        if geometry.is_iq:
            attributes[extras.DEMODULATION] = [geometry.demodulation_frequency]
        if date := as_date(run.started):
            attributes["DATE_AND_TIME"] = np.bytes_(f"{date:%Y-%m-%d %H:%M:%S}")
        return [*_write_medium(sequence, probe, geometry, poses), *_losses(recording, geometry, storage)]


def _group(parent: h5py.Group, name: str, kind: str) -> h5py.Group:
    group = parent.create_group(name)
    group.attrs["TYPE"] = np.bytes_(kind)
    return group


def _write_probe(probe: h5py.Group, geometry: Geometry) -> None:
    probe["ELEMENT_POSITION"] = geometry.elements.position
    probe["ELEMENT_MAJOR"], probe["ELEMENT_MINOR"] = edge_vectors(geometry.elements)
    probe["ELEMENT_SHAPE"] = np.full(len(geometry.elements), _RECTANGLE, np.int32)
    probe.attrs["CENTRE_FREQUENCY"] = [geometry.transmits[0].pulse.center_frequency]


def _time_shift(geometry: Geometry) -> float:
    """When the pulse's peak leaves, which is the file's t = 0: MFMC has no field for a pulse's delay."""
    first = geometry.transmits[0]
    # Programs for full matrix capture seldom look at DELAY.
    return first.pulse.peak_delay + (float(first.delays[0]) if len(first.elements) == 1 else 0.0)


def _write_laws(sequence: h5py.Group, probe: h5py.Group, geometry: Geometry, shift: float) -> None:
    def law(name: str, elements: list[int]) -> h5py.Group:
        group = _group(sequence, name, "LAW")
        group["PROBE"] = np.array([probe.ref] * len(elements), h5py.ref_dtype)
        group["ELEMENT"] = np.array(elements, np.int32) + 1
        return group

    sending = np.empty(len(geometry.transmits), h5py.ref_dtype)
    listening = np.empty(len(geometry.elements), h5py.ref_dtype)
    for number, transmit in enumerate(geometry.transmits):
        group, pulse = law(f"TRANSMIT_{number + 1}", transmit.elements.tolist()), transmit.pulse
        delays = transmit.delays + pulse.peak_delay - shift
        if len(delays) > 1 or delays.any():
            group["DELAY"] = delays
        if (transmit.weights != 1).any():
            group["WEIGHTING"] = transmit.weights
        group.attrs[extras.TRANSMIT] = [
            number + 1,
            pulse.center_frequency,
            pulse.bandwidth or 0,
            pulse.peak_delay,
        ]
        sending[number] = group.ref
    for element in np.unique(geometry.trace_receiver).tolist():
        listening[element] = law(f"RECEIVE_{element + 1}", [element]).ref
    sequence["TRANSMIT_LAW"] = sending[geometry.trace_transmit]
    sequence["RECEIVE_LAW"] = listening[geometry.trace_receiver]
    sequence["PROBE_LIST"] = np.array([probe.ref], h5py.ref_dtype)


def _write_frames(sequence: h5py.Group, recording: Recording, geometry: Geometry, storage: Storage) -> Floats:
    """Writes the samples, and gives each frame's x, y, z and azimuth."""
    count, shape = len(recording.acquired), (geometry.trace_count, geometry.sample_count)
    chunks = (1, min(shape[0], max(_CHUNK_VALUES // shape[1], 1)), shape[1])
    dtype = np.zeros(0, storage.dtype).real.dtype
    parts = [
        sequence.create_dataset(name, (count, *shape), dtype, chunks=chunks, maxshape=(None, *shape))
        for name in ("MFMC_DATA", "MFMC_DATA_IM")[: 1 + geometry.is_iq]
    ]
    table = np.empty((count, 7))
    for number, frame in enumerate(recording.acquired):
        if frame.geometry != geometry:
            raise InputError(
                f"Frame {number} has another geometry than the first, and MFMC has one for all. "
                "Convert the frames one by one."
            )
        samples, pose = storage.samples(frame), frame.pose
        parts[0][number] = samples.real
        if geometry.is_iq:
            parts[1][number] = samples.imag
        table[number] = frame.index, frame.timestamp, frame.clipped, pose.azimuth, pose.x, pose.y, pose.z
    sequence[extras.FRAMES] = table[:, :4]
    return table[:, [4, 5, 6, 3]]


def _write_placements(sequence: h5py.Group, poses: Floats, scans: int) -> None:
    moves = bool(np.ptp(poses, axis=0).any())
    placed = poses if moves else poses[:1]
    cos, sin = np.cos(placed[:, 3]), np.sin(placed[:, 3])
    for name, vectors in {
        "PROBE_POSITION": placed[:, :3],
        "PROBE_X_DIRECTION": np.tile([1.0, 0, 0], (len(placed), 1)),
        "PROBE_Y_DIRECTION": np.column_stack([0 * cos, cos, -sin]),
    }.items():
        sequence.create_dataset(name, data=vectors[:, None], maxshape=(None, 1, 3))
    index = sequence.create_dataset(
        "PROBE_PLACEMENT_INDEX", (len(poses), scans), np.int32, maxshape=(None, scans)
    )
    numbers = np.arange(len(poses), dtype=np.int32) * moves + 1
    count = max(_CHUNK_VALUES // 16 // scans, 1)
    for first in range(0, len(poses), count):
        index[first : first + count] = np.repeat(numbers[first : first + count, None], scans, axis=1)


def _write_medium(sequence: h5py.Group, probe: h5py.Group, geometry: Geometry, poses: Floats) -> list[str]:
    speeds, interfaces = geometry.sound_speeds, geometry.interfaces
    # The first of each pair is the shear speed, which a recording does not state.
    sequence.attrs["SPECIMEN_VELOCITY"] = [math.nan, speeds[0] if speeds else math.nan]
    if not interfaces:
        return []
    sequence[extras.SPEEDS], sequence[extras.INTERFACES] = speeds, interfaces
    level = not poses[:, 3].any() and not np.ptp(poses[:, 2])
    depth = interfaces[0] - poses[0, 2]
    if not level or geometry.elements.position[:, 2].max() >= depth:
        return ["MFMC cannot hold these layers: other programs see only the first one's sound speed."]
    sequence.attrs.update(WEDGE_VELOCITY=[math.nan, speeds[0]], SPECIMEN_VELOCITY=[math.nan, speeds[1]])
    probe.attrs.update(WEDGE_SURFACE_POINT=[0.0, 0.0, depth], WEDGE_SURFACE_NORMAL=[0.0, 0.0, 1.0])
    if len(speeds) > 2:
        return [f"MFMC has a wedge and a specimen: other programs see only two of the {len(speeds)} layers."]
    return []


def _losses(recording: Recording, geometry: Geometry, storage: Storage) -> list[str]:
    run, pulses = recording.run, {transmit.pulse for transmit in geometry.transmits}
    sentences = {
        "MFMC has no field for a demodulation frequency: tell other programs that the samples are IQ, "
        f"mixed down by {geometry.demodulation_frequency / 1e6:.9g} MHz.": geometry.is_iq,
        "MFMC has no field for the samples' scale: in other programs, the signal is "
        f"sample × {storage.scale:.9g} + {storage.offset:.9g}.": (storage.scale, storage.offset) != (1, 0),
        "MFMC has one centre frequency for a probe: other programs see that of the first transmit.": (
            len({pulse.center_frequency for pulse in pulses}) > 1
        ),
        "The drive's waveform is left out.": any(pulse.waveform for pulse in pulses),
        "The setup, the instruments' settings and the events are left out.": (
            run.setup or run.instruments or recording.events
        ),
    }
    return [sentence for sentence, applies in sentences.items() if applies]
