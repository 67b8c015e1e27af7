"""For formats that give all frames one sample type, one scale and one clock."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Frame

T = TypeVar("T")


class _UnlikeError(Exception):
    pass


@dataclass(frozen=True)
class Storage:
    """The signal is `samples(frame) * scale + offset`."""

    dtype: np.dtype[Any]
    scale: float = 1.0
    offset: float = 0.0
    as_acquired: bool = False

    def samples(self, frame: Frame) -> NDArray[Any]:
        if not self.as_acquired:
            return frame.volts()
        shifted = frame.time_offsets is not None and frame.time_offsets.any()
        if shifted or (frame.samples.dtype, frame.scale, frame.offset) != (
            self.dtype,
            self.scale,
            self.offset,
        ):
            raise _UnlikeError
        return frame.samples


def write_uniformly(first: Frame, holds: Callable[[np.dtype[Any]], bool], write: Callable[[Storage], T]) -> T:
    """Write the samples as acquired if the format `holds` their type and all frames agree, else as floats.

    Frames are seen one at a time, so `write` is called a second time if one of them turns out to differ.
    """
    if holds(first.samples.dtype):
        try:
            return write(Storage(first.samples.dtype, first.scale, first.offset, as_acquired=True))
        except _UnlikeError:
            pass
    return write(Storage(np.dtype(np.complex64 if first.geometry.is_iq else np.float32)))
