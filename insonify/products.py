"""What is made from a recording: its image, its measurements and its report."""

import json
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from insonify import api
from insonify.plugins.registry import registry
from insonify.setup import resolve_measurement
from insonify_daq.errors import InputError
from insonify_daq.model import Frame, Recording
from insonify_daq.options import parse_options
from insonify_daq.text import parse_toml
from insonify_reconstruct.methods.plan import Plan
from insonify_reconstruct.methods.recipe import Choice, Recipe, recorded_recipe
from insonify_reconstruct.model import Image


@dataclass(frozen=True)
class Reconstruction:
    recording: Recording
    frame: Frame
    image: Image


def recipe_for(recording: Recording, changes: Recipe) -> Recipe:
    recorded = recorded_recipe(recording.run)
    return recorded.model_copy(update={"medium": recorded.medium.located(recording.path.parent)}).changed_by(
        changes
    )


def reconstruct(recording: Recording, number: int, changes: Recipe) -> Reconstruction:
    """One frame, imaged as the recorded setup says, apart from `changes`."""
    if not -len(recording) <= number < len(recording):
        raise InputError(
            f"There is no frame {number}: {recording.path} has {len(recording)}, numbered from 0."
        )
    frame = recording[number]
    image = Plan(registry().catalogue, recipe_for(recording, changes), frame.geometry)(frame)
    return Reconstruction(
        recording, frame, image.with_origin(recording.path, number % len(recording), recording.run.simulated)
    )


def measure(made: Reconstruction) -> dict[str, Any]:
    """What the recorded setup's `[measure]` asks for, if anything."""
    where = "The recorded setup, [measure]"
    table = parse_options(Choice, parse_toml(made.recording.run.setup, where).get("measure", {}), where)
    chosen = resolve_measurement(table, where)
    return chosen[0].measure(made.image, chosen[1]) if chosen else {}


def write_products(path: Path, live_image: Image | None) -> None:
    """Beside a demo's recording: image.h5, image.png, measurements.json and report.html.

    They show the last recorded frame, imaged as the setup says. `live_image` saves doing that again.
    """
    from insonify.report import write_report

    with api.open(path) as recording:
        last = len(recording) - 1
        if live_image and int(live_image.details["frame"]) == recording.acquired[-1].index:
            details = {**live_image.details, "frame": str(last)}
            made = Reconstruction(
                recording,
                recording[last],
                Image(live_image.values, live_image.axes, live_image.quantity, details),
            )
        else:
            made = reconstruct(recording, last, Recipe())
        for name in ("image.h5", "image.png"):
            api.save_image(made.image, path.with_name(name))
        results = measure(made)
        text = json.dumps({"simulated": recording.run.simulated, **results}, indent=2)
        path.with_name("measurements.json").write_text(text + "\n", encoding="utf-8")
        command = shlex.join(["insonify", "report", path.name, "--frame", str(last)])
        write_report(path.with_name("report.html"), recording, made.frame, made.image, results, command)
