"""Travel times by Snell's law through flat layers, of which a uniform medium is one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Elements
from insonify_daq.model.values import Floats
from insonify_reconstruct.compute import kernel
from insonify_reconstruct.model import Layered


@dataclass(frozen=True)
class Rays:
    """The direct ray from each element to each point. Both arrays have shape (elements, points)."""

    time: NDArray[np.float32]
    cosine: NDArray[np.float32]
    """Of the angle between the element's direction and the ray as it leaves the element."""


def aim_rays(elements: Elements, points: Floats, medium: Layered) -> Rays:
    """`trace_rays` through layers."""
    points = np.array(points, np.float64, order="C", ndmin=3)
    time, cosine = np.empty((2, len(elements), points.shape[1]), np.float32)
    if medium.interfaces:
        speeds, edges = np.array(medium.speeds), _edges(medium)
        _refracted(elements.position, elements.direction, points, speeds, edges, time, cosine)
    else:
        _straight(elements.position, elements.direction, points, medium.speeds[0], time, cosine)
    return Rays(time, cosine)


def descent_time(slowness: Floats, top: float, z: Floats, medium: Layered) -> Floats:
    """How long plane waves of horizontal `slowness` take from depth `top` to each `z`: shape (waves, z).

    Snell's law keeps the horizontal slowness p, so a layer of thickness h and speed c adds
    h sqrt(1/c² - p²). The result is NaN where a wave cannot go: past its critical angle, or above `top`.
    """
    edges = _edges(medium)
    thickness = np.maximum(np.minimum(z[:, None], edges[1:]) - np.maximum(top, edges[:-1]), 0)
    squared = 1 / np.array(medium.speeds) ** 2 - slowness[:, None] ** 2
    time = np.sqrt(np.maximum(squared, 0)) @ thickness.T
    return np.where(((squared < 0) @ (thickness.T > 0)) | (z < top), np.nan, time)


def depth_reached(time: float, top: float, medium: Layered) -> float:
    """The depth that sound reaches in `time`, going straight down from `top`."""
    for speed, bottom in zip(medium.speeds, medium.interfaces, strict=False):
        if bottom > top:
            if time * speed <= bottom - top:
                return top + time * speed
            time, top = time - (bottom - top) / speed, bottom
    return top + time * medium.speeds[-1]


def _edges(medium: Layered) -> Floats:
    return np.array([-1e30, *medium.interfaces, 1e30])  # finite, because kernels assume no infinities


@kernel
def _straight(position: Any, direction: Any, points: Any, speed: float, time: Any, cosine: Any) -> None:
    for e in range(len(position)):
        own = points[min(e, len(points) - 1)]
        for p in range(len(own)):
            x, y, z = own[p, 0] - position[e, 0], own[p, 1] - position[e, 1], own[p, 2] - position[e, 2]
            distance = math.sqrt(x * x + y * y + z * z)
            time[e, p] = distance / speed
            along = x * direction[e, 0] + y * direction[e, 1] + z * direction[e, 2]
            cosine[e, p] = along / max(distance, 1e-15)


@kernel
def _refracted(
    position: Any, direction: Any, points: Any, speeds: Any, edges: Any, time: Any, cosine: Any
) -> None:
    thickness = np.empty(len(speeds))
    for e in range(len(position)):
        own = points[min(e, len(points) - 1)]
        tangent = 0.0
        for p in range(len(own)):
            x, y = own[p, 0] - position[e, 0], own[p, 1] - position[e, 1]
            down = own[p, 2] >= position[e, 2]
            top = min(own[p, 2], position[e, 2])
            bottom = max(own[p, 2], position[e, 2], top + 1e-12)
            fastest = departing = 0.0
            for layer in range(len(speeds)):
                thickness[layer] = max(min(bottom, edges[layer + 1]) - max(top, edges[layer]), 0.0)
                if thickness[layer] > 0:
                    fastest = max(fastest, speeds[layer])
                    if departing == 0 or not down:
                        departing = speeds[layer]
            offset = math.sqrt(x * x + y * y)
            tangent = _aim(offset, thickness, speeds, fastest, tangent)
            slowness = tangent / math.sqrt(1 + tangent * tangent) / fastest
            total = slowness * offset
            for layer in range(len(speeds)):
                total += thickness[layer] * math.sqrt(max(1 / speeds[layer] ** 2 - slowness**2, 0.0))
            time[e, p] = total
            sine = slowness * departing
            sideways = (x * direction[e, 0] + y * direction[e, 1]) / max(offset, 1e-15)
            vertical = math.sqrt(max(1 - sine * sine, 0.0)) * (1 if down else -1)
            cosine[e, p] = sine * sideways + vertical * direction[e, 2]


@kernel
def _aim(offset: float, thickness: Any, speeds: Any, fastest: float, guess: float) -> float:
    """The tangent t of the ray's angle in the fastest layer, for which it travels `offset` sideways.

    With k = c / fastest, a layer of thickness h carries it h k t / sqrt(1 + (1 - k²) t²). Unlike the angle
    or the slowness, t has no singularity at grazing. Newton's steps are kept in a bracket by bisection.
    """
    low, high = 0.0, 0.0
    for layer in range(len(speeds)):
        if speeds[layer] == fastest:
            high += thickness[layer]
    high = offset / high
    tangent = min(guess, high)
    for _ in range(100):
        miss, slope = -offset, 0.0
        for layer in range(len(speeds)):
            if thickness[layer] > 0:
                ratio = speeds[layer] / fastest
                factor = 1 / math.sqrt(1 + max(1 - ratio * ratio, 0.0) * tangent * tangent)
                miss += thickness[layer] * ratio * tangent * factor
                slope += thickness[layer] * ratio * factor**3
        if abs(miss) < 1e-8:
            break
        if miss > 0:
            high = tangent
        else:
            low = tangent
        tangent -= miss / slope
        if not low <= tangent <= high * (1 + 1e-9):
            tangent = (low + high) / 2
    return tangent
