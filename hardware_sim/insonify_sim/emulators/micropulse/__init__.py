"""A Peak NDT MicroPulse 6 with array channels. Element i of the probe is on channel i + 1.

Where the command reference is silent, the emulator's choice is marked "Assumption".
"""

from typing import Any

from insonify_sim.bench import Bench, Emulator, RunningEmulator
from insonify_sim.conditions import Faults


def _start(bench: Bench, wiring: dict[str, Any], faults: Faults) -> RunningEmulator:
    from insonify_sim.emulators.micropulse.device import MicroPulse
    from insonify_sim.emulators.server import LoopbackServer

    return LoopbackServer(MicroPulse(bench).serve)


EMULATOR = Emulator("micropulse", _start)
