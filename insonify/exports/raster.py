"""An image as real values on even, rising x, y and z, which is all that viewers of rasters can place."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from insonify.views.labels import labelled_values
from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.model.values import Floats
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.image import REFLECTIVITY

_EVEN = 0.01
"""How far from its even place a pixel may be, in pixels. Axes stored as float32 are off by less."""

Values = NDArray[np.float32]


@dataclass(frozen=True)
class Raster:
    values: Values
    """Indexed (z, y, x). A section has one y."""
    axes: dict[str, Floats]
    """Pixel centres in millimetres."""
    label: str
    """What the values are, with their unit."""
    notes: tuple[str, ...]
    """What was lost on the way, in sentences."""

    def step(self, name: str) -> float:
        """The pixel size along an axis. A single layer is as thick as the finest pixel is wide."""
        steps = {key: _step(axis) for key, axis in self.axes.items() if len(axis) > 1}
        return steps.get(name, min(steps.values(), default=1.0))


def as_raster(image: Image, format: str) -> Raster:
    if sorted(image.axes) not in (["x", "z"], ["x", "y", "z"], ["azimuth", "radius", "x"]):
        raise InputError(
            f"{format} cannot place an image whose axes are {' and '.join(image.axes)}. Write .h5 or .mat."
        )
    notes = []
    values, label = (image.envelope, "envelope") if image.quantity == REFLECTIVITY else labelled_values(image)
    if image.quantity == REFLECTIVITY and (image.values.dtype.kind == "c" or image.values.min() < 0):
        notes.append(f"{format} holds the envelope, without phase or sign. Write .h5 or .mat to keep them.")
    axes = dict(image.axes)
    for number, name in enumerate(axes):
        if axes[name][0] > axes[name][-1]:
            values, axes[name] = np.flip(values, number), axes[name][::-1]
        axis = axes[name]
        if name != "azimuth" and not _is_even(axis):
            most = limits.GRID_PIXELS // (values.size // len(axis))
            even = np.linspace(axis[0], axis[-1], min(round(np.ptp(axis) / np.diff(axis).min()) + 1, most))
            values, axes[name] = _resampled(values, number, axis, even), even
            notes.append(
                f"{format} needs even pixels, so {name} is interpolated to steps of {_step(even) * 1e3:.4g} mm."
            )
    if "azimuth" in axes:
        order = [list(axes).index(name) for name in ("radius", "azimuth", "x")]
        values, axes = _cartesian(values.transpose(order), axes["radius"], axes["azimuth"], axes["x"])
        notes.append(
            f"{format} has no polar axes, so radius and azimuth are interpolated to y and z in steps of "
            f"{_step(axes['z']) * 1e3:.4g} mm, with 0 where nothing was imaged. Azimuth 0 is +z, and 90° is +y."
        )
    if "y" not in axes:
        values, axes["y"] = values[..., None], np.zeros(1)
    values = np.ascontiguousarray(values.transpose([list(axes).index(name) for name in "zyx"]), np.float32)
    return Raster(values, {name: axes[name] * 1e3 for name in "zyx"}, label, tuple(notes))


def _step(axis: Floats) -> float:
    return float(axis[-1] - axis[0]) / max(len(axis) - 1, 1)


def _is_even(axis: Floats) -> bool:
    return bool(np.abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max() <= _EVEN * _step(axis))


def _neighbours(axis: Floats, wanted: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp], Values]:
    """The indices on either side of each wanted coordinate, and the weight of the second."""
    place = np.interp(wanted, axis, np.arange(len(axis)))
    below = place.astype(np.intp)
    return below, np.minimum(below + 1, len(axis) - 1), (place - below).astype(np.float32)


def _resampled(values: Values, number: int, axis: Floats, wanted: Floats) -> Values:
    below, above, weight = _neighbours(axis, wanted)
    along = np.moveaxis(values, number, -1)
    return np.moveaxis(along[..., below] * (1 - weight) + along[..., above] * weight, -1, number)


def _cartesian(
    values: Values, radii: Floats, azimuths: Floats, x: Floats
) -> tuple[Values, dict[str, Floats]]:
    """From (radius, azimuth, x) to (z, y, x), in the smallest box, as finely as the radii and the limit allow."""
    if len(radii) < 2 or len(azimuths) < 2:
        raise InputError(
            "A polar image needs two radii and two azimuths to fill a volume. Write .h5 or .mat."
        )
    columns = np.arange(len(azimuths))
    if 2 * np.pi - np.ptp(azimuths) < 1.5 * np.median(np.diff(azimuths)):
        azimuths, columns = np.append(azimuths, azimuths[0] + 2 * np.pi), np.append(columns, 0)
    arc = np.linspace(azimuths[0], azimuths[-1], 721)
    outlines = [np.outer(radii[[0, -1]], turn(arc)) for turn in (np.cos, np.sin)]
    step = _step(radii)
    while math.prod(np.ptp(each) / step + 3 for each in outlines) * len(x) > max(
        limits.GRID_PIXELS, 16 * len(x)
    ):
        step *= 1.05
    z, y = (
        step * np.arange(math.floor(each.min() / step), math.ceil(each.max() / step) + 1) for each in outlines
    )
    volume = np.zeros((len(z), len(y), len(x)), np.float32)
    for layer, depth in zip(volume, z, strict=True):
        radius = np.hypot(y, depth)
        azimuth = azimuths[0] + (np.arctan2(y, depth) - azimuths[0]) % (2 * np.pi)
        inside = (radii[0] <= radius) & (radius <= radii[-1]) & (azimuth <= azimuths[-1])
        near, far, outwards = _neighbours(radii, radius[inside])
        before, after, onwards = _neighbours(azimuths, azimuth[inside])
        for rows, radial in (near, 1 - outwards), (far, outwards):
            for stops, angular in (before, 1 - onwards), (after, onwards):
                layer[inside] += values[rows, columns[stops]] * (radial * angular)[:, None]
    return volume, {"z": z, "y": y, "x": x}
