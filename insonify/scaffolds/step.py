"""Silences traces that are far louder than the rest, as from a broken cable or a burst of interference."""

import numpy as np
from pydantic import Field

from insonify import sdk

INSONIFY_API = 1
NAME = "my-plugin"


class Options(sdk.Options):
    excess: sdk.Level = Field(20.0, gt=0, le=200)
    """How far above the median trace's level a trace may be."""


def silence(frame: sdk.Frame, options: Options) -> sdk.Frame:
    signal = frame.volts()  # a copy, of shape (traces, time): real for RF and complex for IQ
    levels = signal.std(axis=1)
    heard = levels[levels > 0]  # while a scan grows, the traces still to come are empty
    if heard.size:
        signal[levels > np.median(heard) * 10 ** (options.excess / 20)] = 0
    return frame.with_signal(signal)


@sdk.hookimpl
def insonify_processing() -> list[sdk.Step]:
    return [sdk.Step(NAME, "Silence traces far louder than the rest", silence, Options)]
