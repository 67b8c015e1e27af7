"""The layers between the transducer and the deepest pixel, and how far and how long rays go in them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk


@dataclass(frozen=True)
class Layer:
    speed: float
    thickness: float
    rows: NDArray[np.int64]
    """The grid's rows that lie in it."""
    depths: NDArray[np.float64]
    """Theirs, from the layer's top."""


def layers_to(medium: sdk.Layered, top: float, z: NDArray[Any], time: float) -> list[Layer]:
    """The layers from `top` to the deepest of `z` that an echo can return from within `time`."""
    layers = []
    for speed, bottom in zip(medium.speeds, (*medium.interfaces, math.inf), strict=True):
        bottom = min(bottom, top + speed * time / 2)
        if bottom > top:
            rows = np.flatnonzero((z > top) & (z <= bottom))
            layers.append(Layer(speed, min(bottom, z.max()) - top, rows, z[rows] - top))
            top, time = bottom, time - 2 * (bottom - top) / speed
    while layers and not len(layers[-1].rows):
        layers.pop()
    return layers


class Fan:
    """The rays that leave the transducer at sines up to `widest`. Times are there and back."""

    def __init__(self, layers: list[Layer], widest: float) -> None:
        speeds = np.array([layer.speed for layer in layers])
        # Each layer gets its own spread of angles, since rays change fastest near its critical angle.
        slowness = np.outer(1 / np.unique(speeds), np.sin(np.linspace(1e-3, 1.57, 200))).ravel()
        sine = np.minimum(slowness, widest / speeds[0])[:, None] * speeds
        passes = np.logical_and.accumulate(sine < 1, axis=1)
        paths = passes * [layer.thickness for layer in layers] / np.sqrt(np.where(passes, 1 - sine**2, 1))
        self._offsets, self._times = paths * sine, 2 * paths / speeds

    def reach(self, time: float) -> float:
        """How far sideways a ray gets within a time."""
        return _most(self._offsets, self._times, time)

    def duration(self, offset: float) -> float:
        """How long a ray can take that goes no further sideways than an offset."""
        return _most(self._times, self._offsets, offset)


def _most(gain: NDArray[Any], cost: NDArray[Any], budget: float) -> float:
    left = budget - (np.cumsum(cost, axis=1) - cost)
    return float((gain * np.clip(left / np.maximum(cost, 1e-30), 0, 1)).sum(axis=1).max())
