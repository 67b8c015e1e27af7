"""Echoes of point targets in closed form. They share no code with the methods' travel times."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Frame, Geometry, Pulse
from insonify_daq.model.values import Floats

Signal = NDArray[np.complex128]


def travel_times(geometry: Geometry, target: Floats) -> Floats:
    """From each element to the target, through the layers that the geometry states."""
    position, speeds = geometry.elements.position, np.array(geometry.sound_speeds)
    if not geometry.interfaces:
        return np.linalg.norm(position - target, axis=1) / speeds[0]
    bounds = np.clip([-np.inf, *geometry.interfaces, np.inf], position[:, 2:], target[2])
    thickness, offset = np.diff(bounds), np.linalg.norm(position[:, :2] - target[:2], axis=1)
    # Snell's law keeps sin θ / c along a ray, so bisect on that until the ray lands on the target.
    low, high = np.zeros(len(position)), np.full(len(position), (1 - 1e-9) / speeds.max())
    for _ in range(50):
        middle = (low + high) / 2
        angles = np.arcsin(middle[:, None] * speeds)
        short = (thickness * np.tan(angles)).sum(axis=1) < offset
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (thickness / np.cos(angles) / speeds).sum(axis=1)


def echoes(geometry: Geometry, targets: Floats) -> Signal:
    """The analytic traces. Each firing element sends its own wavelet; with none, the targets sound at time 0."""
    legs = [travel_times(geometry, target) for target in targets]
    return sum((_heard(geometry, leg, leg[geometry.trace_receiver]) for leg in legs), np.zeros(1, complex))


def direct_paths(geometry: Geometry) -> tuple[Floats, Floats]:
    """For each trace, where its transmit's first element is, and where its receiver is."""
    position = geometry.elements.position
    source = np.array([each.elements[0] if len(each.elements) else 0 for each in geometry.transmits])
    return position[source[geometry.trace_transmit]], position[geometry.trace_receiver]


def direct_arrivals(geometry: Geometry, delays: Floats | float = 0.0) -> Signal:
    """The analytic traces of the waves that take those paths, each later by its delay."""
    start, end = direct_paths(geometry)
    times = np.linalg.norm(end - start, axis=1) / geometry.sound_speeds[0] + delays
    return _heard(geometry, np.zeros(len(geometry.elements)), times)


def as_frame(analytic: NDArray[Any], geometry: Geometry) -> Frame:
    """As RF or IQ, whichever the geometry states."""
    if not geometry.is_iq:
        return Frame(analytic.real.astype(np.float32), geometry, unit="V")
    carrier = np.exp(2j * np.pi * geometry.demodulation_frequency * geometry.times)
    return Frame((analytic / carrier).astype(np.complex64), geometry, unit="V")


def as_counts(frame: Frame) -> tuple[Frame, Frame]:
    """The frame as an instrument stores it, with a scale and an offset, and that very signal in volts."""
    # A power of two, so that the volts are exact.
    scale = 2.0 ** (np.ceil(np.log2(np.abs(frame.samples).max())) - 14)
    if frame.geometry.is_iq:
        return replace(frame, samples=frame.samples / np.float32(scale), scale=scale), frame
    counts = np.rint(frame.samples / scale).astype(np.int16) + 2048
    stored = replace(frame, samples=counts, scale=scale, offset=-2048 * scale)
    return stored, stored.with_signal(stored.volts())


def _heard(geometry: Geometry, outward: Floats, back: Floats) -> Signal:
    """`outward` is a time for each element, and `back` one for each trace."""
    length = 2 ** math.ceil(math.log2(1.5 * geometry.sample_count))
    highest = 2.5 * max(transmit.pulse.center_frequency for transmit in geometry.transmits)
    step = geometry.sampling_frequency / length
    frequencies = step * np.arange(min(int(highest / step), length))

    def delayed(times: Floats) -> Signal:
        return np.exp(-2j * np.pi * times[:, None] * frequencies)

    pulses = {pulse: _spectrum(pulse, frequencies) * step for pulse in {t.pulse for t in geometry.transmits}}
    sent = np.array(
        [
            pulses[each.pulse]
            * (each.weights @ delayed(each.delays + outward[each.elements]) if len(each.elements) else 1)
            for each in geometry.transmits
        ]
    )
    spectra = sent[geometry.trace_transmit] * delayed(back - geometry.start_time)
    return np.fft.ifft(spectra, length, norm="forward")[:, : geometry.sample_count]


def _spectrum(pulse: Pulse, frequencies: Floats) -> Signal:
    """That of a Gaussian burst whose envelope peaks, near 1, at the pulse's peak delay."""
    width = (pulse.bandwidth or 0.6) * pulse.center_frequency
    size = 0.5 ** ((2 * (frequencies - pulse.center_frequency) / width) ** 2) / width
    return np.asarray(size * np.exp(-2j * np.pi * frequencies * pulse.peak_delay), np.complex128)
