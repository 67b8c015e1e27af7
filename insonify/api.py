"""The functions of the Python API."""

import logging
import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from insonify.outputs import check_folder
from insonify.plugins.registry import registry
from insonify_daq.errors import FileError, InputError, InsonifyError, locate
from insonify_daq.formats.arrays import list_arrays
from insonify_daq.formats.layout import open_with_layout
from insonify_daq.formats.reader import Reader
from insonify_daq.model import Frame, Geometry, Recording
from insonify_daq.options import parse_options
from insonify_daq.store import journal_of
from insonify_reconstruct.methods.plan import Plan
from insonify_reconstruct.methods.recipe import Recipe
from insonify_reconstruct.model import Grid, Image, Medium
from insonify_reconstruct.model.image_file import is_image_file, read_image, write_image

PathLike = str | os.PathLike[str]
_PICTURES = (".png", ".svg", ".pdf")
_IMAGE_FILES = (".h5", ".hdf5")


def open(path: PathLike, layout: PathLike | None = None) -> Recording:
    """Open a file of any readable format, recognised by its content. Frames load as they are asked for.

    `layout` is a TOML file that says where things are in a laboratory's own .mat, .h5 or .npz.
    The name of a scan that is still running, or was killed, opens its journal.
    """
    path = Path(path)
    if path.name and not path.exists() and journal_of(path).exists():
        path = journal_of(path)
    try:
        with path.open("rb") as file:
            if not file.read(1):
                raise FileError(f"{path} is empty. Copy or save it again.")
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if layout is not None:
        return open_with_layout(path, Path(layout))
    readers = registry().readers.values()
    for reader in readers:
        if _recognises(reader, path):
            return reader.open(path)
    if is_image_file(path):
        raise FileError(f"{path} holds an image, not traces. Give the recording that it was made from.")
    if arrays := list_arrays(path):
        largest = sorted(arrays, key=lambda array: (-len(array.shape), array.name))[:12]
        listing = "".join(f"\n  {array}" for array in largest)
        raise FileError(
            f"{path} is in no format that insonify knows. Say where its samples and geometry are with "
            f"--layout (see docs/formats.md). Its {len(arrays)} arrays include:{listing}"
        )
    known = ", ".join(reader.name for reader in readers)
    raise FileError(f"{path} is in none of the formats that insonify reads: {known}. Check the path.")


def _recognises(reader: Reader, path: Path) -> bool:
    try:
        return reader.recognises(path)
    except InsonifyError:
        raise
    except Exception as error:  # a broken reader must not keep the others from their files
        logging.getLogger("insonify").warning(f"The reader {reader.name} failed in {locate(error)}")
        return False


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
    if path.suffix.lower() not in _PICTURES + _IMAGE_FILES:
        raise InputError(f"Cannot tell what to write to {path}. End it in {', '.join(_PICTURES)} or .h5.")
    check_folder(path)
    if path.suffix.lower() in _IMAGE_FILES and (
        journal_of(path).exists() or (path.exists() and not is_image_file(path))
    ):
        raise FileError(f"{path} exists and is not an image, so it is left alone. Choose another name.")


def save_image(image: Image, path: PathLike, *, dynamic_range: float | None = None) -> None:
    """Write an image file (.h5), or a picture (.png, .svg, .pdf) that shows `dynamic_range` dB.

    By default that is what the setup's `[display]` says, or 50. An earlier image or picture of that name is
    replaced; a recording never is.
    """
    path = Path(path)
    check_image_path(path)
    if dynamic_range is not None and not dynamic_range > 0:
        raise InputError("The dynamic range must be more than 0 dB.")
    partial = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        if path.suffix.lower() in _IMAGE_FILES:
            write_image(image, partial)
        else:
            from insonify.picture import draw_picture

            draw_picture(image, dynamic_range).savefig(partial, bbox_inches="tight", pad_inches=0.15)
        partial.replace(path)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from None
    finally:
        partial.unlink(missing_ok=True)
