"""A Peak NDT MicroPulse 6 with array and conventional channels. Element i of an array is on channel i + 1.

Where the command reference is silent, the emulator's choice is marked "Assumption".
"""

from typing import Any

from insonify_sim.bench import Bench, Emulator, RunningEmulator
from insonify_sim.conditions import FaultKind, Faults

FAULTS: tuple[FaultKind, ...] = ("cut-block", "stale-reply", "dropped-connection", "reset")


def _start(bench: Bench, wiring: dict[str, Any], faults: Faults) -> RunningEmulator:
    from insonify_sim.emulators.micropulse.device import MicroPulse
    from insonify_sim.emulators.micropulse.firing import Sockets
    from insonify_sim.emulators.server import LoopbackServer

    transmit = wiring.get("transmit_channel", 1)
    sockets = Sockets(transmit, wiring.get("receive_channel") or transmit)
    return LoopbackServer(MicroPulse(bench, sockets, faults).serve)


EMULATOR = Emulator("micropulse", _start, FAULTS)
CONVENTIONAL_EMULATOR = Emulator("micropulse-conventional", _start, FAULTS)
