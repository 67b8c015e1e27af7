"""Delay-and-sum in plain NumPy: each pixel is the sum of the traces at the times when its echo would arrive."""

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
            fine = sdk.analytic_traces(signal[traces], geometry, factor)
            rows = zip(fine, geometry.trace_transmit[traces], strict=True)
            image[pixels] += sum(row.take(outward[n].take(pixels) + back, mode="clip") for row, n in rows)
        return image.reshape(scene.grid.shape)

    return migrate


def objection(scene: sdk.Scene) -> str | None:
    """Why the method does not suit a scene. `insonify plugin check` tries it on all the others."""
    uniform = isinstance(scene.medium, sdk.Layered) and not scene.medium.interfaces
    return None if uniform else "it needs one sound speed"


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    # With a preference below the built-ins', it is used when it is asked for.
    return [sdk.Method(NAME, "Delay-and-sum in NumPy", prepare, Options, objection, preference=-1)]
