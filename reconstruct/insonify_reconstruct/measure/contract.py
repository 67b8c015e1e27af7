"""The contract of a measurement."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from insonify_daq.model import Frame
from insonify_daq.options import Options
from insonify_reconstruct.methods.catalogue import Catalogue
from insonify_reconstruct.methods.contract import Scene, Step
from insonify_reconstruct.methods.plan import Plan, build_scene
from insonify_reconstruct.methods.recipe import Choice, Recipe
from insonify_reconstruct.model import Grid, Image, Medium, SpeedMap


@dataclass(frozen=True)
class Subject:
    """All that a measurement may see."""

    frames: Sequence[Frame]
    """Every sweep or frame of the recording, loaded when asked for."""
    frame: Frame
    """The one to measure."""
    catalogue: Catalogue = field(repr=False)
    recipe: Recipe
    ready: Image | None = None
    """The recipe's image of `frame`, if it has been made already."""

    @cached_property
    def scene(self) -> Scene:
        """The medium and the grid that the recipe asks for."""
        return build_scene(self.recipe, self.frame.geometry)

    def image(self, medium: Medium | None = None) -> Image:
        """The frame as the recipe shows it, or would with a better `medium`."""
        if medium is None:
            return self.first_image
        return Plan(self.catalogue, self.recipe, self.frame.geometry, self.scene.grid, medium)(self.frame)

    @cached_property
    def first_image(self) -> Image:
        return self.ready or Plan(self.catalogue, self.recipe, self.frame.geometry)(self.frame)

    def accepts(self, medium: Medium) -> bool:
        """Whether the chosen method, or if none was chosen any method, can migrate through `medium`."""
        scene, name = Scene(self.frame.geometry, self.scene.grid, medium), self.recipe.method.name
        methods = self.catalogue.methods.values() if name is None else [self.catalogue.method(name)]
        return any(method.objection(scene) is None for method in methods)

    def plan(self, frame: Frame, medium: Medium, grid: Grid) -> Plan:
        """The chosen method for frames like this one, without the recipe's processing, which alters levels."""
        return Plan(self.catalogue, Recipe(method=self.recipe.method), frame.geometry, grid, medium)


@dataclass(frozen=True)
class Findings:
    """What a measurement returns."""

    values: dict[str, Any]
    """What goes into measurements.json. Each key ends in its unit, and None means "not found"."""
    model: SpeedMap | None = None
    """The sound speeds that it found."""
    image: Callable[[], Image] | None = None
    """Makes a better image than the first, for those who want one."""


@dataclass(frozen=True)
class Measurement:
    """What a setup's `[measure]` table can name."""

    name: str
    summary: str
    measure: Callable[[Subject, Any], Findings]
    options: type[Options] = Options
    measure_image: Callable[[Image, Any], dict[str, Any]] | None = None
    """The same values from an image file, if they need no traces."""

    @classmethod
    def of_images(
        cls, name: str, summary: str, measure: Callable[[Image, Any], dict[str, Any]], options: type[Options]
    ) -> Self:
        """A measurement that looks only at the image."""
        return cls(
            name, summary, lambda subject, given: Findings(measure(subject.image(), given)), options, measure
        )


def steps_of(catalogue: Catalogue, recipe: Recipe) -> tuple[Choice, ...]:
    """The recipe's processing of traces, without its image filters."""
    return tuple(each for each in recipe.processing if isinstance(catalogue.step(each.name or ""), Step))


def millimetres(metres: float | None, decimals: int = 3) -> float | None:
    """A length as `Findings` give it: rounded, never -0.0, and None if it was not found."""
    return (
        round(float(metres) * 1e3, decimals) + 0.0 if metres is not None and math.isfinite(metres) else None
    )
