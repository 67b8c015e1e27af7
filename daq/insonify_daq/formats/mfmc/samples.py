"""MFMC_DATA and MFMC_DATA_IM, read a frame at a time."""

import math
import threading
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.formats import faults
from insonify_daq.formats.arrays import format_shape
from insonify_daq.formats.mfmc.fields import MOST_VALUES, Fields


class Samples:
    def __init__(self, path: Path, sequence: Fields) -> None:
        self._path, self._lock = path, threading.Lock()
        names = ("MFMC_DATA", "MFMC_DATA_IM") if "MFMC_DATA_IM" in sequence else ("MFMC_DATA",)
        self._parts = [sequence.dataset(name) for name in names]
        real = self._parts[0]
        for name, part in zip(names, self._parts, strict=True):
            if part.dtype.kind not in "iuf" or not 1 <= part.ndim <= 3 or part.shape != real.shape:
                raise InputError(
                    f"{name} is {format_shape(part.shape)} {part.dtype.name}, where real numbers of shape "
                    "frames × A-scans × samples are needed, the same in both parts."
                )
        # MATLAB leaves out the axes of a single frame and a single A-scan.
        self.frames, self.scans, self.count = map(int, (1, 1, *real.shape)[-3:])
        self.is_complex = len(names) == 2
        limits.check_frame_size(self.scans, self.count, 8 if self.is_complex else max(real.dtype.itemsize, 4))
        if self.frames > limits.SCAN_POSITIONS or self.scans > MOST_VALUES:
            raise InputError(
                f"MFMC_DATA claims {self.frames} frames of {self.scans} A-scans, and the limits are "
                f"{limits.SCAN_POSITIONS} and {MOST_VALUES}. Split the file."
            )
        for name, part in zip(names, self._parts, strict=True):
            chunks = zip(part.shape, part.chunks or (), strict=False)
            if part.chunks and part.id.get_num_chunks() < math.prod(
                -(-size // chunk) for size, chunk in chunks
            ):
                raise InputError(
                    f"Part of {name} was never written. Save the file again with all its frames."
                )

    def read(self, frame: int, *, imaginary: bool = True) -> NDArray[Any]:
        """Integers keep their type; others become float32 or complex64."""
        with self._lock, faults.blaming(self._path, "MFMC"):
            if not self._parts[0].id.valid:
                raise faults.closed(self._path)
            samples = self._part(0, frame)
            if self.is_complex and imaginary:
                samples = samples.astype(np.complex64)
                samples.imag = self._part(1, frame)
            return samples

    def _part(self, number: int, frame: int) -> NDArray[Any]:
        part = self._parts[number]
        source = part.astype(np.float32) if part.dtype.kind == "f" else part
        values = source[frame if part.ndim == 3 else ()].reshape(self.scans, self.count)
        if not np.isfinite([values.min(), values.max()]).all():
            raise InputError(
                f"Frame {frame} (counted from 0) has NaN or infinite samples. Replace them, with zeros for example."
            )
        return values
