"""The commands that work on files: reconstruct, report and info."""

import itertools
import json
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from insonify.cli import flags
from insonify.outputs import check_folder, check_output
from insonify_daq.errors import FileError, InputError, InsonifyError

if TYPE_CHECKING:
    from insonify.opening import Source
    from insonify_daq.model import Recording
    from insonify_reconstruct.methods.recipe import Recipe
    from insonify_reconstruct.model import Image

log = logging.getLogger("insonify")


@flags.with_source
@flags.with_recipe()
def reconstruct(
    file: "Source",
    changes: "Recipe",
    frame: Annotated[
        str,
        typer.Option(
            metavar="N|FIRST:LAST|all",
            help="Which frames, from 0; -1 is the last. With a range or all, each file gets its frame's number.",
        ),
    ] = "0",
    dynamic_range: flags.DynamicRange = None,
    at_x: Annotated[
        str | None,
        typer.Option(metavar="LENGTH", help="Keep only the pixels at this x: one panorama of a borehole."),
    ] = None,
    autofocus: Annotated[
        bool, typer.Option("--autofocus", help="First find the sound speed that focuses best.")
    ] = False,
    layer: Annotated[
        int | None,
        typer.Option("--autofocus-layer", min=1, metavar="N", help="Which layer, from 1 at the top."),
    ] = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="IMAGE",
            help="A picture (.png, .svg, .pdf) or values (.h5, .mat, .tif, .nrrd) [image.png]. Repeatable.",
        ),
    ] = None,
) -> None:
    """Make an image from a file.

    Whatever the flags leave open comes from the setup in the recording, or else from the data.
    """
    from insonify import api, products
    from insonify_reconstruct.model.image import only_at

    shown = flags.dynamic_range(dynamic_range)
    at = flags.quantity("--at-x", at_x, "m")
    outputs = out or [Path("image.png")]
    batch = frame == "all" or ":" in frame
    if layer is not None and not autofocus:
        raise InputError("--autofocus-layer names the layer whose speed --autofocus finds. Add --autofocus.")
    with file.open_with_frames() as recording:
        numbers = flags.frame_range(frame, len(recording))
        names = [[_numbered(path, n) for path in outputs] if batch else outputs for n in numbers]
        for path in itertools.chain(*names):
            api.check_image_path(path)
        with progress_bar():
            if autofocus:
                changes = _focused(recording, numbers[0], changes, layer)
            for paths, image in zip(names, products.reconstruct(recording, numbers, changes), strict=True):
                if at is not None:
                    image = only_at(image, "x", at)
                if paths is names[0]:
                    _describe(image, len(recording))
                for path in paths:
                    losses = api.save_image(image, path, dynamic_range=shown)
                    if paths is names[0]:
                        tell(losses)
                    print(f"Wrote {path}")


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        log.info(f"Note: {note}")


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
@flags.with_recipe()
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
    """Write a report as one HTML file.

    It holds the image, the measurements, the setup, the instruments and the versions.
    """
    from insonify import products
    from insonify.report import write_report

    shown = flags.dynamic_range(dynamic_range)
    check_output(out, (".html", ".htm"))
    with file.open_with_frames() as recording, progress_bar():
        made = products.measure(recording, frame, changes)
        command = flags.command_line(*context.obj)
        beside = products.image_beside(recording, frame, changes)
        write_report(out, recording, made.frame, made.image(), made.values, command, shown, beside)
    print(f"Wrote {out}")


@contextmanager
def progress_bar(label: str = "Imaging") -> Iterator[None]:
    from rich.console import Console
    from rich.progress import Progress

    from insonify_reconstruct.methods.progress import listening

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(label, total=1)
        with listening(lambda fraction: bar.update(task, completed=fraction)):
            yield


@flags.with_source
def info(
    file: "Source",
    as_json: Annotated[bool, typer.Option("--json", help="For scripts, in SI units.")] = False,
    draft: Annotated[
        Path | None, typer.Option(metavar="LAYOUT.toml", help="Save a draft layout for a .mat, .h5 or .npz.")
    ] = None,
) -> None:
    """Say what a file holds.

    For a .mat, HDF5 or .npz file of unknown format, list its arrays and draft a layout to fill in.
    """
    from insonify import api, summary

    if draft and (file.layout or file.options):
        raise InputError("--draft starts a new layout. Leave out --layout, --read and --step.")
    if draft:
        _show_draft(file.path, as_json, draft)
        return
    if file.is_image:
        facts = summary.of_image(api.open_image(file.path))
    elif file.path.is_dir() and not (file.layout or file.options) and (found := summary.of_folder(file.path)):
        facts = found
    else:
        try:
            recording = file.open()
        except InsonifyError:
            if file.needs_layout:
                _show_draft(file.path, as_json, None)
                return
            raise
        with recording:
            facts = summary.of_recording(recording)
    if as_json:
        print(json.dumps(facts.values, indent=2))
    else:
        for label, text in facts.lines:
            print("".join(c if c.isprintable() else " " for c in f"{label:<12} {text}"))


def _show_draft(path: Path, as_json: bool, out: Path | None) -> None:
    """The draft alone goes to standard output, so that it can be redirected into a file."""
    from insonify import summary
    from insonify_daq.formats.layout.draft import draft_layout

    draft = draft_layout(path)
    if out:
        check_folder(out)
        try:
            with out.open("x", encoding="utf-8") as saved:
                saved.write(draft.text)
        except FileExistsError:
            raise FileError(
                f"{out} exists, and a draft never replaces a file. Choose another name."
            ) from None
    if as_json:
        print(json.dumps(summary.of_draft(path, draft), indent=2))
    elif out:
        command = flags.command_line("info", path, "--layout", out)
        print(f"Wrote {out}. Replace each ? in it, then check it: {command}")
    else:
        print(draft.text, end="", flush=True)
        log.info(f"\n{path} is in no format that insonify knows. Save this draft with --draft layout.toml,")
        log.info("fill it in, and give it to any command with --layout layout.toml.")


COMMANDS = (reconstruct, report, info)
