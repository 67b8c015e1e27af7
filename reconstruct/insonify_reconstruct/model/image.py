"""Images: sections, volumes, polar views and speed maps are all one type."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import InputError
from insonify_daq.model.values import Floats
from insonify_daq.units import length_unit

REFLECTIVITY = "reflectivity"
SOUND_SPEED = "sound speed"
WALL_RADIUS = "wall radius"
DYNAMIC_RANGE = "dynamic range"
"""The detail that says how the image is best shown."""


@dataclass(frozen=True, eq=False)
class Image:
    """Values on named axes."""

    values: NDArray[Any] = field(repr=False)
    """Complex64 for an analytic image, float32 for a signed one or one that has no phase."""
    axes: Mapping[str, Floats] = field(repr=False)
    """Coordinates in SI units, in the order in which `values` is indexed."""
    quantity: str = REFLECTIVITY
    details: Mapping[str, str] = field(default_factory=dict)
    """How it was made."""

    def __post_init__(self) -> None:
        values = np.asarray(self.values, np.complex64 if np.iscomplexobj(self.values) else np.float32)
        axes = {name: np.asarray(axis, np.float64) for name, axis in self.axes.items()}
        shape = tuple(axis.size for axis in axes.values())
        if values.shape != shape:
            raise InputError(f"An image on axes ({', '.join(axes)}) has shape {shape}, not {values.shape}.")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "axes", axes)

    @cached_property
    def envelope(self) -> NDArray[np.float32]:
        """The magnitude. For signed reflectivity it is that of the analytic signal along the first axis."""
        if self.quantity == REFLECTIVITY and self.values.dtype.kind == "f" and self.values.min() < 0:
            from insonify_reconstruct.signal.analytic import analytic_signal

            return np.abs(analytic_signal(self.values, axis=0))
        return np.abs(self.values)

    def decibels(self) -> NDArray[np.float32]:
        """The envelope in dB below its peak, and no lower than -200."""
        peak = np.float32(self.envelope.max() or 1)
        return 20 * np.log10(np.maximum(self.envelope / peak, np.float32(1e-10)))

    @property
    def x(self) -> Floats:
        return self.axes["x"]

    @property
    def y(self) -> Floats | None:
        """None for a section, as in its grid."""
        return self.axes.get("y")

    @property
    def z(self) -> Floats:
        return self.axes["z"]


def nearest_index(image: Image, name: str, coordinate: float) -> int:
    """That of the pixel nearest to a place on one of the image's lengths."""
    axis = image.axes[name]
    if not axis.min() <= coordinate <= axis.max():
        unit, factor = length_unit(np.abs(axis).max())
        at, low, high = (f"{each * factor:g}" for each in (coordinate, axis.min(), axis.max()))
        raise InputError(f"{at} {unit} is outside the image's {name}, {low} to {high} {unit}.")
    return int(np.abs(axis - coordinate).argmin())


def only_at(image: Image, name: str, coordinate: float) -> Image:
    """The image with one axis cut down to its pixel nearest to `coordinate`."""
    index = [nearest_index(image, name, coordinate)]
    values = image.values.take(index, axis=list(image.axes).index(name))
    return replace(image, values=values, axes={**image.axes, name: image.axes[name][index]})


def with_origin(image: Image, source: Path | None, frame: int, simulated: bool) -> Image:
    """The image, with details that say which data it shows."""
    origin = {"source": source.name if source else "", "frame": str(frame)}
    return replace(image, details={**origin, "simulated": str(simulated).lower(), **image.details})
