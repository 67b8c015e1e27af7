"""What is made from a recording: its image, its measurements and its report."""

import json
import logging
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from insonify import api
from insonify.exports.tables import measurement_csv
from insonify.plugins.registry import registry
from insonify.recorded import recipe_beside, recorded_choice
from insonify.setup import resolve_measurement
from insonify.views.wall_logs import wall_log
from insonify_daq.errors import InputError, InsonifyError
from insonify_daq.model import Frame, Recording
from insonify_reconstruct.measure.autofocus import Focus
from insonify_reconstruct.measure.contract import Findings, Subject
from insonify_reconstruct.measure.quality import picmus
from insonify_reconstruct.measure.quality.scoring import SCORES
from insonify_reconstruct.measure.speed import focus_recipe
from insonify_reconstruct.methods.plan import Plan
from insonify_reconstruct.methods.recipe import Choice, GridOptions, Recipe, recorded_recipe
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.image import SOUND_SPEED, with_origin


@dataclass(frozen=True)
class Measured:
    frame: Frame
    values: dict[str, Any]
    image: Callable[[], Image]
    """Makes the best image that there is: the measurement's own, or else the first."""
    model: Image | None
    """The map of sound speed that the measurement built, if it builds one."""


def recipe_for(recording: Recording, changes: Recipe) -> Recipe:
    """The recorded setup's recipe with `changes`. PICMUS data takes its grid from the scan file beside it."""
    recorded = recorded_recipe(recording.run)
    if scan := _picmus_file(recording, "scan"):
        grid = picmus.read_scan(scan)
        recorded = Recipe(grid=GridOptions(x=tuple(grid.x), z=tuple(grid.z)))
    return recorded.model_copy(update={"medium": recorded.medium.located(recording.path.parent)}).changed_by(
        changes
    )


def reconstruct(recording: Recording, numbers: range, changes: Recipe) -> Iterator[Image]:
    """Each of these frames in turn, imaged as the recorded setup says, apart from `changes`."""
    recipe, plan, done = recipe_for(recording, changes), None, 0

    def plan_for(frame: Frame) -> Plan:
        nonlocal plan
        if plan is None or not plan.accepts(frame.geometry):
            plan = Plan(registry().catalogue, recipe, frame.geometry)
        return plan

    for each, frames in groupby((frame_of(recording, number) for number in numbers), plan_for):
        for image in each.map(frames):
            yield _labelled(image, recording, numbers[done])
            done += 1


def image_beside(recording: Recording, number: int, changes: Recipe) -> Image | None:
    """A frame by the setup's second method, if it has one. Its failure must not cost the first image."""
    frame = frame_of(recording, number)
    try:
        recipe = recipe_beside(recording.run, recipe_for(recording, changes))
        image = Plan(registry().catalogue, recipe, frame.geometry)(frame) if recipe else None
    except InsonifyError as error:
        logging.getLogger("insonify").warning(f"The image of [beside] is left out: {error}")
        return None
    return image and _labelled(image, recording, number)


def autofocus(recording: Recording, number: int, changes: Recipe, layer: int | None) -> Focus:
    """The speed that focuses one frame best. `layer` counts from 1."""
    return focus_recipe(
        registry().catalogue, recipe_for(recording, changes), frame_of(recording, number), layer
    )


def with_phantom(recording: Recording, choice: Choice) -> Choice:
    """PICMUS data is scored on the targets of the phantom file beside it, unless `choice` names another."""
    phantom = choice.name == SCORES.name and _picmus_file(recording, "phantom")
    return Choice(name=choice.name, **{"phantom": str(phantom), **choice.options}) if phantom else choice


def _picmus_file(recording: Recording, kind: str) -> Path | None:
    return picmus.companion(recording.path, kind) if recording.format == "picmus" else None


