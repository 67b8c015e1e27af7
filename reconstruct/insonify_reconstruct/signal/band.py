"""Which frequencies a frame holds, and the filter that keeps them."""

import math

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.model import Geometry
from insonify_daq.model.values import Floats
from insonify_daq.units import format_quantity

_USUAL_BANDWIDTH = 0.7
# The band's ends, in -6 dB widths from the centre. It reaches further down than up, because attenuation and
# summing over an aperture both favour low frequencies.
_BELOW, _ABOVE = 1.1, 0.85
_ROLL_OFF = 0.11


def center_frequency(geometry: Geometry) -> float:
    """The highest centre frequency among the frame's pulses."""
    return max(transmit.pulse.center_frequency for transmit in geometry.transmits)


def sampled_band(geometry: Geometry) -> tuple[float, float]:
    """The frequencies that the samples stand for.

    For RF that is the Nyquist zone that holds the centre frequency, so band-pass sampling is understood.
    """
    half = geometry.sampling_frequency / 2
    if geometry.is_iq:
        return max(geometry.demodulation_frequency - half, 0), geometry.demodulation_frequency + half
    zone = math.floor(center_frequency(geometry) / half)
    return zone * half, (zone + 1) * half


def signal_band(geometry: Geometry, wanted: tuple[float, float] | None = None) -> tuple[float, float]:
    """The band to image with: `wanted`, or else that of the pulses, cut to what the samples hold."""
    if wanted is None:
        pulses = {transmit.pulse for transmit in geometry.transmits}
        spans = [(p.center_frequency, p.bandwidth or _USUAL_BANDWIDTH) for p in pulses]
        below = min(center * max(1 - _BELOW * width, 0.1) for center, width in spans)
        above = max(center * (1 + _ABOVE * width) for center, width in spans)
        wanted = float(f"{below:.3g}"), float(f"{above:.3g}")
    lowest, highest = sampled_band(geometry)
    low, high = max(wanted[0], lowest), min(wanted[1], highest)
    if low >= high:
        a, b, c, d = (format_quantity(frequency, "Hz") for frequency in (*wanted, lowest, highest))
        raise InputError(f"The band {a} to {b} lies outside the {c} to {d} that the samples hold. Change it.")
    return low, high


def band_gain(frequencies: Floats, band: tuple[float, float]) -> Floats:
    """A zero-phase band-pass filter: flat, with cosine edges that reach zero at the band's ends."""
    low, high = band
    inside = np.minimum(frequencies - low, high - frequencies) / (_ROLL_OFF * (high - low))
    return 0.5 - 0.5 * np.cos(np.pi * np.clip(inside, 0, 1))
