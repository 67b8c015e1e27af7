"""The commands that work on files: reconstruct, report and info."""

import itertools
import json
import logging
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from insonify.cli import flags
from insonify_daq.errors import InputError

if TYPE_CHECKING:
    from insonify.opening import Source
    from insonify_daq.model import Recording
    from insonify_reconstruct.methods.recipe import Recipe
    from insonify_reconstruct.model import Image

log = logging.getLogger("insonify")


@flags.with_source
@flags.with_recipe
def reconstruct(
    file: "Source",
    changes: "Recipe",
    frame: flags.Frame = 0,
    frames: Annotated[
        str | None,
        typer.Option(metavar="FIRST:LAST", help="A batch, or all. Each file gets its frame's number."),
    ] = None,
    dynamic_range: flags.DynamicRange = None,
    height: Annotated[
        str | None, typer.Option(metavar="X", help="Keep only this x, as for a panorama.")
    ] = None,
    autofocus: Annotated[
        bool, typer.Option("--autofocus", help="First find the sound speed that focuses best.")
    ] = False,
    layer: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The layer to autofocus, from 1 at the top.")
    ] = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="IMAGE", help="A .png or .h5 to write [image.png]. Repeatable."),
    ] = None,
) -> None:
    """Make an image from a file.

    Whatever the flags leave open comes from the setup in the recording, or else from the data.
    """
    from insonify import api, products
    from insonify_daq.units import parse_quantity

    shown = None if dynamic_range is None else parse_quantity(dynamic_range, "dB")
    at = None if height is None else parse_quantity(height, "m")
    outputs = out or [Path("image.png")]
    if frames is not None and frame:
        raise InputError("--frame and --frames both choose frames. Give only one.")
    if layer is not None and not autofocus:
        raise InputError("--layer names the layer whose speed --autofocus finds. Add --autofocus.")
    with file.open_with_frames() as recording:
        numbers = range(frame, frame + 1) if frames is None else _batch(frames, len(recording))
        names = [[_numbered(path, n) for path in outputs] if frames else outputs for n in numbers]
        for path in itertools.chain(*names):
            api.check_image_path(path)
        with progress_bar():
            if autofocus:
                changes = _focused(recording, numbers[0], changes, layer)
            for paths, image in zip(names, products.reconstruct(recording, numbers, changes), strict=True):
                if at is not None:
                    image = image.only_at("x", at)
                if paths is names[0]:
                    _describe(image, len(recording))
                for path in paths:
                    api.save_image(image, path, dynamic_range=shown)
                    print(f"Wrote {path}")


def _batch(text: str, count: int) -> range:
    if text == "all":
        return range(count)
    first, _, last = text.partition(":")
    if not (first.isdecimal() and last.isdecimal() and int(first) <= int(last) < count):
        raise InputError(f"--frames {text} names no frames. Give all, or FIRST:LAST within 0:{count - 1}.")
    return range(int(first), int(last) + 1)


def _numbered(path: Path, number: int) -> Path:
    return path.with_stem(f"{path.stem}-{number:04}")


def _describe(image: "Image", frames: int) -> None:
    print(f"frame       {image.details['frame']} of {frames}, numbered from 0")
    for name in ("method", "options", "medium", "grid", "processing"):
        if image.details[name]:
            print(f"{name:<11} {image.details[name]}")
    if not image.envelope.any():
        log.warning(
            "The image is empty: no recorded echo comes from this grid. Check the grid and the speed."
        )


def _focused(recording: "Recording", frame: int, changes: "Recipe", layer: int | None) -> "Recipe":
    from insonify import products
    from insonify_reconstruct.measure.speed import in_words, with_medium

    focus = products.autofocus(recording, frame, changes, layer)
    if not focus.clear:
        log.warning(f"{in_words(focus)} The speed stays at {focus.speed:g} m/s.")
        return changes
    log.info(in_words(focus))
    return with_medium(changes, focus.medium)


@flags.with_source
@flags.with_recipe
def report(
    context: typer.Context,
    file: "Source",
    changes: "Recipe",
    frame: flags.Frame = 0,
    dynamic_range: flags.DynamicRange = None,
    out: Annotated[Path, typer.Option(metavar="REPORT.html", help="The file to write.")] = Path(
        "report.html"
    ),
) -> None:
    """Write one self-contained page: image, measurements, setup, instruments and versions."""
    from insonify import products
    from insonify.report import check_report_path, write_report
    from insonify_daq.units import parse_quantity

    shown = None if dynamic_range is None else parse_quantity(dynamic_range, "dB")
    check_report_path(out)
    with file.open_with_frames() as recording, progress_bar():
        made = products.measure(recording, frame, changes)
        command = shlex.join(["insonify", *context.obj])
        beside = products.image_beside(recording, frame, changes)
        write_report(out, recording, made.frame, made.image(), made.values, command, shown, beside)
    print(f"Wrote {out}")


@contextmanager
def progress_bar() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import Progress

    from insonify_reconstruct.methods.progress import listening

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Imaging", total=1)
        with listening(lambda fraction: bar.update(task, completed=fraction)):
            yield


@flags.with_source
def info(
    file: "Source",
    as_json: Annotated[bool, typer.Option("--json", help="For scripts, in SI units.")] = False,
) -> None:
    """Say what a file holds."""
    from insonify import api, summary

    if file.is_image:
        facts = summary.of_image(api.open_image(file.path))
    else:
        with file.open() as recording:
            facts = summary.of_recording(recording)
    if as_json:
        print(json.dumps(facts.values, indent=2))
    else:
        for label, text in facts.lines:
            print(f"{label:<12} {''.join(c if c.isprintable() else ' ' for c in text)}")


COMMANDS = (reconstruct, report, info)
