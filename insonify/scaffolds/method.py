"""Delay-and-sum in plain NumPy: each pixel is the sum of the traces at the times when its echo would arrive."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from insonify import sdk

INSONIFY_API = 1
NAME = "my-plugin"


class Options(sdk.Options):
    f_number: float = Field(1.0, ge=0, le=20)
    """Depth over the width of the receiving aperture. Lower is sharper, and slower."""


def prepare(scene: sdk.Scene, options: Options) -> sdk.Migration:
    """Runs once, and turns times into sample numbers. `migrate` then runs on every frame."""
    geometry, points, speed = scene.geometry, scene.points(), scene.speed_at_probe
    # At 16 samples a period, the nearest sample is near enough.
    factor = int(np.ceil(16 * geometry.transmits[0].pulse.center_frequency / geometry.sampling_frequency))
    rate = factor * geometry.sampling_frequency
    arrival, _ = sdk.Wavefronts(geometry.elements, geometry.transmits, sdk.Uniform(speed))(points)
    peak_delay = np.array([[transmit.pulse.peak_delay] for transmit in geometry.transmits])
    outward = np.rint((arrival + peak_delay - geometry.start_time) * rate).astype(np.intp)
    receivers = []
    for element in np.unique(geometry.trace_receiver):
        offset = points - geometry.elements.position[element]
        distance, depth = np.linalg.norm(offset, axis=1), offset @ geometry.elements.direction[element]
        pixels = np.flatnonzero(depth >= 2 * options.f_number * np.sqrt(np.abs(distance**2 - depth**2)))
        back = np.rint(distance[pixels] / speed * rate).astype(np.int32)
        receivers.append((np.flatnonzero(geometry.trace_receiver == element), pixels, back))

    def migrate(frame: sdk.Frame) -> NDArray[np.complex64]:
        signal, image = frame.volts(), np.zeros(len(points), np.complex64)
        for traces, pixels, back in receivers:
            rows = zip(
                upsample(signal[traces], geometry, factor), geometry.trace_transmit[traces], strict=True
            )
            image[pixels] += sum(row.take(outward[n].take(pixels) + back, mode="clip") for row, n in rows)
        return image.reshape(scene.grid.shape)

    return migrate


def upsample(signal: NDArray[Any], geometry: sdk.Geometry, factor: int) -> NDArray[np.complex64]:
    """The analytic signal of RF or IQ traces, with `factor` times as many samples."""
    length = sdk.fast_length(geometry.sample_count + 16)
    if geometry.is_iq:
        spectrum = np.fft.fftshift(np.fft.fft(signal, length), axes=1)
    else:
        spectrum = 2 * np.fft.rfft(signal - signal.mean(axis=1, keepdims=True), length)
    fine = factor * np.fft.ifft(spectrum, factor * length)[:, : factor * geometry.sample_count]
    if geometry.is_iq:  # put the carrier back, on the trigger's clock, and undo the spectrum's shift
        samples = np.arange(fine.shape[1]) / factor
        times = geometry.start_time + samples / geometry.sampling_frequency
        fine *= np.exp(
            2j * np.pi * (geometry.demodulation_frequency * times - length // 2 / length * samples)
        )
    fine[:, [0, -1]] = 0  # times outside the record are clipped to these
    return fine.astype(np.complex64, copy=False)


def objection(scene: sdk.Scene) -> str | None:
    """Why the method does not suit a scene. `insonify plugin check` tries it on all the others."""
    geometry = scene.geometry
    if not isinstance(scene.medium, sdk.Layered) or scene.medium.interfaces:
        return "it needs one sound speed"
    if not geometry.is_iq and geometry.sampling_frequency <= 2 * geometry.transmits[0].pulse.center_frequency:
        return "it needs IQ, or RF sampled at more than twice its frequency"
    return None


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    # With a preference below the built-ins', it is used when it is asked for.
    return [sdk.Method(NAME, "Delay-and-sum in NumPy", prepare, Options, objection, preference=-1)]
