"""SEG-Y, the format of seismic traces, through segyio."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from insonify_daq.formats.reader import Reader
from insonify_daq.formats.segy.options import SegyOptions
from insonify_daq.formats.segy.preamble import read_preamble
from insonify_daq.formats.writer import Writer
from insonify_daq.model import Elements, Firing, Frame, Geometry, Pulse, Recording, Run, Transmit


def _recognises(path: Path) -> bool:
    try:
        return read_preamble(path) is not None
    except OSError:
        return False


def _open(path: Path, options: SegyOptions) -> Recording:
    from insonify_daq.formats.segy.reading import open_segy

    return open_segy(path, options)


def _write(recording: Recording, path: Path) -> Sequence[str]:
    from insonify_daq.formats.segy.writing import write_segy

    return write_segy(recording, path)


def _example(path: Path) -> None:
    firings = [Firing(Transmit([element], Pulse(5e6)), [element]) for element in range(16)]
    geometry = Geometry.from_firings(
        Elements.linear(16, 1e-3), firings, sampling_frequency=25e6, sample_count=64
    )
    frame = Frame(np.arange(16 * 64, dtype=np.int16).reshape(16, 64), geometry)
    _write(Recording(path, "segy", Run(geometry, simulated=True), [frame]), path)


READER = Reader("segy", "SEG-Y traces, in either byte order", _recognises, _open, SegyOptions, _example)
WRITER = Writer("segy", (".sgy", ".segy"), _write)
