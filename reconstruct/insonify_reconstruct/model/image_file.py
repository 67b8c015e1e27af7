"""Image files: HDF5 that h5py and MATLAB read without insonify."""

import io
import math
from pathlib import Path

import numpy as np

from insonify_daq import limits
from insonify_daq.errors import FileError
from insonify_reconstruct.model.image import Image

FORMAT = "insonify image"
VERSION = 1


def write_image(image: Image, path: Path) -> None:
    import h5py

    # Built in memory, because the HDF5 library can crash when a disk fills under it.
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, quantity=image.quantity, axes=",".join(image.axes))
        file["image"] = image.values
        file["envelope"] = image.envelope
        for name, axis in image.axes.items():
            file[name] = axis
        file.create_group("details", track_order=True).attrs.update(image.details)
    path.write_bytes(content.getbuffer())


def is_image_file(path: Path) -> bool:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return str(file.attrs.get("format")) == FORMAT
    except OSError:
        return False


def read_image(path: Path) -> Image:
    import h5py

    if not is_image_file(path):
        raise FileError(f"{path} is not an insonify image file. Check the path.")
    try:
        with h5py.File(path, "r") as file:
            if file.attrs["version"] > VERSION:
                raise FileError(f"{path} is from a newer insonify. Upgrade to read it.")
            names = file.attrs["axes"].split(",")
            for name in ("image", "details", *names):
                if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                    raise KeyError(f"/{name} is missing or is a link")
            for dataset in (file[name] for name in ("image", *names)):
                if dataset.external or dataset.is_virtual or math.prod(dataset.shape) > limits.GRID_PIXELS:
                    raise ValueError(f"{dataset.name} is too large or is stored elsewhere")
            return Image(
                file["image"][()],
                {name: np.asarray(file[name]) for name in names},
                str(file.attrs["quantity"]),
                {name: str(text) for name, text in file["details"].attrs.items()},
            )
    except (OSError, KeyError, ValueError, TypeError, AttributeError) as error:
        raise FileError(f"The image file {path} is damaged: {error}. Reconstruct it again.") from None
