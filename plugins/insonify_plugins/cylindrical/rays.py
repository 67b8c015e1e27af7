"""Rays through coaxial layers, tabulated by how far round and along the pipe they go.

Snell's law keeps two things: the axial slowness p, and the product q b, where q = sqrt(1 / c² - p²) and b is
the distance at which the ray's line passes the axis. Between the radii r and R a ray then covers, across the
pipe, the length s = sqrt(R² - b²) - sqrt(r² - b²) and the angle asin(b / r) - asin(b / R). It moves s p / q
along the pipe, and takes s / (c² q).
"""

import numpy as np

from insonify import sdk
from insonify_plugins.blocks.arrays import Floats

NODES = 41
# Closer together towards the critical angle, where a small change of aim moves the ray far.
_FAN = np.sin(np.linspace(0, np.pi / 2, 65)[:-1])
_STEEPEST = 2.0  # the tangent of the widest ray that is kept, from the radius to the axis's direction


def tabulate(
    starts: Floats, radius: float, medium: sdk.Layered, widest: float
) -> tuple[Floats, tuple[float, float]]:
    """Rays to a `radius` beyond the first layer, from each radius of `starts` inside that layer.

    They leave within the angle `widest` of the radial direction. The table has the shape (starts, angle round,
    distance along, 4), on even nodes from 0 to the two reaches that come with it. Its last axis holds the time
    divided by the straight distance, which varies slowly; the radial and the tangential part of the direction
    in which the ray leaves; and 1 where there is such a ray.
    """
    edges = [*(edge for edge in medium.interfaces if edge < radius), radius]
    speeds = medium.speeds[: len(edges)]
    start = starts[:, None, None]
    p = min(np.sin(widest) / speeds[0], 1 / max(speeds)) * _FAN[:, None]
    q = [np.sqrt(speed**-2 - p**2) for speed in speeds]
    critical = np.min([each * edge for each, edge in zip(q[1:], edges, strict=False)], axis=0) / q[0]
    aim = np.arcsin(np.minimum(critical / np.maximum(start, 1e-12), np.sin(widest))) * _FAN

    miss = start * np.sin(aim)
    length = np.sqrt(edges[0] ** 2 - miss**2) - start * np.cos(aim)
    turned = aim - np.arcsin(miss / edges[0])
    delay = length / q[0]
    along, time = delay * p, delay / speeds[0] ** 2
    for inner, outer, speed, across in zip(edges, edges[1:], speeds[1:], q[1:], strict=False):
        b = miss * q[0] / across
        delay = (np.sqrt(outer**2 - b**2) - np.sqrt(inner**2 - b**2)) / across
        turned += np.arcsin(b / inner) - np.arcsin(b / outer)
        along, time = along + delay * p, time + delay / speed**2
    distance = np.sqrt(start**2 + radius**2 - 2 * start * radius * np.cos(turned) + along**2)
    level = q[0] * speeds[0]
    fan = np.stack([time / distance, level * np.cos(aim), level * np.sin(aim), 1 + 0 * aim, along], axis=-1)

    reach = float(turned[:, 0].max()), float(min(along[:, :, 0].max(), _STEEPEST * (radius - starts.min())))
    by_angle = _inverted(turned, fan, np.linspace(0, reach[0], NODES)).swapaxes(1, 2)
    rising = np.maximum.accumulate(by_angle[..., 4], axis=-1)
    return _inverted(rising, by_angle[..., :4], np.linspace(0, reach[1], NODES)), reach


def _inverted(rising: Floats, values: Floats, wanted: Floats) -> Floats:
    """`values`, of shape (..., rays, parts), where `rising` equals each of `wanted`. Past its end is no ray."""
    after = (rising[..., None, :] <= wanted[:, None]).sum(axis=-1).clip(1, rising.shape[-1] - 1)
    low, high = (np.take_along_axis(rising, after - back, -1) for back in (1, 0))
    share = (wanted - low) / np.maximum(high - low, 1e-15)
    first, second = (np.take_along_axis(values, after[..., None] - back, -2) for back in (1, 0))
    found: Floats = first + share.clip(0, 1)[..., None] * (second - first)
    found[..., 3] *= share <= 1
    return found
