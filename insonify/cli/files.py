"""The commands that work on files: reconstruct and info."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from insonify.cli import flags
from insonify_daq.errors import FileError, InputError

if TYPE_CHECKING:
    from insonify_daq.model import Recording

log = logging.getLogger("insonify")


def open_with_frames(file: Path, layout: Path | None) -> "Recording":
    from insonify import api

    recording = api.open(file, layout)
    for note in recording.notes:
        log.info(f"Note: {note}")
    if not len(recording):
        recording.close()
        raise FileError(f"{file} holds no frames yet.")
    return recording


def reconstruct(
    file: flags.File,
    method: flags.Method = None,
    settings: flags.Set = None,
    x: flags.X = None,
    y: flags.Y = None,
    z: flags.Z = None,
    speed: flags.Speed = None,
    layers: flags.Layers = None,
    medium: flags.Medium = None,
    layout: flags.Layout = None,
    frame: Annotated[int, typer.Option(metavar="N", help="Which frame, from 0; -1 is the last.")] = 0,
    dynamic_range: Annotated[str, typer.Option(metavar="LEVEL", help="How much a picture shows.")] = "50dB",
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="IMAGE", help="A .png or .h5 to write [image.png]. Repeatable."),
    ] = None,
) -> None:
    """Make an image from a file.

    Whatever the flags leave open comes from the setup in the recording, or else from the data.
    """
    from insonify import api
    from insonify.plugins.registry import registry
    from insonify_daq.units import parse_quantity
    from insonify_reconstruct.methods.plan import Plan
    from insonify_reconstruct.methods.recipe import recorded_recipe

    changes = flags.recipe_from_flags(method, settings, (x, y, z), (speed, layers, medium))
    shown = parse_quantity(dynamic_range, "dB")
    outputs = out or [Path("image.png")]
    for path in outputs:
        api.check_image_path(path)
    with open_with_frames(file, layout) as recording:
        if not -len(recording) <= frame < len(recording):
            raise InputError(f"There is no frame {frame}: {file} has {len(recording)}, numbered from 0.")
        chosen, run, number = recording[frame], recording.run, frame % len(recording)
    recorded = recorded_recipe(run)
    recipe = recorded.model_copy(update={"medium": recorded.medium.located(file.parent)}).changed_by(changes)
    with _progress_bar():
        plan = Plan(registry().catalogue, recipe, chosen.geometry)
        image = plan(chosen).with_origin(file, number, run.simulated)
    print(f"frame       {number} of {len(recording)}, numbered from 0")
    for name in ("method", "options", "medium", "grid", "processing"):
        if image.details[name]:
            print(f"{name:<11} {image.details[name]}")
    if not image.envelope.any():
        log.warning(
            "The image is empty: no recorded echo comes from this grid. Check the grid and the speed."
        )
    for path in outputs:
        api.save_image(image, path, dynamic_range=shown)
        print(f"Wrote {path}")


@contextmanager
def _progress_bar() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import Progress

    from insonify_reconstruct.methods.progress import listening

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Imaging", total=1)
        with listening(lambda fraction: bar.update(task, completed=fraction)):
            yield


def info(
    file: flags.File,
    as_json: Annotated[bool, typer.Option("--json", help="For scripts, in SI units.")] = False,
    layout: flags.Layout = None,
) -> None:
    """Say what a file holds."""
    from insonify import api, summary
    from insonify_reconstruct.model.image_file import is_image_file

    if layout is None and is_image_file(file):
        facts = summary.of_image(api.open_image(file))
    else:
        with api.open(file, layout) as recording:
            facts = summary.of_recording(recording)
    if as_json:
        print(json.dumps(facts.values, indent=2))
    else:
        for label, text in facts.lines:
            print(f"{label:<12} {''.join(c if c.isprintable() else ' ' for c in text)}")


COMMANDS = (reconstruct, info)
