"""An ACS A1580-HF with firmware 1.16, as an owner measured it where that differs from its documents."""

from typing import Any

from insonify_sim.bench import Bench, Emulator, RunningEmulator
from insonify_sim.conditions import Faults


def _start(bench: Bench, wiring: dict[str, Any], faults: Faults) -> RunningEmulator:
    from insonify_sim.emulators.pulsers.acs_a1580.device import A1580

    return A1580(bench, faults)


EMULATOR = Emulator(
    "acs-a1580", _start, ("cut-block", "stale-reply", "missed-trigger", "dropped-connection", "reset")
)

__all__ = ["EMULATOR"]
