"""A recipe says how to reconstruct: the `[method]`, `[medium]`, `[grid]` and `[[processing]]` of a setup."""

from pathlib import Path
from typing import Any, Self

from pydantic import ConfigDict, Field, model_validator

from insonify_daq.errors import InputError
from insonify_daq.model import Run
from insonify_daq.options import Lengths, Level, Options, Speed, parse_options
from insonify_daq.text import parse_toml
from insonify_reconstruct.model import Grid, Image, Medium, SpeedMap, Uniform
from insonify_reconstruct.model.image import SOUND_SPEED
from insonify_reconstruct.model.image_file import read_image
from insonify_reconstruct.model.medium import parse_layers


class Choice(Options):
    """A plugin by name. The table's other keys are that plugin's options, as the user typed them."""

    model_config = ConfigDict(extra="allow")

    name: str | None = None

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class MediumOptions(Options):
    """The medium to assume. Give one of speed, layers and file."""

    speed: Speed | None = None
    """Sound speed of a uniform medium."""
    layers: str | None = None
    """Flat layers from z = 0 down, such as "1480m/s:73mm,2730m/s:31mm,6320m/s"."""
    file: str | None = None
    """An image file that holds a map of sound speed."""
    estimate: Choice | None = None
    """A method that finds the speeds from each frame, starting from the above: { name = "bent-ray" }."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(value is not None for value in (self.speed, self.layers, self.file)) > 1:
            raise InputError("give only one of speed, layers and a medium file.")
        if self.estimate is not None and self.estimate.name is None:
            raise InputError('estimate needs the name of a method, such as { name = "bent-ray" }.')
        if self.file is None:
            self.build()
        return self

    def located(self, folder: Path) -> Self:
        """With a relative file name taken from `folder`."""
        return (
            self if self.file is None else self.model_copy(update={"file": str(folder.resolve() / self.file)})
        )

    def build(self) -> Medium | None:
        if self.file is not None:
            return as_speed_map(read_image(Path(self.file)), self.file)
        if self.layers is not None:
            return parse_layers(self.layers)
        return None if self.speed is None else Uniform(self.speed)


def as_speed_map(image: Image, name: str) -> SpeedMap:
    if image.quantity != SOUND_SPEED or not {"x", "z"} <= set(image.axes):
        raise InputError(f"{name} holds {image.quantity}, not a map of sound speed.")
    return SpeedMap(Grid(image.x, image.z, image.y), image.values)


class GridOptions(Options):
    """The pixels, each axis as "first:last:step". An axis that is left out follows from the data."""

    x: Lengths | None = None
    """Along the array or the scan."""
    y: Lengths | None = None
    """Across the image plane, for a volume."""
    z: Lengths | None = None
    """Into the object."""


class DisplayOptions(Options):
    """How pictures and the page first show the image."""

    dynamic_range: Level | None = Field(None, ge=10, le=100)
    """How far below the brightest pixel black is. By default, 50 dB."""


class Recipe(Options):
    """How to turn frames into images. Whatever is left out is chosen from the data."""

    method: Choice = Choice()
    medium: MediumOptions = MediumOptions()
    grid: GridOptions = GridOptions()
    processing: tuple[Choice, ...] = ()
    display: DisplayOptions = DisplayOptions()

    def changed_by(self, changes: "Recipe") -> "Recipe":
        """This recipe with whatever `changes` gives.

        Naming another method drops this one's options, and stating a medium drops its estimate.
        """
        same = changes.method.name in (None, self.method.name)
        method = {
            **(self.method.model_dump() if same else {}),
            **changes.method.model_dump(exclude_none=True),
        }
        medium = changes.medium
        if medium == MediumOptions(estimate=medium.estimate):
            medium = self.medium.model_copy(update={"estimate": medium.estimate or self.medium.estimate})
        return Recipe(
            method=Choice(**method),
            medium=medium,
            grid=self.grid.model_copy(update=changes.grid.model_dump(exclude_none=True)),
            processing=changes.processing if "processing" in changes.model_fields_set else self.processing,
            display=self.display,
        )


def recorded_recipe(run: Run) -> Recipe:
    """The recipe in the setup that a run was made with. It is empty if there was no setup."""
    where = "The recorded setup"
    tables = parse_toml(run.setup, where)
    return parse_options(Recipe, {key: tables[key] for key in Recipe.model_fields if key in tables}, where)
