"""Simulated samples, echo physics and wire-level instrument emulators."""

from insonify_sim.acquisition import Acquisition, Drive, Echoes, Response, Sample, Shot, TimeAxis
from insonify_sim.bench import Bench, Emulator, RunningEmulator, SampleKind

__all__ = [
    "Acquisition",
    "Bench",
    "Drive",
    "Echoes",
    "Emulator",
    "Response",
    "RunningEmulator",
    "Sample",
    "SampleKind",
    "Shot",
    "TimeAxis",
]
