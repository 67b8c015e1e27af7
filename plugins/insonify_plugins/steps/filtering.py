"""The steps "band-pass" and "decimate". Neither moves an echo in time."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from insonify import sdk
from insonify_plugins.steps.traces import arrived_volts, nyquist_zone

_KEPT = 0.8  # of the band up to the new Nyquist frequency; the filter falls over the rest
_REJECTION = 70.0  # decibels


class BandPassOptions(sdk.Options):
    corners: Annotated[tuple[float, ...], sdk.Unit("Hz", "series")] = Field(
        examples=[["0.02 MHz", "0.03 MHz", "3 MHz", "3.5 MHz"]]
    )
    """Four frequencies. The gain rises from 0 to 1 between the first two, and falls between the last two."""

    @model_validator(mode="after")
    def _check_corners(self) -> Self:
        corners = self.corners
        if len(corners) != 4 or not 0 <= corners[0] < corners[1] <= corners[2] < corners[3]:
            raise sdk.InputError(
                'corners must be four rising frequencies, such as ["0.5 MHz", "1 MHz", "3 MHz", "3.5 MHz"].'
            )
        return self


class DecimateOptions(sdk.Options):
    factor: int = Field(ge=2, le=1000, examples=[2])
    """One sample in so many is kept."""


def band_pass(frame: sdk.Frame, options: BandPassOptions) -> sdk.Frame:
    from scipy import fft

    geometry, rate = frame.geometry, frame.geometry.sampling_frequency
    sdk.signal_band(geometry, (options.corners[0], options.corners[3]))  # refuses a band that was not sampled
    # Padding keeps the end of a trace from wrapping round, and its mean keeps a baseline from ringing.
    length = fft.next_fast_len(2 * geometry.sample_count, real=True)
    padded = np.pad(arrived_volts(frame), ((0, 0), (0, length - geometry.sample_count)), "mean")
    if geometry.is_iq:
        forward, back = fft.fft, fft.ifft
        frequencies = geometry.demodulation_frequency + fft.fftfreq(length, 1 / rate)
    else:
        forward, back, zone = fft.rfft, fft.irfft, nyquist_zone(geometry)
        frequencies = (zone + 1) // 2 * rate + (-1) ** zone * fft.rfftfreq(length, 1 / rate)
    gain = np.interp(frequencies, options.corners, (0, 1, 1, 0)).astype(np.float32)
    filtered = back(forward(padded) * gain, length)
    return frame.with_signal(np.ascontiguousarray(filtered[:, : geometry.sample_count]))


def decimate(frame: sdk.Frame, options: DecimateOptions) -> sdk.Frame:
    from scipy import signal

    geometry, factor = frame.geometry, options.factor
    reach = max(
        abs(pulse.center_frequency - geometry.demodulation_frequency)
        + pulse.center_frequency * (pulse.bandwidth or 0.7) / 2
        for pulse in {transmit.pulse for transmit in geometry.transmits}
    )
    most = min(int(_KEPT * geometry.sampling_frequency / 2 / reach), geometry.sample_count - 1)
    if factor > most:
        remedy = f"Use a factor of at most {most}." if most > 1 else "Remove it."
        raise sdk.InputError(f"decimate by {factor} would leave too few samples for the pulse. {remedy}")
    count, beta = signal.kaiserord(_REJECTION, (1 - _KEPT) / factor)
    taps = signal.firwin(count | 1, (1 + _KEPT) / 2 / factor, window=("kaiser", beta)).astype(np.float32)
    volts = arrived_volts(frame)
    baseline = volts.mean(axis=1, keepdims=True)
    kept = signal.resample_poly(volts - baseline, 1, factor, axis=1, window=taps) + baseline
    rate = geometry.sampling_frequency / factor
    return frame.with_signal(kept, replace(geometry, sampling_frequency=rate, sample_count=kept.shape[1]))


STEPS = (
    sdk.Step("band-pass", "A zero-phase trapezoid filter", band_pass, BandPassOptions),
    sdk.Step("decimate", "Fewer samples, without aliasing", decimate, DecimateOptions),
)
