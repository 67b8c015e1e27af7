"""Finds where an image shows the targets, and compares images."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify.conformance.cases import Case
from insonify_daq.model.values import Floats
from insonify_reconstruct.model import Image

# In wavelengths, along x, y and z. A method that blurs by design gets a quarter of its spot's width, up to a limit.
_TOLERANCE = np.array([0.5, 0.5, 0.25])
_MOST_TOLERANCE = np.array([1.5, 1.5, 0.75])
_FAINTEST = 0.01


@dataclass(frozen=True)
class Spots:
    """The brightest point in each target's part of the image. Each array has one row per target."""

    errors: Floats
    """From the target to that point, along x, y and z."""
    allowed: Floats
    seen: NDArray[np.bool_]
    """Whether it is a peak inside the image, and within 40 dB of the brightest."""

    @property
    def in_place(self) -> bool:
        return bool(self.seen.all() and (np.abs(self.errors) <= self.allowed).all())

    @property
    def worst(self) -> float:
        return float(np.linalg.norm(self.errors, axis=1).max())


def find_spots(image: Image, case: Case) -> Spots:
    envelope, axes = image.envelope, list(image.axes.values())

    def cartesian(coordinates: Any) -> Floats:
        at = dict(zip(image.axes, coordinates, strict=True))
        if "radius" in at:
            at |= {"y": at["radius"] * np.sin(at["azimuth"]), "z": at["radius"] * np.cos(at["azimuth"])}
        return np.stack(np.broadcast_arrays(at["x"], at.get("y", case.scene.y[0]), at["z"]), axis=-1)

    pixels = cartesian(np.meshgrid(*axes, indexing="ij"))
    nearest = np.linalg.norm(pixels[..., None, :] - case.targets, axis=-1).argmin(axis=-1)
    errors, widths, seen = [], [], []
    for number, target in enumerate(case.targets):
        own = np.where(nearest == number, envelope, 0)
        index: Any = np.unravel_index(own.argmax(), own.shape)
        profiles = [envelope[(*index[:n], slice(None), *index[n + 1 :])] for n in range(len(axes))]
        errors.append(cartesian(map(crest, axes, profiles, index)) - target)
        widths.append(np.ptp(pixels[own >= own.max() / 2], axis=0))
        inside = all(0 < at < size - 1 for at, size in zip(index, own.shape, strict=True))
        seen.append(inside and own.max() > _FAINTEST * envelope.max())
    allowed = np.clip(np.array(widths) / 4, _TOLERANCE * case.wavelength, _MOST_TOLERANCE * case.wavelength)
    return Spots(np.array(errors), allowed, np.array(seen))


def crest(axis: Floats, profile: NDArray[Any], at: Any) -> float:
    """Where the parabola through a maximum and its neighbours peaks."""
    if not 0 < at < len(axis) - 1:
        return float(axis[at])
    before, top, after = profile[at - 1 : at + 2].astype(float)
    bend = before - 2 * top + after
    shift = np.clip((before - after) / (2 * bend), -0.5, 0.5) if bend < 0 else 0
    return float(np.interp(at + shift, np.arange(len(axis)), axis))


def size(values: NDArray[Any]) -> float:
    return float(np.linalg.norm(values.astype(complex).ravel()))


def difference(one: NDArray[Any], other: NDArray[Any]) -> float:
    """The norm of the difference, as a fraction of the larger one's."""
    if one.shape != other.shape:
        return np.inf
    return size(one - other) / (max(size(one), size(other)) or 1)


def likeness(one: NDArray[Any], other: NDArray[Any]) -> float:
    """The normalised inner product, which is 1 only if the two agree in phase as well as in shape."""
    return float(np.vdot(one.astype(complex), other).real) / (size(one) * size(other) or 1)
