"""What the service and its worker process say to each other."""

from typing import Any

import numpy as np
from msgspec import Struct

from insonify_reconstruct.model import Image


class Prepare(Struct, tag=True):
    recipe: dict[str, Any]
    geometry: bytes


class Migrate(Struct, tag=True):
    """Followed by the samples."""

    header: bytes


class Autofocus(Struct, tag=True):
    """Followed by the samples. It needs no prepared plan, so a speed at which the method fails can be mended."""

    recipe: dict[str, Any]
    geometry: bytes
    header: bytes
    layer: int | None


class Cancel(Struct, tag=True):
    pass


class Progress(Struct, tag=True):
    fraction: float | None = None
    note: str = ""
    objections: dict[str, str | None] | None = None
    """Sent as preparing begins: for each method, the most preferred first, why it does not suit the scene."""


class Prepared(Struct, tag=True):
    method: str
    options: dict[str, str]
    medium: str
    grid: str
    estimator: str | None = None
    """The method that finds the speeds, starting from `medium`."""


class Result(Struct, tag=True):
    """Followed by the image's values."""

    axes: dict[str, bytes]
    is_complex: bool
    quantity: str
    details: dict[str, str]
    preview: bool = False
    """It is the image so far, and the work goes on."""


class Focused(Struct, tag=True):
    medium: dict[str, Any] | None
    """The recipe's new `[medium]`, if there is a clear optimum."""
    words: str


class Failed(Struct, tag=True):
    message: str


class Abandoned(Struct, tag=True):
    """The answer to work that was cancelled."""


Request = Prepare | Migrate | Autofocus | Cancel
Reply = Progress | Prepared | Result | Focused | Failed | Abandoned


def encode_image(image: Image, *, preview: bool = False) -> tuple[Result, Any]:
    axes = {name: axis.tobytes() for name, axis in image.axes.items()}
    details = {str(name): str(text) for name, text in image.details.items()}
    header = Result(axes, image.values.dtype.kind == "c", image.quantity, details, preview)
    return header, np.ascontiguousarray(image.values).view(np.uint8).ravel()


def decode_image(header: Result, payload: memoryview) -> Image:
    axes = {name: np.frombuffer(axis) for name, axis in header.axes.items()}
    values = np.frombuffer(payload, np.complex64 if header.is_complex else np.float32)
    return Image(values.reshape([len(axis) for axis in axes.values()]), axes, header.quantity, header.details)
