"""Simulated samples, echo physics and wire-level instrument emulators."""

from insonify_sim.acquisition import Acquisition, Drive, Echoes, Response, Sample, Shot, TimeAxis
from insonify_sim.bench import Bench, Emulator, RunningEmulator, SampleKind
from insonify_sim.conditions import Conditions, Faults

__all__ = [
    "Acquisition",
    "Bench",
    "Conditions",
    "Drive",
    "Echoes",
    "Emulator",
    "Faults",
    "Response",
    "RunningEmulator",
    "Sample",
    "SampleKind",
    "Shot",
    "TimeAxis",
]
