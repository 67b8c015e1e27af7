"""The functions of the Python API."""

import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from insonify.exports.images import IMAGE_FORMATS
from insonify.opening import Source
from insonify.outputs import check_folder
from insonify.plugins.registry import registry
from insonify_daq.errors import FileError, InputError
from insonify_daq.model import Frame, Geometry, Recording
from insonify_daq.options import parse_options
from insonify_daq.store import journal_of
from insonify_reconstruct.methods.plan import Plan
from insonify_reconstruct.methods.recipe import Recipe
from insonify_reconstruct.model import Grid, Image, Medium
from insonify_reconstruct.model.image_file import read_image

PathLike = str | os.PathLike[str]
_PICTURES = (".png", ".svg", ".pdf")


def open(path: PathLike, layout: PathLike | None = None, **options: Any) -> Recording:
    """Open a file of any readable format, recognised by its content. Frames load as they are asked for.

    `layout` is a TOML file that says where things are in a laboratory's own .mat, .h5 or .npz. `options` are
    the format's own, such as `step="1 mm"` for a folder of oscilloscope files. The name of a scan that is
    still running, or was killed, opens its journal.
    """
    return Source(Path(path), None if layout is None else Path(layout), options, typed=False).open()


def save_recording(recording: Recording, path: PathLike, *, frames: range | None = None) -> tuple[str, ...]:
    """Write a recording in the format that the suffix names. No file is ever replaced.

    `frames` keeps only those, as in `range(10, 20)`. Returns a sentence for each thing that the format could
    not hold.
    """
    from insonify.converting import part_of, write_recording

    if frames is not None:
        if not (
            isinstance(frames, range)
            and frames.step == 1
            and 0 <= frames.start < frames.stop <= len(recording)
        ):
            raise InputError(
                f"frames must be consecutive and within range({len(recording)}), not {frames!r:.60}."
            )
        recording = part_of(recording, frames)
    return write_recording(recording, Path(path))


def prepare(
    method: str | None,
    frame: Frame | Geometry,
    *,
    grid: Grid | None = None,
    medium: Medium | float | str | None = None,
    processing: Sequence[Mapping[str, Any]] = (),
    **options: Any,
) -> Plan:
    """Prepare a method for frames like this one. Calling the plan with a frame gives its `Image`.

    The method, grid and medium are picked from the frame where they are None. `medium` may be just a sound
    speed. Each entry of `processing` is a step's or filter's `name` and options. Options are in SI units,
    or are text with a unit.
    """
    if not isinstance(frame, Frame | Geometry):
        raise InputError(f"prepare needs a frame, such as insonify.open(path)[0], not {frame!r:.60}.")
    tables: dict[str, Any] = {"method": {**options, "name": method}, "processing": processing}
    if medium is not None and not isinstance(medium, Medium):
        tables["medium"], medium = {"speed": medium}, None
    recipe = parse_options(Recipe, tables, "prepare", typed=False)
    geometry = frame.geometry if isinstance(frame, Frame) else frame
    return Plan(registry().catalogue, recipe, geometry, grid, medium, typed=False)


def using_scheduler(address: str) -> AbstractContextManager[None]:
    """Spread the work of a `with` block over a dask cluster. The address "local" starts one on this machine."""
    from insonify_reconstruct.tasks import cluster

    return cluster.using_scheduler(address)


def open_image(path: PathLike) -> Image:
    """Read an image file."""
    return read_image(Path(path))


def check_image_path(path: Path) -> None:
    """Refuse, before any work is done, a path that `save_image` would refuse."""
    format = IMAGE_FORMATS.get(path.suffix.lower())
    if format is None and path.suffix.lower() not in _PICTURES:
        raise InputError(
            f"Cannot tell what to write to {path}. End it in {', '.join([*_PICTURES, *IMAGE_FORMATS])}."
        )
    check_folder(path)
    try:
        taken = format and (journal_of(path).exists() or (path.exists() and not format.is_ours(path)))
    except OSError:
        taken = True
    if taken:
        raise FileError(
            f"{path} exists and is not an image that insonify wrote, so it is left alone. Choose another name."
        )


def save_image(image: Image, path: PathLike, *, dynamic_range: float | None = None) -> tuple[str, ...]:
    """Write an image's values (.h5, .mat, .tif, .nrrd), or a picture (.png, .svg, .pdf) of `dynamic_range` dB.

    By default that is what the setup's `[display]` says, or 50. An earlier image or picture of that name is
    replaced; a recording or other data never is. Returns a sentence for each thing that a file of values
    could not hold.
    """
    path = Path(path)
    check_image_path(path)
    if dynamic_range is not None and not dynamic_range > 0:
        raise InputError("The dynamic range must be more than 0 dB.")
    partial, losses = path.with_name(f".{os.getpid()}-{path.name}"), list[str]()
    try:
        if format := IMAGE_FORMATS.get(path.suffix.lower()):
            losses += format.write(image, partial)
        else:
            from insonify.views.picture import draw_picture

            draw_picture(image, dynamic_range).savefig(partial, bbox_inches="tight", pad_inches=0.15)
        partial.replace(path)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from None
    finally:
        partial.unlink(missing_ok=True)
    return tuple(losses)
