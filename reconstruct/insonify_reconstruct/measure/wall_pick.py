"""Finding a borehole's wall, and other reflectors, in the image of one section.

A wall with air or fluid behind it is a negative reflector, and its signed peak places it better than its
envelope does. Only the heights from which it mirrors the beam into a receiver say where it is.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
# A trough counts if it is clear of the profile and rivals the section's peak, which is often the lining's
# ringing. A fainter one counts if it is very clear, and flat over the lit heights, as that ringing is not.
_CLEAR, _RIVAL = 3.0, 0.35
_VERY_CLEAR, _FLAT = 12.0, 0.85
# Weaker troughs within this many wavelengths of a reflector are its side lobes. If one of them and a
# crest are both nearly as large, the image only rings, and any pick could be whole cycles out.
_LOBES, _LOBE_DEPTH = 2.0, 0.7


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
    from insonify_reconstruct.propagation.tracer import trace_rays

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
    if list(section.axes) != ["z", "x"]:
        raise InputError(f"Picking a wall needs a section on z and x, not on {', '.join(section.axes)}.")
    wavelength = medium.speeds[-1] / center_frequency(geometry)
    nearest = max([geometry.elements.position[:, 2].max(), *medium.interfaces])
    rows = np.argsort(section.z)
    rows = rows[section.z[rows] > nearest + _GUARD * wavelength]
    if len(rows) < 3:
        return []
    radii, values = section.z[rows], section.values.real[rows].astype(np.float64)
    lit = values[:, _columns_between(section.x, *lit_heights(geometry, medium, float(radii.mean())))]
    lit -= np.median(lit.mean(axis=1))
    profile = lit.mean(axis=1)

    inner = profile[1:-1]
    troughs = 1 + np.flatnonzero((inner < profile[:-2]) & (inner <= profile[2:]) & (inner < 0))
    # An echo from beyond the grid is drawn on its edge, so a trough needs a crest behind it.
    crests = 1 + np.flatnonzero((inner > profile[:-2]) & (inner >= profile[2:]))
    enclosed = troughs < crests.max(initial=0)
    depth, usual = -profile[troughs], np.median(np.abs(profile))
    rivals = (depth >= _CLEAR * usual) & (
        depth >= _RIVAL * np.abs(section.values.real[section.z > nearest]).max()
    )
    flat = (depth >= _VERY_CLEAR * usual) & (depth >= _FLAT * np.sqrt((lit[troughs] ** 2).mean(axis=1)))
    near = np.abs(radii[troughs, None] - radii[troughs]) <= _LOBES * wavelength
    np.fill_diagonal(near, False)
    rival = (near * depth).max(axis=1, initial=0)
    crest = ((np.abs(radii[troughs, None] - radii) <= _LOBES * wavelength) * profile).max(axis=1, initial=0)
    deepest = (depth >= rival) & (_LOBE_DEPTH * depth >= np.minimum(rival, crest))

    picks = []
    for index in troughs[(rivals | flat) & deepest & enclosed]:
        around = slice(index - 1, index + 2)
        square, slope, level = np.polyfit(radii[around] - radii[index], profile[around], 2)
        radius = float(radii[index] - slope / (2 * square))
        height = sum(lit_heights(geometry, medium, radius)) / 2
        picks.append(WallPick(radius, float(slope**2 / (4 * square) - level), height))
    return picks


def _columns_between(x: Floats, low: float, high: float) -> NDArray[np.bool_]:
    """Those within the lit heights, or the nearest if the grid steps over them."""
    if high < x.min() or low > x.max():
        raise InputError(
            f"The beam lights x from {low * 1e3:.0f} to {high * 1e3:.0f} mm, outside the grid. Widen its x."
        )
    outside = np.maximum(np.maximum(low - x, x - high), 0)
    return np.asarray(outside == outside.min())
