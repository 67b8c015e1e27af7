"""A LeCroy WaveSurfer 422 on VICP."""

from typing import Any

from insonify_sim.bench import Bench, Emulator, RunningEmulator
from insonify_sim.conditions import Faults


def _start(bench: Bench, wiring: dict[str, Any], faults: Faults) -> RunningEmulator:
    from insonify_sim.emulators.digitisers.lecroy.device import WaveSurfer

    return WaveSurfer(bench, faults, wiring.get("channel", 1))


EMULATOR = Emulator(
    "lecroy-xstream", _start, ("cut-block", "stale-reply", "missed-trigger", "dropped-connection", "reset")
)

__all__ = ["EMULATOR"]
