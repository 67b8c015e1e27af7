"""Finding a borehole's wall, and other reflectors, in the image of one section.

A wall with air or fluid behind it is a negative reflector, and its signed peak places it better than its
envelope does. Only the heights from which it mirrors the beam into a receiver say where it is.
"""

from dataclasses import dataclass

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.model import Geometry
from insonify_daq.model.values import Floats
from insonify_reconstruct.model import Image, Layered
from insonify_reconstruct.signal.band import center_frequency

_BEAM_EXPONENT = 8
# The outermost mirror points are lit from one side only, which bends the wall's image there.
_LIT_QUANTILES = (0.2, 0.8)
# The last interface's own image reaches this many wavelengths into the layer behind it.
_GUARD = 0.5
_LEAST_CONTRAST = 3.0
_LEAST_SHARE = 0.5


@dataclass(frozen=True)
class WallPick:
    radius: float | None
    """None where nothing stands out."""
    strength: float
    """The depth of the negative peak, in the image's unit."""
    height: float
    """The middle of the lit heights, as an x of the section."""


def lit_heights(geometry: Geometry, medium: Layered, radius: float) -> tuple[float, float]:
    """The x between which a wall at `radius` mirrors most of the beam that the receivers hear."""
    from insonify_reconstruct.propagation.rays import trace_rays

    firing = geometry.transmits[0].elements
    if len(firing) != 1:
        raise InputError("Picking a wall needs one transmitter. Use a pitch-catch probe.")
    x, y, _ = geometry.elements.position.T
    heights = np.linspace(x.min(), x.max(), 257)
    rays = trace_rays(geometry.elements, np.stack(np.broadcast_arrays(heights, y.mean(), radius), 1), medium)
    times = rays.time[firing] + rays.time[np.unique(geometry.trace_receiver)]
    mirrors = np.sort(times.argmin(axis=1))
    weights = np.maximum(rays.cosine[firing[0], mirrors], 1e-3).astype(np.float64) ** _BEAM_EXPONENT
    low, high = np.interp(
        _LIT_QUANTILES, (np.cumsum(weights) - weights / 2) / weights.sum(), heights[mirrors]
    )
    return float(low), float(high)


def pick_wall(section: Image, geometry: Geometry, medium: Layered) -> WallPick:
    """The strongest negative reflector beyond the last interface."""
    picks = pick_reflectors(section, geometry, medium)
    if picks:
        return max(picks, key=lambda pick: pick.strength)
    return WallPick(None, 0.0, sum(lit_heights(geometry, medium, float(section.z.mean()))) / 2)


def pick_reflectors(section: Image, geometry: Geometry, medium: Layered) -> list[WallPick]:
    """Every negative reflector that stands out beyond the last interface, nearest first."""
    radii, profile = _profile(section, geometry, medium)
    if len(radii) < 3:
        return []
    inner = profile[1:-1]
    troughs = 1 + np.flatnonzero((inner < profile[:-2]) & (inner <= profile[2:]) & (inner < 0))
    if not troughs.size:
        return []
    least = max(_LEAST_CONTRAST * np.median(np.abs(profile)), -_LEAST_SHARE * profile[troughs].min())
    picks = []
    for index in troughs[-profile[troughs] >= least]:
        near = slice(index - 1, index + 2)
        square, slope, level = np.polyfit(radii[near] - radii[index], profile[near], 2)
        radius = float(radii[index] - slope / (2 * square))
        height = sum(lit_heights(geometry, medium, radius)) / 2
        picks.append(WallPick(radius, float(slope**2 / (4 * square) - level), height))
    return picks


def _profile(section: Image, geometry: Geometry, medium: Layered) -> tuple[Floats, Floats]:
    """The rising radii beyond the last interface, and the mean of the lit heights there, less its median."""
    if list(section.axes) != ["z", "x"]:
        raise InputError(f"Picking a wall needs a section on z and x, not on {', '.join(section.axes)}.")
    nearest = max(geometry.elements.position[:, 2].max(), *medium.interfaces[-1:], -np.inf)
    rows = np.argsort(section.z)
    rows = rows[section.z[rows] > nearest + _GUARD * medium.speeds[-1] / center_frequency(geometry)]
    if not rows.size:
        return np.empty(0), np.empty(0)
    low, high = lit_heights(geometry, medium, float(section.z[rows].mean()))
    if high < section.x.min() or low > section.x.max():
        raise InputError(
            f"The beam lights x from {low * 1e3:.0f} to {high * 1e3:.0f} mm, outside the grid. Widen its x."
        )
    outside = np.maximum(np.maximum(low - section.x, section.x - high), 0)
    profile = section.values.real[rows][:, outside == outside.min()].mean(axis=1, dtype=np.float64)
    return section.z[rows], profile - np.median(profile)
