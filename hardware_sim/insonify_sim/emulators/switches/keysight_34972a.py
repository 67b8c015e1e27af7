"""A Keysight 34972A switch unit, whose multiplexers' common terminals all go to the digitiser.

Where the command reference is silent, the emulator's choice is marked "Assumption".
"""

import re
import time
from collections import Counter
from collections.abc import Mapping
from typing import Any

from insonify_sim.bench import Bench, Emulator
from insonify_sim.conditions import Faults
from insonify_sim.emulators.scpi import Call, CommandError, Interpreter
from insonify_sim.emulators.server import LoopbackServer

_RF = ("34905A", "34906A")
_RELAYS = {
    "34901A": set(range(1, 21)),
    "34902A": set(range(1, 17)),
    "34908A": set(range(1, 41)),
    **{model: {11, 12, 13, 14, 21, 22, 23, 24} for model in _RF},
}
_SETTLING = 0.01  # Assumption
_LIST = re.compile(r"\(@(\d{3}(?::\d{3})?(?:,\d{3}(?::\d{3})?)*)\)")


class SwitchUnit:
    """By default each wired slot holds a 34901A, or a 34908A if it needs more relays."""

    def __init__(
        self, bench: Bench, wiring: dict[str, Any], faults: Faults, modules: Mapping[int, str] | None = None
    ) -> None:
        self._bench, self._faults = bench, faults
        self._wired = list(wiring.get("channels", ()))
        fitted = {c // 100: "34901A" if c % 100 <= 20 else "34908A" for c in sorted(self._wired)}
        self._modules = fitted if modules is None else modules
        self._closed: set[int] = set()
        self._scanned: set[int] = set()
        self._cycles: Counter[int] = Counter()
        self._settled = 0.0
        self._reset()
        self.scpi = Interpreter(
            {
                "*IDN?": lambda call: "Keysight Technologies,34972A,EMULATED,0.00-0.00-00-00",
                "*RST": self._reset,
                "SYSTem:CTYPe?": self._module,
                "SYSTem:CPON": lambda call: self._reset_slot(self._slot(call)),
                "ROUTe:CLOSe": lambda call: self._close(call, exclusive=False),
                "ROUTe:CLOSe:EXCLusive": lambda call: self._close(call, exclusive=True),
                "ROUTe:OPEN": self._open,
                "ROUTe:CLOSe?": lambda call: ",".join("01"[c in self._closed] for c in self._channels(call)),
                "ROUTe:OPEN?": lambda call: ",".join("10"[c in self._closed] for c in self._channels(call)),
                "ROUTe:DONE?": self._done,
                "ROUTe:SCAN": lambda call: setattr(
                    self, "_scanned", {c // 100 for c in self._channels(call)}
                ),
                "DIAGnostic:RELay:CYCLes?": lambda call: ",".join(
                    f"{self._cycles[c]:+d}" for c in self._channels(call)
                ),
            },
            after_command=self._connect,
        )

    def _reset(self, call: Call | None = None) -> None:
        self._scanned = set()
        for slot in self._modules:
            self._reset_slot(slot)
        self._connect()

    def _reset_slot(self, slot: int) -> None:
        self._closed = {channel for channel in self._closed if channel // 100 != slot}
        if self._modules.get(slot) in _RF:
            self._closed |= {100 * slot + 11, 100 * slot + 21}

    def _slot(self, call: Call) -> int:
        if call.number() not in (100, 200, 300):
            raise CommandError(111, "Channel list: slot number out of range")
        return int(call.number()) // 100

    def _module(self, call: Call) -> str:
        model = self._modules.get(self._slot(call))
        return f"HEWLETT-PACKARD,{model},0,1.0" if model else "HEWLETT-PACKARD,0,0,0"

    def _channels(self, call: Call) -> list[int]:
        if (listed := _LIST.fullmatch(call.text().replace(" ", ""))) is None:
            raise CommandError(309, "Incorrectly formatted channel list")
        channels: list[int] = []
        for item in listed[1].split(","):
            first, last = int(item[:3]), int(item[-3:])
            for end in (first, last):
                if not 1 <= end // 100 <= 3:
                    raise CommandError(111, "Channel list: slot number out of range")
                if end // 100 not in self._modules:
                    raise CommandError(302, "No module was detected in this slot")
                if not self._exists(end):
                    raise CommandError(112, "Channel list: channel number out of range")
            channels += filter(self._exists, range(first, last + 1))
        return channels

    def _exists(self, channel: int) -> bool:
        return channel % 100 in _RELAYS.get(self._modules.get(channel // 100, ""), ())

    def _close(self, call: Call, exclusive: bool) -> None:
        """Assumption: the plain form leaves a multiplexer's other relays closed."""
        channels = self._channels(call)
        if self._scanned & {channel // 100 for channel in channels}:
            raise CommandError(301, "Module currently committed to scan")
        for channel in channels:
            if self._modules[channel // 100] in _RF:
                self._closed = {other for other in self._closed if other // 10 != channel // 10}
            elif exclusive:
                self._reset_slot(channel // 100)
            self._closed.add(channel)
            self._cycles[channel] += 1
        self._settled = time.monotonic() + _SETTLING * self._bench.delays

    def _open(self, call: Call) -> None:
        channels = self._channels(call)
        if any(self._modules[channel // 100] in _RF for channel in channels):
            raise CommandError(303, "Module not able to perform requested operation")
        self._closed -= set(channels)

    def _done(self, call: Call) -> str:
        if (left := self._settled - time.monotonic()) > 0:
            time.sleep(left)
        if self._faults.due("dropped-connection"):
            self.scpi.drop()
        if self._faults.due("stale-reply"):
            self.scpi.send(b"1\n")
        if self._faults.due("reset"):
            self._reset()
        return "1"

    def _connect(self) -> None:
        """Assumption: receivers that are shorted together give no signal."""
        closed = [number for number, channel in enumerate(self._wired) if channel in self._closed]
        self._bench.cabling.receiver = closed[0] if len(closed) == 1 else None


EMULATOR = Emulator(
    "keysight-34972a",
    lambda bench, wiring, faults: LoopbackServer(SwitchUnit(bench, wiring, faults).scpi.serve),
    faults=("stale-reply", "dropped-connection", "reset"),
)
