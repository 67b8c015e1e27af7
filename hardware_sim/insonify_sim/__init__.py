"""Simulated samples, echo physics and wire-level instrument emulators."""

from insonify_sim.acquisition import Acquisition, Drive, Echoes, Response, Sample, Shot
from insonify_sim.bench import Bench, Emulator, RunningEmulator, SampleKind
from insonify_sim.conditions import Conditions, FaultPlan, Faults

__all__ = [
    "Acquisition",
    "Bench",
    "Conditions",
    "Drive",
    "Echoes",
    "Emulator",
    "FaultPlan",
    "Faults",
    "Response",
    "RunningEmulator",
    "Sample",
    "SampleKind",
    "Shot",
]
