"""What a plugin provides: a migration method, a processing step or an image filter."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import InputError
from insonify_daq.model import Frame, Geometry
from insonify_daq.model.values import Floats
from insonify_daq.options import Options
from insonify_reconstruct.model import Grid, Image, Layered, Medium
from insonify_reconstruct.model.image import REFLECTIVITY


@dataclass(frozen=True)
class Scene:
    """Everything that stays the same from frame to frame."""

    geometry: Geometry
    grid: Grid
    medium: Medium

    @property
    def y(self) -> Floats:
        """The grid's y: for a section, the one plane that the elements lie in."""
        return (
            self.geometry.elements.position[:, 1].mean(keepdims=True) if self.grid.y is None else self.grid.y
        )

    def points(self) -> Floats:
        """The (x, y, z) of every pixel, shape (pixels, 3), in the order of a flattened image."""
        z, y, x = np.meshgrid(self.grid.z, self.y, self.grid.x, indexing="ij")
        return np.stack([x.ravel(), y.ravel(), z.ravel()], axis=1)

    @property
    def speed_at_probe(self) -> float:
        """The sound speed in front of the first element."""
        x, _, z = self.geometry.elements.position[0]
        if isinstance(self.medium, Layered):
            return self.medium.speed_at(z)
        grid = self.medium.grid
        return float(self.medium.speed[np.abs(grid.z - z).argmin(), ..., np.abs(grid.x - x).argmin()].mean())


Migration = Callable[[Frame], NDArray[Any] | Image]
"""Turns a frame into values of the grid's shape, or into an `Image` if they are not plain reflectivity."""


def as_image(result: NDArray[Any] | Image, grid: Grid, method: str) -> Image:
    """What a migration returned, as an image."""
    if isinstance(result, Image):
        return result
    if np.shape(result) != grid.shape:
        raise InputError(
            f"The method {method} returned shape {np.shape(result)} for a grid of shape {grid.shape}. "
            "It must index its result [z, x]."
        )
    return Image(result, grid.axes)


@dataclass(frozen=True)
class Method:
    """A migration method."""

    name: str
    summary: str
    prepare: Callable[[Scene, Any], Migration]
    """Does once, from the scene and the options, all the work that does not depend on the samples."""
    options: type[Options] = Options
    """If they have a method `completed(scene)`, its result is what `prepare` gets and the user is told."""
    objection: Callable[[Scene], str | None] = lambda scene: None
    """Why the method does not suit a scene, such as "it needs plane waves". None if it does."""
    _: KW_ONLY
    aliases: tuple[str, ...] = ()
    preference: int | Callable[[Scene], int] = 0
    """When the user names no method, the suitable one with the highest preference is used."""
    reentrant: bool = False
    """Whether its migration may run on several frames at once, such as the azimuths of a turning tool."""
    live: bool = False
    """Whether it keeps up with video. If so, it is run once on silence before a scan, to compile and warm it."""
    slow: bool = False
    """Whether it may take minutes where others take a second. If so, it is compared only when it is named."""


def completed(options: Options, scene: Scene) -> Options:
    """A method's options, with the defaults that follow from the scene filled in."""
    complete = getattr(type(options), "completed", None)
    return options if complete is None else complete(options, scene)


@dataclass(frozen=True)
class Step:
    """Processing of traces before migration."""

    name: str
    summary: str
    apply: Callable[[Frame, Any], Frame]
    options: type[Options] = Options
    moves_elements: bool = False
    """Only such a step may return a geometry that depends on the samples. Each frame is then prepared anew."""


@dataclass(frozen=True)
class Filter:
    """Processing of an image after migration."""

    name: str
    summary: str
    apply: Callable[[Image, Any], Image]
    options: type[Options] = Options
    quantity: str = REFLECTIVITY
    """Images of any other quantity pass it by, so that sharpening reflectors never falsifies a speed map."""
