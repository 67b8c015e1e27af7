"""MFMC 2.0, the HDF5 format for multi-frame full matrix capture in non-destructive testing."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from insonify_daq.errors import FileError
from insonify_daq.formats.arrays import is_hdf5
from insonify_daq.formats.mfmc.options import MfmcOptions
from insonify_daq.formats.reader import Reader
from insonify_daq.formats.writer import Writer
from insonify_daq.model import Elements, Firing, Frame, Geometry, Pulse, Recording, Run, Transmit


def _recognises(path: Path) -> bool:
    try:
        if not is_hdf5(path):
            return False
        from insonify_daq.formats.mfmc.fields import holds_mfmc

        return holds_mfmc(path)
    except (OSError, FileError):
        return False


def _open(path: Path, options: MfmcOptions) -> Recording:
    from insonify_daq.formats.mfmc.reading import open_mfmc

    return open_mfmc(path, options)


def _write(recording: Recording, path: Path) -> Sequence[str]:
    from insonify_daq.formats.mfmc.writing import write_mfmc

    return write_mfmc(recording, path)


def _example(path: Path) -> None:
    firings = [Firing(Transmit([element], Pulse(5e6)), range(4)) for element in range(4)]
    geometry = Geometry.from_firings(
        Elements.linear(4, 1e-3), firings, sampling_frequency=25e6, sample_count=64
    )
    frame = Frame(np.arange(16 * 64, dtype=np.int16).reshape(16, 64), geometry)
    _write(Recording(path, "mfmc", Run(geometry, simulated=True), [frame]), path)


READER = Reader("mfmc", "MFMC array and scan data (HDF5)", _recognises, _open, MfmcOptions, _example)
WRITER = Writer("mfmc", (".mfmc",), _write)