def measure_image(image: Image, choice: Choice) -> dict[str, Any]:
    """What `choice` measures in an image whose traces are not at hand."""
    chosen = resolve_measurement(choice, "The measurement")
    if chosen is None or chosen[0].measure_image is None:
        raise InputError(f"{choice.name} needs traces. Give the recording that this image was made from.")
    return chosen[0].measure_image(image, chosen[1])


def measure(
    recording: Recording,
    number: int,
    changes: Recipe,
    choice: Choice | None = None,
    ready: Image | None = None,
) -> Measured:
    """One frame, measured as `choice` or else the recorded setup says. `ready` is its first image, if made."""
    where = "The recorded setup, [measure]" if choice is None else "The measurement"
    choice = choice or recorded_choice(recording.run.setup, "measure")
    chosen = resolve_measurement(with_phantom(recording, choice), where)
    frame = frame_of(recording, number)
    subject = Subject(recording, frame, registry().catalogue, recipe_for(recording, changes), ready)
    findings = chosen[0].measure(subject, chosen[1]) if chosen else Findings({})
    image, model = findings.image or subject.image, findings.model
    return Measured(
        frame,
        findings.values,
        lambda: _labelled(image(), recording, number),
        _labelled(Image(model.speed, model.grid.axes, SOUND_SPEED), recording, number) if model else None,
    )


def as_json(simulated: bool, values: dict[str, Any]) -> str:
    """The content of measurements.json."""
    return json.dumps({"simulated": simulated, **values}, indent=2, allow_nan=False) + "\n"


def as_file(simulated: bool, values: dict[str, Any], path: Path) -> str:
    """The values as the file's suffix asks: JSON, CSV, or a wall's LAS."""
    suffix = path.suffix.lower()
    if suffix == ".csv" and "wall_radius_mm" not in values:
        return measurement_csv(values, simulated)
    return as_json(simulated, values) if suffix == ".json" else wall_log(values, suffix, simulated)


def write_products(path: Path, live_image: Image | None, method: Choice | None = None) -> None:
    """Beside a demo's recording: image.h5, image.png, measurements.json and report.html.

    They show the last recorded frame, imaged as the setup says or as its measurement improved on that.
    The picture and the report also show any second method. `live_image` saves making the first image again.
    `method` is what the flags changed.
    """
    from insonify.report import write_report
    from insonify.views.picture import write_together

    changes = Recipe(method=method or Choice())
    with api.open(path) as recording:
        last, ready = len(recording) - 1, None
        if live_image and int(live_image.details["frame"]) == recording.acquired[-1].index:
            ready = replace(live_image, details={**live_image.details, "frame": str(last)})
        made = measure(recording, last, changes, ready=ready)
        image = made.image()
        api.save_image(image, path.with_name("image.h5"))
        if beside := image_beside(recording, last, changes):
            write_together([image, beside], path.with_name("image.png"))
        else:
            api.save_image(image, path.with_name("image.png"))
        logs = ("wall.csv", "wall.las") if "wall_radius_mm" in made.values else ()
        for file in map(path.with_name, ("measurements.json", *logs)):
            file.write_text(as_file(recording.run.simulated, made.values, file), encoding="utf-8")
        command = shlex.join(
            ["insonify", "report", path.name, "--frame", str(last), *as_flags(changes.method)]
        )
        write_report(
            path.with_name("report.html"), recording, made.frame, image, made.values, command, beside=beside
        )


def as_flags(method: Choice) -> list[str]:
    settings = (word for name, value in method.options.items() for word in ("--set", f"{name}={value}"))
    return [*(("--method", method.name) if method.name else ()), *settings]


def frame_of(recording: Recording, number: int) -> Frame:
    if not -len(recording) <= number < len(recording):
        raise InputError(
            f"There is no frame {number}: {recording.path} has {len(recording)}, numbered from 0."
        )
    return recording[number]


def _labelled(image: Image, recording: Recording, number: int) -> Image:
    return with_origin(image, recording.path, number % len(recording), recording.run.simulated)
