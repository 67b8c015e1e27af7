"""Turns an image into what a tab draws: 16-bit codes on even axes, after a JSON header.

The tab applies the dynamic range and the colour map, so changing them needs no new data. A header's `kind`
picks the tab's renderer.
"""

import struct
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from insonify.page.requests import Cut
from insonify.views.labels import axis_units, labelled_values
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.image import REFLECTIVITY
from insonify_reconstruct.model.polar import panorama

_LONGEST_SIDE = 2048
_FLOOR = -120.0


def pack(header: Mapping[str, Any], values: NDArray[Any]) -> bytes:
    """The header's length, the header padded to a multiple of four bytes, and the values, little-endian."""
    text = msgspec.json.encode(header)
    text += b" " * (-len(text) % 4)
    return struct.pack("<I", len(text)) + text + values.astype(values.dtype.newbyteorder("<")).tobytes()


def pack_image(image: Image, cut: Cut, **header: Any) -> bytes:
    axes, levels = dict(image.axes), image.quantity == REFLECTIVITY
    values, label = (image.envelope, "dB") if levels else labelled_values(image)
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    if values.ndim == 3:
        names = list(axes)
        normal = cut.normal if cut.normal in names else "x" if "radius" in names else names[1]
        along = axes.pop(normal)
        index = None if cut.index is None else min(max(cut.index, 0), len(along) - 1)
        number = names.index(normal)
        values = (
            values.max(axis=number) if index is None else values.take([index], axis=number).squeeze(number)
        )
        at, (unit, factor) = None if index is None else float(along[index]), axis_units(image.axes)[normal]
        header["cut"] = {"axes": names, "normal": normal, "count": len(along), "index": index, "at": at}
        header["cut"] |= {"unit": unit, "factor": factor}
    if list(axes) == ["radius", "azimuth"]:
        values, axes = panorama(values, *axes.values())
        header["polar"] = True
    if levels:
        return pack_levels(np.nan_to_num(values, posinf=0), high, axes, **header)
    # What is missing gets the lowest colour to itself.
    low -= 0.0 if finite.size == values.size else max(0.15 * (high - low), 1.0)
    values = np.nan_to_num(values, nan=low, posinf=high, neginf=low)
    return pack_section(values, axes, low, max(high, low + 1e-3), {**header, "label": label, "levels": False})


def pack_levels(
    envelope: NDArray[Any], peak: float, axes: Mapping[str, NDArray[Any]], **header: Any
) -> bytes:
    """In decibels below `peak`."""
    decibels = 20 * np.log10(np.maximum(envelope / np.float32(peak or 1), np.float32(10 ** (_FLOOR / 20))))
    return pack_section(decibels, axes, _FLOOR, 0.0, {**header, "label": "dB", "levels": True})


def pack_section(
    values: NDArray[Any], axes: Mapping[str, NDArray[Any]], low: float, high: float, header: dict[str, Any]
) -> bytes:
    described, units = [], axis_units(axes)
    for number, (name, axis) in enumerate(axes.items()):
        values, first, last = _even(values, axis, number)
        unit, factor = units[name]
        described.append(
            {"name": name, "unit": unit, "factor": factor, "first": first * factor, "last": last * factor}
            | {"count": values.shape[number]}
        )
    codes = np.clip((values - low) * np.float32(65535 / (high - low)) + np.float32(0.5), 0, 65535).astype(
        np.uint16
    )
    return pack(
        {"kind": "section", **header, "down": described[0], "across": described[1], "low": low, "high": high},
        codes,
    )


def _even(values: NDArray[Any], axis: NDArray[Any], number: int) -> tuple[NDArray[Any], float, float]:
    """Rising, evenly spaced and not too long. Thinning keeps the brightest, so that no point disappears."""
    steps = np.diff(axis)
    if steps.size and (steps.min() <= 0 or np.ptp(steps) > 1e-3 * steps.mean()):
        order = np.argsort(axis)
        finest = max(np.diff(axis[order]).min(), np.ptp(axis) / (_LONGEST_SIDE - 1)) or 1.0
        even = np.linspace(axis.min(), axis.max(), round(np.ptp(axis) / finest) + 1)
        nearest = np.rint(np.interp(even, axis[order], np.arange(len(axis)))).astype(int)
        values, axis = values.take(order[nearest], axis=number), even
    if (group := -(-len(axis) // _LONGEST_SIDE)) > 1:
        starts, step = np.arange(0, len(axis), group), axis[1] - axis[0]
        values, axis = np.maximum.reduceat(values, starts, axis=number), axis[starts] + step * (group - 1) / 2
    return values, float(axis[0]), float(axis[-1])
