"""Lays values by radius and azimuth out in the y-z plane, as one sees them looking along the hole."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model.values import Floats

_SIDE = 560


def panorama(values: NDArray[Any], radius: Floats, azimuth: Floats) -> tuple[NDArray[Any], dict[str, Floats]]:
    """From (radius, azimuth) to (z, y), with those axes. Azimuth 0 is +z. What was not scanned is NaN."""
    order = np.argsort(radius)
    values, radius = values[order], radius[order]
    half = float(np.median(np.diff(azimuth))) / 2 if len(azimuth) > 1 else np.radians(2.5)
    rim = np.linspace(azimuth[0] - half, azimuth[-1] + half, 721)
    step = 2 * radius[-1] / _SIDE
    z, y = (
        step * np.arange(np.floor(min(edge.min(), 0) / step), np.ceil(max(edge.max(), 0) / step) + 1)
        for edge in (radius[-1] * np.cos(rim), radius[-1] * np.sin(rim))
    )
    distance = np.hypot(y, z[:, None])
    turned = rim[0] + (np.arctan2(y, z[:, None]) - rim[0]) % (2 * np.pi)
    # Each azimuth is a measurement of its own, so it fills its sector, and only the radius is interpolated.
    sector = np.rint(np.interp(turned, azimuth, np.arange(len(azimuth)))).astype(int)
    place = np.interp(distance, radius, np.arange(len(radius)))
    inner = place.astype(int)
    share = (place - inner).astype(np.float32)
    outer = np.minimum(inner + 1, len(radius) - 1)
    laid = (1 - share) * values[inner, sector] + share * values[outer, sector]
    scanned = (distance >= radius[0]) & (distance <= radius[-1]) & (turned <= rim[-1])
    return np.where(scanned, laid, np.nan), {"z": z, "y": y}
