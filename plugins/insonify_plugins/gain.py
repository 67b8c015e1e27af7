"""Gain that grows with time or depth, to make up for attenuation."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from insonify import sdk


class DepthGainOptions(sdk.Options):
    slope: Annotated[float, sdk.Unit("dB/cm")] = Field(examples=["5 dB/cm"])
    """Gain per depth. Tissue of 0.5 dB/cm/MHz needs about 5 dB/cm at 5 MHz, there and back."""
    limit: sdk.Level = Field(60.0, ge=0, le=200)
    """The most gain to apply."""


class TimeGainOptions(sdk.Options):
    slope: Annotated[float, sdk.Unit("dB/us")] = Field(examples=["0.05 dB/us"])
    """Gain per time after `start`."""
    start: sdk.Time = 0.0
    """When the gain begins to grow."""
    limit: sdk.Level = Field(60.0, ge=0, le=200)
    """The most gain to apply."""


def time_gain(frame: sdk.Frame, options: TimeGainOptions) -> sdk.Frame:
    level = np.minimum(options.slope * np.maximum(frame.times - options.start, 0) * 1e6, options.limit)
    return frame.with_signal(frame.volts() * (10 ** (level / 20)).astype(np.float32))


def depth_gain(image: sdk.Image, options: DepthGainOptions) -> sdk.Image:
    if "z" not in image.axes:
        raise sdk.InputError("depth-gain needs an image with a z axis. Remove it.")
    level = np.minimum(options.slope * np.maximum(image.z, 0) * 100, options.limit)
    shape = [-1 if name == "z" else 1 for name in image.axes]
    return replace(image, values=image.values * (10 ** (level / 20)).astype(np.float32).reshape(shape))


@sdk.hookimpl
def insonify_processing() -> list[sdk.Step | sdk.Filter]:
    return [
        sdk.Step("time-gain", "Gain on the traces that grows with time", time_gain, TimeGainOptions),
        sdk.Filter("depth-gain", "Gain on the image that grows with depth", depth_gain, DepthGainOptions),
    ]
