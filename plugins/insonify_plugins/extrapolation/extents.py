"""How much of the record, and what periods in x and z, plane waves through layers need. Rays decide.

A ray has the sideways slowness s = kx / f, and its plane wave has p. Times count from when the wave left the
element that hears the echo, so a layer of speed c adds (1/c² + s p) / √(1/c² - s²) + √(1/c² - p²) per metre.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_plugins.extrapolation.phase_shift import STEEPEST
from insonify_plugins.zero_offset.layers import Layer

_GRAZING = 0.95  # the sine of the steepest echo that the period in x makes room for
_RAYS = 401


@dataclass(frozen=True)
class Rays:
    """The rays that reach the last of some layers. Arrays are indexed [wave, ray], or can be broadcast so."""

    waves: NDArray[np.int64]
    """The plane waves that get there."""
    widest: float
    """The largest s."""
    layers: list[Layer]
    kz: NDArray[Any]
    """The image's, over the frequency."""
    delay: NDArray[Any]
    offset: NDArray[Any]
    """Both at the layer's top."""
    delay_rate: NDArray[Any]
    offset_rate: NDArray[Any]
    """Both per metre inside it."""

    @classmethod
    def through(cls, layers: list[Layer], slownesses: NDArray[Any], widest_sine: float) -> "Rays":
        fastest = max(layer.speed for layer in layers)
        waves = np.flatnonzero(np.abs(slownesses) * fastest < STEEPEST)
        widest = min(widest_sine / layers[0].speed, 1 / fastest)
        p = slownesses[waves, None, None]
        s = widest * np.sin(np.linspace(-1.56, 1.56, _RAYS))[:, None]
        square, above = np.array([(layer.speed**-2, layer.thickness) for layer in layers]).T
        up, down = np.sqrt(square - s**2), np.sqrt(square - p**2)
        delays, offsets = (square + s * p) / up + down, np.abs(s) / up
        delay, offset = (rates[..., :-1] @ above[:-1] for rates in (delays, offsets))
        return cls(
            waves, widest, layers, (up + down)[..., -1], delay, offset, delays[..., -1], offsets[..., -1]
        )

    def travel(self, farthest: float, heard: float) -> float:
        """How far sideways a wanted ray gets within the layer and the time `heard`."""
        depth = np.clip((heard - self.delay) / self.delay_rate, 0, self.layers[-1].thickness)
        steepest = _GRAZING / math.sqrt(1 - _GRAZING**2)
        offset = self.offset + depth * np.minimum(self.offset_rate, steepest)
        return float(np.max(offset * (self.offset <= farthest)))

    def depths(self, first: float, last: float, farthest: float) -> tuple[float, float]:
        """The depths from the layer's top between which the times from `first` to `last` are imaged."""
        kept = self.offset <= farthest
        top, bottom = (((time - self.delay) / self.delay_rate)[:, kept] for time in (first, last))
        return float(top.min()), float(bottom.max())
