"""BRAIN files: the `exp_data` struct of the University of Bristol's array software, in a .mat file.

Each trace is one element firing at t = 0 and one listening, so the file's clock is already the trigger's.
"""

from pathlib import Path

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.formats import foreign
from insonify_daq.formats.arrays import Container, holds
from insonify_daq.formats.reader import Reader
from insonify_daq.formats.traces import StoredTraces
from insonify_daq.model import Elements, Geometry, Pulse, Recording
from insonify_daq.model.values import Floats
from insonify_daq.options import Options

_SAMPLES = "exp_data.time_data"
_CENTER_FREQUENCY = "exp_data.array.centre_freq"
_SPEEDS = ("exp_data.material.vel_spherical_harmonic_coeffs", "exp_data.ph_velocity")


def _open(path: Path, _: Options) -> Recording:
    with foreign.opening(path) as file:
        notes: list[str] = []
        traces = StoredTraces(file, _SAMPLES, ("time", "trace"))
        if traces.dtype.kind == "c":
            raise InputError(f"{_SAMPLES} is complex, where RF is expected. Save its real part.")
        times = file.vector("exp_data.time", traces.sizes["time"])
        start_time, sampling_frequency = foreign.sampling_of(times, "exp_data.time")
        elements = _elements(file, notes)
        firing, receiving = (
            foreign.element_indices(file.vector(name, traces.trace_count), 1, len(elements), name)
            for name in ("exp_data.tx", "exp_data.rx")
        )
        if _has(file, _CENTER_FREQUENCY):
            center_frequency = file.number(_CENTER_FREQUENCY)
        else:
            center_frequency, note = foreign.estimate_center_frequency(traces.read(0), sampling_frequency)
            notes.append(note)
        transmits, trace_transmit = foreign.single_element_transmits(firing, Pulse(center_frequency))
        geometry = Geometry(
            elements,
            transmits,
            trace_transmit,
            receiving,
            sampling_frequency,
            len(times),
            start_time,
            sound_speeds=_sound_speeds(file, notes),
        )
        return foreign.build_recording(file, "brain", geometry, 1, traces.read, notes)


def _has(file: Container, name: str) -> bool:
    node = file.find(name)
    return node is not None and node.kind != "empty"


def _elements(file: Container, notes: list[str]) -> Elements:
    count = len(file.vector("exp_data.array.el_xc"))

    def points(which: str) -> Floats:
        return np.stack([file.vector(f"exp_data.array.el_{axis}{which}", count) for axis in "xyz"], axis=1)

    centres = points("c")
    if not all(_has(file, f"exp_data.array.el_{axis}{which}") for axis in "xyz" for which in "12"):
        notes.append("The file states no element sizes: the elements are taken as points that face +z.")
        return Elements(centres)
    # Points 1 and 2 are the middles of two neighbouring edges. Either may be the one along y.
    first, second = points("1") - centres, points("2") - centres
    size = 2 * np.linalg.norm([first, second], axis=2).T
    swapped = np.abs(first[:, 1]) > np.abs(second[:, 1])
    size[swapped] = size[swapped, ::-1]
    normal = np.cross(first, second)
    normal[normal[:, 2] < 0] *= -1
    normal[~normal.any(axis=1)] = (0, 0, 1)
    return Elements(centres, normal, size)


def _sound_speeds(file: Container, notes: list[str]) -> tuple[float, ...]:
    stated = {name: file.values(name).ravel() for name in _SPEEDS if _has(file, name)}
    speeds = {name: float(values[0]) for name, values in stated.items() if not values[1:].any()}
    if len(speeds) < len(stated):
        notes.append("The file's sound speed depends on direction, which is left out.")
    if not speeds:
        notes.append("The file states no single sound speed.")
        return ()
    name, speed = next(iter(speeds.items()))
    if len(set(speeds.values())) > 1:
        notes.append(
            f"The file states two sound speeds: {speed:g} m/s from {name} is used, "
            f"and not {speeds[_SPEEDS[1]]:g} m/s from {_SPEEDS[1]}."
        )
    return (speed,)


READER = Reader(
    "brain", "BRAIN array data (.mat, versions 7 and 7.3)", lambda path: holds(path, _SAMPLES), _open
)
