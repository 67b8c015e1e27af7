"""Fades weak echoes, by raising each pixel's magnitude to a power and keeping its phase."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from insonify import sdk

INSONIFY_API = 1
NAME = "my-plugin"


class Options(sdk.Options):
    power: float = Field(1.5, ge=1, le=4)
    """Each level in dB below the brightest pixel is multiplied by this."""


def fade(image: sdk.Image, options: Options) -> sdk.Image:
    magnitude = np.abs(image.values)  # the values are complex or real, of a section or a volume
    relative = magnitude / (magnitude.max() or 1)
    return replace(image, values=image.values * relative ** (options.power - 1))


@sdk.hookimpl
def insonify_processing() -> list[sdk.Filter]:
    return [sdk.Filter(NAME, "Fade weak echoes", fade, Options)]
