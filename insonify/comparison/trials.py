"""Images one frame with each method, times it, and scores all on the same targets."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from insonify_daq.errors import InputError, InsonifyError, locate
from insonify_daq.model import Frame
from insonify_daq.options import parse_options
from insonify_reconstruct.measure.contract import steps_of
from insonify_reconstruct.measure.quality.scores import check_section, ssim
from insonify_reconstruct.measure.quality.scoring import (
    ScoreOptions,
    choose_targets,
    read_reference,
    score_image,
)
from insonify_reconstruct.measure.quality.targets import Targets
from insonify_reconstruct.measure.transmits import with_transmits
from insonify_reconstruct.methods.catalogue import Catalogue, objection
from insonify_reconstruct.methods.contract import Scene
from insonify_reconstruct.methods.plan import Plan, build_scene
from insonify_reconstruct.methods.progress import current_listener, listening
from insonify_reconstruct.methods.recipe import Choice, Recipe, as_speed_map
from insonify_reconstruct.model import Grid, Image, SpeedMap

_REPEATS, _QUICK = 3, 0.5  # a method that takes less than so many seconds is timed so many times
_WARMING_PIXELS = 16


@dataclass(frozen=True)
class Trial:
    """One method on one number of transmits. It has either an image or a failure."""

    method: str
    transmits: int
    image: Image | None = None
    scores: dict[str, Any] = field(default_factory=dict)
    preparing: float | None = None
    imaging: float | None = None
    """Seconds on the clock, once for the plan and then for each frame, without compiling."""
    failure: str = ""


@dataclass(frozen=True)
class Comparison:
    trials: list[Trial]
    scene: Scene
    targets: Targets
    reference: str
    """What SSIM and MSE compare with, in words."""


def suitable_methods(catalogue: Catalogue, scene: Scene) -> list[str]:
    """The default method first, and then by name the others that are not slow."""
    first = catalogue.suitable(None, scene).name
    quick = {name: method for name, method in catalogue.methods.items() if not method.slow}
    others = (name for name, method in quick.items() if objection(method, scene) is None)
    return [first, *sorted(set(others) - {first})]


def choose_methods(
    catalogue: Catalogue, own: Mapping[str, Mapping[str, str]], shared: Mapping[str, str]
) -> list[Choice]:
    """Each method with its `own` options, and those of `shared` that it has. All are checked before any runs."""
    methods = {name: catalogue.method(name) for name in own}
    if unused := set(shared).difference(*(method.options.model_fields for method in methods.values())):
        raise InputError(
            f"None of these methods has an option {min(unused)!r}. `insonify methods` lists them."
        )
    choices = []
    for name, method in methods.items():
        options = {key: text for key, text in shared.items() if key in method.options.model_fields}
        options |= own[name]
        if options:
            parse_options(method.options, options, method.name)
        choices.append(Choice(name=method.name, **options))
    return choices


def compare(
    catalogue: Catalogue,
    recipe: Recipe,
    frame: Frame,
    methods: Sequence[Choice],
    counts: Sequence[int],
    options: ScoreOptions,
    reference_method: Choice | None = None,
) -> Comparison:
    """Each method on each count of transmits, with the recipe's medium, grid and processing.

    Unless `options` names a file, the reference is the image of all transmits by `reference_method`, or else
    by the default method. Targets that are not named are found in the reference.
    """
    scene = build_scene(recipe, frame.geometry)
    if scene.grid.y is not None:
        raise InputError("Methods are compared on a section, and this data makes a volume.")
    for count in counts:
        with_transmits(frame, count)
    if recipe.medium.estimate:
        scene = replace(scene, medium=_estimated(catalogue, recipe, recipe.medium.estimate, frame))
    report, steps = current_listener(), len(methods) * len(counts) + 1
    made: dict[tuple[str, int], Trial] = {}

    def trial(choice: Choice, count: int) -> Trial:
        if (key := (repr(choice), count)) not in made:
            with listening(lambda fraction: report((len(made) + fraction) / steps)):
                own = recipe.model_copy(update={"method": choice})
                made[key] = _run(catalogue, own, with_transmits(frame, count), scene)
            report(len(made) / steps)
        return made[key]

    reference, named = read_reference(options), options.reference or ""
    if reference is None:
        default, total = catalogue.suitable(None, scene).name, len(frame.geometry.transmits)
        first = reference_method or next((m for m in methods if m.name == default), Choice(name=default))
        working = next((t for m in (first, *methods) if (t := trial(m, total)).image), None)
        if working is None or working.image is None:
            raise InputError(f"No method gave an image. {first.name}: {trial(first, total).failure}")
        reference, named = working.image, f"{working.method} with {total} transmit{'s' * (total > 1)}"
    # A reference that cannot serve is the user's mistake, and not a failure of every method.
    ssim(Image(np.zeros(scene.grid.shape), scene.grid.axes), reference)
    targets = choose_targets(reference, options)
    trials = [trial(choice, count) for choice in methods for count in counts]
    return Comparison([_scored(each, targets, options, reference) for each in trials], scene, targets, named)


def _estimated(catalogue: Catalogue, recipe: Recipe, method: Choice, frame: Frame) -> SpeedMap:
    """Once, from all transmits, so that every method gets the same speeds and none is timed on finding them."""
    start = recipe.medium.model_copy(update={"estimate": None})
    estimating = Recipe(method=method, medium=start, processing=steps_of(catalogue, recipe))
    return as_speed_map(Plan(catalogue, estimating, frame.geometry)(frame), f"The image of {method.name}")


def _run(catalogue: Catalogue, recipe: Recipe, frame: Frame, scene: Scene) -> Trial:
    name, count = recipe.method.name or "", len(frame.geometry.transmits)
    if reason := objection(
        catalogue.method(name), build_scene(recipe, frame.geometry, scene.grid, scene.medium)
    ):
        return Trial(name, count, failure=f"It does not suit this data: {reason}.")
    try:
        _warm(catalogue, recipe, frame, scene)
        started = time.perf_counter()
        plan = Plan(catalogue, recipe, frame.geometry, scene.grid, scene.medium)
        preparing, times = time.perf_counter() - started, list[float]()
        while not times or (len(times) < _REPEATS and min(times) < _QUICK):
            started = time.perf_counter()
            image = plan(frame)
            times.append(time.perf_counter() - started)
        check_section(image)
    except InsonifyError as error:
        return Trial(name, count, failure=str(error))
    except Exception as error:  # one broken method must not cost the others' results
        return Trial(name, count, failure=f"It failed in {locate(error)}")
    return Trial(name, count, image, {}, preparing, min(times))


def _warm(catalogue: Catalogue, recipe: Recipe, frame: Frame, scene: Scene) -> None:
    """Compile and load the method's kernels on a corner of the problem, so that the times leave that out."""
    small = with_transmits(frame, min(len(frame.geometry.transmits), 2))
    corner = Grid(scene.grid.x[:_WARMING_PIXELS], scene.grid.z[:_WARMING_PIXELS])
    with suppress(Exception), listening(lambda _: None):  # the real run will say what is wrong
        Plan(catalogue, recipe, small.geometry, corner, scene.medium)(small)


def _scored(trial: Trial, targets: Targets, options: ScoreOptions, reference: Image) -> Trial:
    if trial.image is None:
        return trial
    try:
        return replace(trial, scores=score_image(trial.image, targets, options.reach, reference))
    except InputError as error:
        return replace(trial, image=None, failure=str(error))
