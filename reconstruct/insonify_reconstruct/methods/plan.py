"""A plan: a method prepared for one geometry, grid and medium, with its steps and filters."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from insonify_daq import __version__
from insonify_daq.errors import InputError
from insonify_daq.model import Frame, Geometry
from insonify_daq.model.turns import Turn, as_turn
from insonify_daq.options import Options, parse_options
from insonify_reconstruct.methods.adapting import AdaptingMigration
from insonify_reconstruct.methods.catalogue import Catalogue
from insonify_reconstruct.methods.contract import Filter, Migration, Scene, Step, as_image, completed
from insonify_reconstruct.methods.defaults import default_grid, default_medium
from insonify_reconstruct.methods.progress import finishing_previews
from insonify_reconstruct.methods.recipe import Recipe
from insonify_reconstruct.methods.turning import TurnMigration
from insonify_reconstruct.model import Grid, Image, Medium, SpeedMap
from insonify_reconstruct.model.image import DYNAMIC_RANGE
from insonify_reconstruct.tasks.remote import Remote
from insonify_reconstruct.tasks.resuming import resumable
from insonify_reconstruct.tasks.spreading import scheduler, spread


class Plan:
    """Turns frame after frame of one geometry into images. Make one with `insonify.prepare`.

    `method`, `options`, `grid` and `medium` say what was asked for or picked.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        recipe: Recipe,
        geometry: Geometry,
        grid: Grid | None = None,
        medium: Medium | None = None,
        *,
        typed: bool = True,
    ) -> None:
        processing = resolve_processing(catalogue, recipe, typed=typed)
        self._steps = [(step, options) for step, options in processing if isinstance(step, Step)]
        self._filters = [(step, options) for step, options in processing if isinstance(step, Filter)]
        self._geometry = geometry
        processed = self._geometry_after_steps()
        self._turns: list[tuple[Geometry, Turn | None]] = []
        self._turn, turn = self._turn_of(geometry), self._turn_of(processed)
        scene = _scene(recipe, processed, turn, grid, medium)
        method = catalogue.suitable(recipe.method.name, scene)
        options = parse_options(method.options, recipe.method.options, method.name, typed=typed)
        self.method: str = method.name
        self.options: Options = completed(options, scene)
        self.grid: Grid = scene.grid
        self.medium: Medium = scene.medium
        self._remote = Remote(partial(Plan, catalogue, recipe, geometry, grid, medium, typed=typed))
        estimator = None
        if medium is None and (estimate := recipe.medium.estimate):
            start = recipe.medium.model_copy(update={"estimate": None})
            estimator = Plan(catalogue, Recipe(method=estimate, medium=start), processed, typed=typed)
            self.medium = estimator.medium
        self._adapting = AdaptingMigration(
            method, self.options, self.grid, self.medium, estimator and estimator._for_any_geometry
        )
        self._migrate: Migration = self._adapting
        if not (estimator or any(step.moves_elements for step, _ in self._steps)):
            self._migrate = method.prepare(scene, self.options)
        elif turn:
            raise InputError("A turning tool's speeds and positions are not estimated. Give its layers.")
        self._turning = turn and TurnMigration(method, scene, self.options, self._migrate)
        self._details = _details(self, processing)
        if estimator:  # for previews; the whole image also gives the speeds that were found
            self._details["medium"] = f"estimated by {estimator.method}"
        if recipe.display.dynamic_range:
            self._details[DYNAMIC_RANGE] = f"{recipe.display.dynamic_range:g} dB"
        # A method may reuse its buffers from frame to frame.
        self._lock = threading.Lock()

    def _geometry_after_steps(self) -> Geometry:
        return self._apply_steps(silence(self._geometry)).geometry if self._steps else self._geometry

    def _apply_steps(self, frame: Frame) -> Frame:
        for step, options in self._steps:
            frame = step.apply(frame, options)
        return frame

    def accepts(self, geometry: Geometry) -> bool:
        """Whether it is the geometry prepared for, or the same tool turned through other azimuths."""
        if geometry == self._geometry:
            return True
        turn = self._turn and self._turn_of(geometry)
        return turn is not None and self._turn is not None and turn.section == self._turn.section

    def _turn_of(self, geometry: Geometry) -> Turn | None:
        """Recognising a turn rebuilds its geometry, so the last two are kept: before and after the steps."""
        turns = self._turns
        for known, turn in turns:
            if known == geometry:
                return turn
        turn = as_turn(geometry)
        self._turns = [*turns[-1:], (geometry, turn)]
        return turn

    def _for_any_geometry(self, frame: Frame) -> Image:
        """For estimating speeds after a step that moves the elements."""
        return self(frame) if self.accepts(frame.geometry) else self._finish(self._adapting(frame))

    def map(self, frames: Iterable[Frame]) -> Iterator[Image]:
        """The image of each frame in turn. With a scheduler, its workers make several at once."""
        return spread(self._remote, frames, keep=False) if scheduler() else map(self, frames)

    def __call__(self, frame: Frame) -> Image:
        if not self.accepts(frame.geometry):
            raise InputError(
                "This frame's geometry is not the one that the plan was prepared for. Prepare anew."
            )
        self._geometry = frame.geometry  # so that the next comparison is by identity
        if frame.time_offsets is not None:
            frame = frame.with_signal(frame.volts())
        frame = self._apply_steps(frame)
        with self._lock, resumable(), finishing_previews(self._finish):
            turn = self._turn_of(frame.geometry) if self._turning else None
            result = self._turning(frame, turn) if self._turning and turn else self._migrate(frame)
        return self._finish(result)

    def _finish(self, result: Any) -> Image:
        result = as_image(result, self.grid, self.method)
        for image_filter, options in self._filters:
            if image_filter.quantity == result.quantity:
                result = image_filter.apply(result, options)
        return replace(result, details={**self._details, **result.details})


