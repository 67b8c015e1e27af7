"""Adaptive beamformers on the demo phantom's probe and grid: 11 angles, 128 elements, 255 x 431 pixels."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import echoes
import insonify
from harness import Figure, peak_megabytes, race, timed

GEOMETRY = echoes.plane_waves(
    np.linspace(-16, 16, 11),
    insonify.Elements.linear(128, 0.3e-3, 0.27e-3),
    insonify.Pulse(5.208e6, 0.67),
    sampling_frequency=25e6,
    sample_count=1700,
    start_time=4e-6,
)
GRID = insonify.Grid(np.linspace(-19.05e-3, 19.05e-3, 255), np.linspace(5e-3, 48e-3, 431))
METHODS = {
    "das": ("das", {}),
    "das with coherence": ("das", {"coherence": True}),
    "dmas": ("dmas", {}),
    "minimum-variance": ("minimum-variance", {}),
    "minimum-variance, subarray 0.25": ("minimum-variance", {"subarray": 0.25}),
}


def imaging_noise(name: str) -> partial[insonify.Image]:
    """No method's work depends on what the samples hold."""
    shape = GEOMETRY.trace_count, GEOMETRY.sample_count
    frame = insonify.Frame(np.random.default_rng(0).integers(-999, 999, shape, np.int16), GEOMETRY)
    method, options = METHODS[name]
    return partial(insonify.prepare(method, frame, grid=GRID, f_number=1.75, **options), frame)


def measure() -> Iterator[Figure]:
    times = race(*(timed(imaging_noise(name)) for name in METHODS), rounds=5)
    for name, seconds in zip(METHODS, times, strict=True):
        detail = f"{1 / seconds:.1f} frames a second, {seconds / times[0]:.1f} times das's time"
        yield Figure(f"{name}: ms a frame", seconds * 1e3, detail=detail)
        yield Figure(f"{name}: peak memory, MB", peak_megabytes(__name__, f"imaging_noise({name!r})()"))
