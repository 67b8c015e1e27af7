"""A pulser set by hand. It stands for an operator who has set the front panel as the setup says.

So here alone the setup's settings are the truth, and the pulser runs from the start.
"""

import math
from dataclasses import dataclass
from typing import Any

from insonify_sim.acquisition import Drive
from insonify_sim.bench import Bench, Emulator, RunningEmulator
from insonify_sim.cabling import Cabling, PulserOutput
from insonify_sim.conditions import Faults

_USUAL_VOLTAGE = 100.0
_SPIKE_WIDTH = 1e-9


@dataclass(frozen=True)
class _Running:
    cabling: Cabling
    address: str = ""

    def close(self) -> None:
        self.cabling.output = PulserOutput()


def _start(bench: Bench, table: dict[str, Any], faults: Faults) -> RunningEmulator:
    voltage, width = table.get("voltage") or _USUAL_VOLTAGE, table.get("pulse_width")
    if width is None:
        # Assumption: a spike adds no delay, and drives the probe's centre as hard as half a period would.
        area = voltage / (math.pi * bench.probe.center_frequency)
        voltage, width = area / _SPIKE_WIDTH, _SPIKE_WIDTH
    gain = 10 ** ((table.get("gain") or 0.0) / 20)
    bench.cabling.output = PulserOutput(Drive((voltage,), width), table["repetition_rate"], gain)
    return _Running(bench.cabling)


EMULATOR = Emulator("hand-set", _start)
