"""The units and words in which people read an image. The page uses them too, so matplotlib stays out."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.units import length_unit
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.image import SOUND_SPEED, WALL_RADIUS

_QUANTITY_UNITS = {SOUND_SPEED: ("m/s", 1.0), WALL_RADIUS: ("mm", 1e3)}


def axis_units(axes: Mapping[str, NDArray[Any]]) -> dict[str, tuple[str, float]]:
    """Each axis's unit, and the factor from SI. All lengths share one unit."""
    largest = {name: float(np.abs(axis).max()) for name, axis in axes.items()}
    others = {
        "azimuth": ("°", 180 / np.pi),
        "time": ("µs", 1e6) if largest.get("time", 0) < 0.01 else ("ms", 1e3),
        "trace": ("", 1.0),
    }
    length = length_unit(max((largest[name] for name in axes if name not in others), default=0))
    return {name: others.get(name, length) for name in axes}


def pixel_edges(centres: NDArray[Any]) -> NDArray[Any]:
    if len(centres) == 1:
        return centres + np.array([-5e-5, 5e-5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def labelled_edges(axes: Mapping[str, NDArray[Any]]) -> tuple[dict[str, NDArray[Any]], dict[str, str]]:
    """The pixels' edges in each axis's unit, and its label."""
    units = axis_units(axes)
    edges = {name: pixel_edges(axis) * units[name][1] for name, axis in axes.items()}
    return edges, {name: f"{name} ({unit})" if unit else name for name, (unit, _) in units.items()}


def labelled_values(image: Image) -> tuple[NDArray[np.float32], str]:
    """The values of any quantity but reflectivity in its usual unit, and their label."""
    unit, factor = _QUANTITY_UNITS.get(image.quantity, ("", 1.0))
    return image.values.real * np.float32(factor), f"{image.quantity} ({unit})" if unit else image.quantity


def in_words(detail: str) -> str:
    """An image's detail is written as flags take it. This spells it for a caption."""
    settings = re.findall(r"--set (\w+)=(\S+)", detail)
    text = ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in settings) or detail
    return re.sub(r"(?<=\d)(?=([kmuµ]?m|[kM]?Hz)\b)", " ", re.sub(r",(?=\d)", ", ", text))


def worded_details(image: Image) -> dict[str, str]:
    return {
        name: in_words(text) if name in ("medium", "chosen") else text for name, text in image.details.items()
    }
