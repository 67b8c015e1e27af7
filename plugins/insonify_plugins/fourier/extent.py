"""Which scenes the Fourier methods take, and how much of the record, the grid and the spectrum they need."""

import math
from typing import cast

import numpy as np

from insonify import sdk

WIDEST_SINE = 0.95


def objection(scene: sdk.Scene) -> str | None:
    array = sdk.as_plane_wave_array(scene.geometry)
    if isinstance(array, str):
        return array
    if not isinstance(scene.medium, sdk.Layered) or len(set(scene.medium.speeds)) > 1:
        return "it needs a uniform medium"
    if scene.grid.y is not None:
        return "it makes sections, not volumes"
    if abs(array.slowness).max() * scene.speed_at_probe >= 1:
        return "at this sound speed the firing delays steer past 90°"
    return None


class Extent:
    """Only the pulse's band, the aperture's angles and the pixels that the record can reach are computed."""

    def __init__(self, scene: sdk.Scene, options: sdk.ApertureOptions) -> None:
        self.geometry, self.options = scene.geometry, options
        self.array = array = cast(sdk.PlaneWaveArray, sdk.as_plane_wave_array(scene.geometry))
        self.speed = speed = scene.speed_at_probe
        self.band = sdk.signal_band(scene.geometry, options.band)
        center = float(array.x.mean())
        self.half = half = float(np.ptp(array.x)) / 2
        self.x, self.z = scene.grid.x - center, scene.grid.z - array.z
        self.angles = np.arcsin(array.slowness * speed)
        self.crossings = array.departures + array.slowness * center
        """When each wave's peak crosses the array's centre."""
        self.steepest = steep = float(np.abs(self.angles).max())
        self.sine = min(options.widest_sine, WIDEST_SINE)
        self.cosine = math.sqrt(1 - self.sine**2)
        """Of the widest angle at which echoes are received."""

        heard = speed * max(scene.geometry.times[-1] - self.crossings.min(), 0) + half * math.sin(steep)
        limit = heard / (1 + math.cos(steep)) + math.tan(steep / 2) * heard
        self.deepest = deepest = float(np.clip(self.z.max(), 0, limit))
        self.shallowest = float(np.clip(self.z.min(), 0, deepest))
        self.margin = 4 * speed / max(self.band[0], self.band[1] / 20)
        """A few of the longest wavelengths that matter."""
        reach = half + min(deepest * self.sine / self.cosine, heard) + self.margin
        self.left, self.right = (float(np.clip(end, -reach, reach)) for end in (self.x.min(), self.x.max()))
        self.widest = widest = max(-self.left, self.right)
        self.width = reach + widest + array.pitch
        """The shortest period in x at which nothing wraps round into the grid."""

        earliest = self.shallowest * (1 + math.cos(steep)) - widest * math.sin(steep)
        way_back = min(deepest / self.cosine, math.hypot(deepest, widest + half))
        latest = deepest + widest * math.sin(steep) + way_back
        self.window = earliest / speed + self.crossings.min(), latest / speed + self.crossings.max()
        """The part of the record that the grid needs."""

    def depth(self, span: tuple[float, float]) -> float:
        """The shortest period in z at which no sample between the times `span` wraps round into the grid."""
        first, last = span[0] - self.crossings.max(), span[1] - self.crossings.min()
        tilt = math.tan(self.steepest / 2) * self.widest
        top = self.speed * min(first / 2, first * self.cosine / (1 + self.cosine)) - tilt
        bottom = self.speed * last / (1 + math.cos(self.steepest)) + tilt
        ringing = 4 * self.speed / (self.band[1] - self.band[0])
        return float(max(bottom - self.shallowest, self.deepest - min(top, self.shallowest)) + ringing)