def silence(geometry: Geometry, rf_type: type = np.float32) -> Frame:
    shape = (geometry.trace_count, geometry.sample_count)
    return Frame(np.zeros(shape, np.complex64 if geometry.is_iq else rf_type), geometry)


def build_scene(
    recipe: Recipe, geometry: Geometry, grid: Grid | None = None, medium: Medium | None = None
) -> Scene:
    """The scene from what is given, then from the recipe, then from the data. That of a turn is one section's."""
    return _scene(recipe, geometry, as_turn(geometry), grid, medium)


def _scene(
    recipe: Recipe, geometry: Geometry, turn: Turn | None, grid: Grid | None, medium: Medium | None
) -> Scene:
    if turn:
        geometry = turn.section
        if recipe.grid.y is not None or (grid is not None and grid.y is not None):
            raise InputError(
                "A turning tool is imaged by x and z, which is the radius. Leave y out of the grid."
            )
    estimated = medium is None and recipe.medium.estimate is not None
    medium = medium or recipe.medium.build() or default_medium(geometry)
    if grid is None:
        axes = (recipe.grid.x, recipe.grid.y, recipe.grid.z)
        grid = default_grid(geometry, medium, *(None if axis is None else np.array(axis) for axis in axes))
    scene = Scene(geometry, grid, medium)
    if estimated:  # a stand-in, so that methods are judged by the kind of medium that they will get
        cover = default_grid(geometry, medium)
        scene = replace(scene, medium=SpeedMap(cover, np.full(cover.shape, scene.speed_at_probe)))
    return scene


def resolve_processing(
    catalogue: Catalogue, recipe: Recipe, *, typed: bool = True
) -> list[tuple[Step | Filter, Options]]:
    """Each step and filter of the recipe, with its options checked."""
    resolved = []
    for choice in recipe.processing:
        if choice.name is None:
            raise InputError('Each [[processing]] table needs a name, such as name = "time-gain".')
        step = catalogue.step(choice.name)
        resolved.append((step, parse_options(step.options, choice.options, step.name, typed=typed)))
    return resolved


def _details(plan: Plan, processing: Sequence[tuple[Step | Filter, Options]]) -> dict[str, str]:
    def listed(options: Options) -> str:
        return ", ".join(f"{name} = {value}" for name, value in options.describe().items())

    return {
        "method": plan.method,
        "options": listed(plan.options),
        "medium": str(plan.medium),
        "grid": str(plan.grid),
        "processing": "; ".join(
            f"{step.name} ({listed(options)})".removesuffix(" ()") for step, options in processing
        ),
        "software": f"insonify {__version__}",
    }
