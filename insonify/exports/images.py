"""The formats in which an image is written, and how each tells an earlier image from somebody's data."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from insonify.exports.raster import as_raster
from insonify_daq.errors import FileError
from insonify_daq.formats.arrays import list_arrays
from insonify_daq.formats.plain.writing import mat_header
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.image_file import FORMAT, VERSION, is_image_file, write_image

_NRRD_START = f"NRRD0004\n# {FORMAT}\n"
_NRRD_LEAST_WIDTH = 10
"""VTK takes a shorter first axis for the components of a vector."""
_MAT_NAMES = {"image", "envelope", "axis_order", "quantity", "details", "insonify_image_version"}
_AXIS_NAMES = {"x", "y", "z", "radius", "azimuth", "time", "trace"}


@dataclass(frozen=True)
class ImageFormat:
    write: Callable[[Image, Path], Sequence[str]]
    """Returns a sentence for each thing that the format could not hold."""
    is_ours: Callable[[Path], bool]
    """Whether a file is an image that insonify wrote, which may therefore be replaced."""


def _write_hdf5(image: Image, path: Path) -> tuple[()]:
    write_image(image, path)
    return ()


def _write_mat(image: Image, path: Path) -> tuple[()]:
    from scipy.io import savemat

    variables = {
        "insonify_image_version": float(VERSION),
        "image": image.values,
        "envelope": image.envelope,
        **image.axes,
        "axis_order": ",".join(image.axes),
        "quantity": image.quantity,
        "details": {_field(name): text for name, text in image.details.items()},
    }
    with path.open("wb") as file:
        file.write(mat_header(FORMAT))
        savemat(file, variables, oned_as="column", long_field_names=True)
    return ()


def _field(name: str) -> str:
    """A name that MATLAB accepts."""
    return re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:63]


def _is_our_mat(path: Path) -> bool:
    """Not once the user has added variables of their own, which leaves the header as it was."""
    if not _starts_with(path, mat_header(FORMAT)):
        return False
    try:
        return {entry.name.partition(".")[0] for entry in list_arrays(path) or ()} <= _MAT_NAMES | _AXIS_NAMES
    except FileError:
        return False


def _write_tiff(image: Image, path: Path) -> tuple[str, ...]:
    import tifffile

    raster = as_raster(image, "TIFF")
    # An axis with one value is the stack's, so that a section or a panorama is one picture.
    stack = next((name for name in "yxz" if len(raster.axes[name]) == 1), "z")
    rows, columns = (name for name in "zyx" if name != stack)
    about = {"values": raster.label, "columns": columns, "rows": rows, "slices": stack, **image.details}
    metadata: dict[str, Any] = {
        "axes": "ZYX",
        "unit": "mm",
        "spacing": raster.step(stack),
        "Info": "".join(f"{_one_line(name)} = {_one_line(text)}\n" for name, text in about.items()),
    }
    for theirs, ours in zip("xyz", (columns, rows, stack), strict=True):
        # ImageJ's origin is the number of the pixel at which the coordinate is zero.
        metadata[f"{theirs}origin"] = float(-raster.axes[ours][0] / raster.step(ours)) + 0.0
    tifffile.imwrite(
        path,
        raster.values.transpose(["zyx".index(name) for name in (stack, rows, columns)]),
        imagej=True,
        resolution=(1 / raster.step(columns), 1 / raster.step(rows)),
        software=FORMAT,
        metadata=metadata,
    )
    return raster.notes


def _is_our_tiff(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(2**14)
    return head.startswith((b"II*\0", b"MM\0*")) and f"{FORMAT}\0".encode() in head


def _write_nrrd(image: Image, path: Path) -> tuple[str, ...]:
    raster = as_raster(image, "NRRD")
    x, y, z = map(raster.step, "xyz")
    values, notes = raster.values, raster.notes
    if (width := values.shape[2]) < _NRRD_LEAST_WIDTH:
        values = np.pad(values, ((0, 0), (0, 0), (0, _NRRD_LEAST_WIDTH - width)))
        notes += (
            f"ParaView misreads a volume with fewer than {_NRRD_LEAST_WIDTH} values of x, "
            f"so zeros follow this one's {width}.",
        )
    fields = {
        "type": "float",
        "dimension": 3,
        # The space in which ITK and 3D Slicer store volumes, so that no reader mirrors it.
        "space": "left-posterior-superior",
        "sizes": " ".join(map(str, values.shape[::-1])),
        "space directions": f"({x:.12g},0,0) (0,{y:.12g},0) (0,0,{z:.12g})",
        "kinds": "domain domain domain",
        "endian": "little",
        "encoding": "raw",
        "space units": '"mm" "mm" "mm"',
        "space origin": f"({','.join(format(raster.axes[name][0], '.12g') for name in 'xyz')})",
    }
    lines = [f"{name}: {value}\n" for name, value in fields.items()]
    about = {"values": raster.label, **image.details}
    # VTK takes any line with ": " in it for a field.
    texts = {_field(name): _one_line(text).replace(": ", ":") for name, text in about.items()}
    lines += [f"insonify_{name}:={text}\n" for name, text in texts.items() if text]
    header = "".join([_NRRD_START, *lines, "\n"]).translate({ord("µ"): "u", ord("×"): "x", ord("°"): " deg"})
    with path.open("wb") as file:
        file.write(header.encode("ascii", "replace"))
        file.write(values.astype("<f4", copy=False).data)
    return notes


def _one_line(text: str) -> str:
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())


def _starts_with(path: Path, start: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(start)) == start


IMAGE_FORMATS = {
    **dict.fromkeys((".h5", ".hdf5"), ImageFormat(_write_hdf5, is_image_file)),
    ".mat": ImageFormat(_write_mat, _is_our_mat),
    **dict.fromkeys((".tif", ".tiff"), ImageFormat(_write_tiff, _is_our_tiff)),
    ".nrrd": ImageFormat(_write_nrrd, lambda path: _starts_with(path, _NRRD_START.encode())),
}
