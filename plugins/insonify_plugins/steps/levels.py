"""The steps "mute", "subtract-background" and "normalise", which keep strong echoes from hiding weak ones."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from insonify import sdk
from insonify_plugins.steps.traces import arrived, arrived_volts, offset_groups


class MuteOptions(sdk.Options):
    before: sdk.Time | None = Field(None, examples=["6 us"])
    """Everything earlier is silenced. Times are from the trigger."""
    after: sdk.Time | None = None
    """Everything later is silenced."""
    taper: sdk.Time | None = Field(None, ge=0)
    """How long the kept part takes to fade in and out. One period of the pulse if left out."""

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.before is None and self.after is None:
            raise sdk.InputError("mute needs a time. Give before, after or both.")
        if self.before is not None and self.after is not None and self.before >= self.after:
            raise sdk.InputError(
                "mute keeps what lies between before and after, so before must be the earlier."
            )
        return self


class BackgroundOptions(sdk.Options):
    statistic: Literal["median", "mean"] = "median"
    """How the traces are combined. The median does not smear a local echo along the scan."""


class NormaliseOptions(sdk.Options):
    by: Literal["peak", "rms"] = "peak"
    """Which level of each trace becomes 1."""


def mute(frame: sdk.Frame, options: MuteOptions) -> sdk.Frame:
    first = -np.inf if options.before is None else options.before
    last = np.inf if options.after is None else options.after
    inside = np.minimum(frame.times - first, last - frame.times)
    if not (inside > 0).any():
        start, end = frame.times[[0, -1]] * 1e6
        raise sdk.InputError(
            f"mute would silence the whole record, {start:.4g} to {end:.4g} us. Check its times."
        )
    taper = 1 / frame.geometry.transmits[0].pulse.center_frequency if options.taper is None else options.taper
    gain = np.sin(np.pi / 2 * np.clip(inside / taper, 0, 1)) ** 2 if taper else inside >= 0
    return frame.with_signal(arrived_volts(frame) * gain.astype(np.float32))


def subtract_background(frame: sdk.Frame, options: BackgroundOptions) -> sdk.Frame:
    groups = offset_groups(frame.geometry)
    if groups is None or np.bincount(groups).min() < 3:
        raise sdk.InputError(
            "subtract-background needs a scan of one transmitter over at least three positions. Remove it."
        )
    volts = arrived_volts(frame)
    parts = volts.view(np.float32)  # of IQ, the real and imaginary parts are taken separately
    for group in np.unique(groups[arrived(frame)]):
        members = (groups == group) & arrived(frame)
        traces = parts[members]
        parts[members] -= np.median(traces, axis=0) if options.statistic == "median" else traces.mean(axis=0)
    return frame.with_signal(volts)


def normalise(frame: sdk.Frame, options: NormaliseOptions) -> sdk.Frame:
    volts = arrived_volts(frame)
    size = np.abs(volts)
    level = size.max(axis=1) if options.by == "peak" else np.sqrt(np.square(size, dtype=float).mean(axis=1))
    volts /= np.where(level > 0, level, 1)[:, None]
    return replace(frame.with_signal(volts), unit="count")


STEPS = (
    sdk.Step("mute", "Silence before or after a time", mute, MuteOptions),
    sdk.Step(
        "subtract-background", "Remove what all positions share", subtract_background, BackgroundOptions
    ),
    sdk.Step("normalise", "Bring every trace to the same level", normalise, NormaliseOptions),
)
