"""Channel data of the PICMUS plane-wave challenge (Liebgott and others, 2016), RF or IQ.

The file's t = 0, when a wave crosses x = z = 0, is taken as the trigger, so half of a steered array fires at
negative times. The clock is not shifted, so IQ samples already have the phase that `Geometry` defines.
"""

from pathlib import Path

import numpy as np

from insonify_daq.errors import FileError, InputError
from insonify_daq.formats import foreign
from insonify_daq.formats.arrays import Container, format_shape, holds
from insonify_daq.formats.reader import Reader
from insonify_daq.formats.traces import StoredPairs, StoredTraces
from insonify_daq.model import Elements, Firing, Geometry, Pulse, Recording, Transmit
from insonify_daq.options import Options
from insonify_daq.units import format_quantity

_GROUP = "US/US_DATASET0000"
_PLANE_WAVES = 1
_OTHER_FILES = {
    "scatterers_positions": "phantom file, which describes the targets",
    "phantom_occlusionDiameter": "phantom file, which describes the targets",
    "x_axis": "scan file, which describes an image's grid",
}


def _open(path: Path, _: Options) -> Recording:
    with foreign.opening(path) as file:
        axes = _axes(file)
        real = StoredTraces(file, f"{_GROUP}/data/real", axes)
        sampling_frequency, modulation, start_time, speed = (
            file.number(f"{_GROUP}/{name}")
            for name in ("sampling_frequency", "modulation_frequency", "initial_time", "sound_speed")
        )
        if min(sampling_frequency, speed) <= 0 or modulation < 0:
            raise InputError(
                f"Its sampling_frequency ({sampling_frequency:g}) and sound_speed ({speed:g}) must be "
                f"positive, and its modulation_frequency ({modulation:g}) zero or more."
            )
        if _code(file, "signal_format") not in (None, int(modulation > 0)):
            raise InputError(f"Its signal_format contradicts its modulation_frequency of {modulation:g} Hz.")
        angles = file.vector(f"{_GROUP}/angles", real.sizes["transmit"])
        if np.abs(angles).max() >= np.pi / 2:
            raise InputError(f"Its angles reach {np.abs(angles).max():g}, so they cannot be in radians.")
        elements = _elements(file, real.sizes["receiver"])
        if modulation:
            read = StoredPairs(file, real, StoredTraces(file, f"{_GROUP}/data/imag", axes)).read
            center_frequency = modulation
            note = (
                "The file states no centre frequency: its modulation frequency, "
                f"{format_quantity(modulation, 'Hz')}, is used."
            )
        else:
            read = real.read
            center_frequency, note = foreign.estimate_center_frequency(read(0), sampling_frequency)
        pulse, everyone = Pulse(center_frequency), range(len(elements))
        geometry = Geometry.from_firings(
            elements,
            [Firing(Transmit.plane_wave(elements, pulse, a, speed, origin_time=0), everyone) for a in angles],
            sampling_frequency=sampling_frequency,
            sample_count=real.sizes["time"],
            start_time=start_time,
            demodulation_frequency=modulation,
            sound_speeds=(speed,),
        )
        return foreign.build_recording(file, "picmus", geometry, real.sizes["frame"], read, [note])


def _axes(file: Container) -> tuple[str, ...]:
    """The axes of the channel data, if the file holds plane-wave channel data."""
    samples = file.find(f"{_GROUP}/data/real")
    if not file.find(f"{_GROUP}/probe_geometry"):
        for name, what in _OTHER_FILES.items():
            if file.find(f"{_GROUP}/{name}"):
                raise FileError(
                    f"{file.path} is a PICMUS {what} and holds no echoes. "
                    "Open the file whose name ends in dataset_rf.hdf5 or dataset_iq.hdf5."
                )
    if _code(file, "subtype") not in (None, _PLANE_WAVES):
        raise FileError(
            f"{file.path} is a PICMUS file whose subtype is not plane waves (CPW). Describe it with a layout."
        )
    # MATLAB leaves out the axes of a single frame and a single angle.
    return ("frame", "transmit", "receiver", "time")[-max(len(samples.shape) if samples else 0, 2) :]


def _code(file: Container, attribute: str) -> int | None:
    node = file.find(f"{_GROUP}@{attribute}")
    return int(file.number(node.name)) if node and node.read else None


def _elements(file: Container, count: int) -> Elements:
    positions = file.values(f"{_GROUP}/probe_geometry")
    if positions.shape not in ((3, count), (count, 3)) and (count, positions.shape) != (1, (3,)):
        raise InputError(
            f"It has {count} channels, but its probe_geometry is {format_shape(positions.shape)}."
        )
    return Elements(positions.T if positions.shape == (3, count) else positions.reshape(count, 3))


READER = Reader(
    "picmus", "PICMUS plane-wave channel data (HDF5, RF or IQ)", lambda path: holds(path, _GROUP), _open
)
