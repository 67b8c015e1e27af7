"""A Keysight 33522B waveform generator, whose Sync output triggers the digitiser.

Where the manual is silent, the emulator's choice is marked "Assumption".
"""

import math
import re
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from insonify_daq.model.values import Floats
from insonify_sim.acquisition import Drive
from insonify_sim.bench import Bench, Emulator
from insonify_sim.cabling import PulserOutput
from insonify_sim.conditions import Faults
from insonify_sim.emulators.scpi import (
    Call,
    CommandError,
    Handler,
    Interpreter,
    Keyword,
    Kind,
    Number,
    OnOff,
    setting,
)
from insonify_sim.emulators.server import LoopbackServer

_MEMORY = 1_000_000
_LONGEST_DRIVE = 2**17
_BUILT_IN = "EXP_RISE"
_REAL = "+.15E"


def _default_memory() -> dict[str, Floats]:
    return {_BUILT_IN: 1 - np.exp(-np.arange(250) / 50)}  # Assumption: its name, length and time constant


@dataclass
class _Channel:
    """As after `*RST`. Assumption: that also drops uploaded waveforms."""

    function: str = "SIN"
    frequency: float = 1e3
    waveforms: dict[str, Floats] = field(default_factory=_default_memory)
    selected: str = _BUILT_IN
    rate: float = 40e3
    filter: str = "STEP"
    advance: str = "SRAT"
    amplitude: float = 0.1
    unit: str = "VPP"
    offset: float = 0.0
    load: float = 50.0
    on: bool = False
    polarity: str = "NORM"
    burst: bool = False
    burst_mode: str = "TRIG"
    cycles: float = 1.0
    period: float = 0.01
    phase: float = 0.0
    trigger: str = "IMM"
    delay: float = 0.0
    timer: float = 1.0
    sync_mode: str = "NORM"
    sync_polarity: str = "NORM"

    @property
    def divider(self) -> float:
        """The part of the source's voltage that the assumed load would get."""
        return 1 / (1 + 50 / self.load)

    @property
    def free(self) -> int:
        return _MEMORY - sum(-(-len(points) // 128) * 128 for points in self.waveforms.values())

    @property
    def cycle_time(self) -> float:
        return (
            len(self.waveforms[self.selected]) / self.rate if self.function == "ARB" else 1 / self.frequency
        )


class Generator:
    def __init__(self, bench: Bench, wiring: dict[str, Any], faults: Faults) -> None:
        self._bench, self._faults = bench, faults
        self._wired = wiring.get("channel", 1) - 1
        divider = 1.0 if wiring.get("load") == "high" else 0.5
        self._drive_gain = divider * 10 ** (wiring.get("amplifier_gain", 0) / 20)
        self._receive_gain = 10 ** (wiring.get("preamplifier_gain", 0) / 20)
        self._reset()
        self.scpi = Interpreter(self._table(), after_command=self._update)
        self._update()

    def _reset(self, call: Call | None = None) -> None:
        self._channels = _Channel(), _Channel()
        self.sync, self.sync_source, self.byte_order, self.trigger_output = True, "CH1", "NORM", False
        self._shaped: tuple[object, Drive | None] = None, None

    def _table(self) -> dict[str, Handler]:
        def clipped() -> None:
            self.scpi.report(-222, "Data out of range; value clipped to limit")

        per_channel: dict[str, tuple[str, Kind]] = {
            "[SOURce#:]FUNCtion": (
                "function",
                Keyword(
                    "SINusoid", "SQUare", "TRIangle", "RAMP", "PULSe", "PRBS", "NOISe", "ARBitrary", "DC"
                ),
            ),
            "[SOURce#:]FREQuency": ("frequency", Number(1e-6, 30e6, "Hz", clip=clipped)),
            "[SOURce#:]FUNCtion:ARBitrary:SRATe": ("rate", Number(1e-6, 250e6, clip=clipped)),
            "[SOURce#:]FUNCtion:ARBitrary:FILTer": ("filter", Keyword("NORMal", "STEP", "OFF")),
            "[SOURce#:]FUNCtion:ARBitrary:ADVance": ("advance", Keyword("SRATe", "TRIGger")),
            "[SOURce#:]FUNCtion:ARBitrary:PTPeak": ("amplitude", Number(0, math.inf, "V")),
            "[SOURce#:]VOLTage": ("amplitude", Number(0, math.inf, "V")),
            "[SOURce#:]VOLTage:UNIT": ("unit", Keyword("VPP")),  # the other units are not emulated
            "[SOURce#:]VOLTage:OFFSet": ("offset", Number(-10, 10, "V", clip=clipped)),
            "[SOURce#:]BURSt:STATe": ("burst", OnOff()),
            "[SOURce#:]BURSt:MODE": ("burst_mode", Keyword("TRIGgered", "GATed")),
            "[SOURce#:]BURSt:NCYCles": ("cycles", Number(1, 1e8)),
            "[SOURce#:]BURSt:INTernal:PERiod": ("period", Number(1e-6, 8000, "s", clip=clipped)),
            "[SOURce#:]BURSt:PHASe": ("phase", Number(-360, 360)),
            "TRIGger#:SOURce": ("trigger", Keyword("IMMediate", "EXTernal", "TIMer", "BUS")),
            "TRIGger#:DELay": ("delay", Number(0, 1000, "s", clip=clipped)),
            "TRIGger#:TIMer": ("timer", Number(1e-6, 8000, "s", clip=clipped)),
            "OUTPut#": ("on", OnOff()),
            "OUTPut#:POLarity": ("polarity", Keyword("NORMal", "INVerted")),
            "OUTPut#:SYNC:MODE": ("sync_mode", Keyword("NORMal", "CARRier", "MARKer")),
            "OUTPut#:SYNC:POLarity": ("sync_polarity", Keyword("NORMal", "INVerted")),
        }
        shared: dict[str, tuple[str, Kind]] = {
            "OUTPut:SYNC": ("sync", OnOff()),
            "OUTPut:SYNC:SOURce": ("sync_source", Keyword("CH1", "CH2")),
            "OUTPut:TRIGger": ("trigger_output", OnOff()),
            "FORMat:BORDer": ("byte_order", Keyword("NORMal", "SWAPped")),
        }
        channel = self._channel
        table: dict[str, Handler] = {
            "*IDN?": lambda call: "Agilent Technologies,33522B,EMULATED,0.00-0.00-0.00-00-00",
            "*OPT?": lambda call: '"0"',
            "*RST": self._reset,
            "*TRG": self._bus_trigger,
            "TRIGger#": lambda call: self._fire(channel(call)),
            "ABORt": lambda call: None,  # a burst has always ended before the next command is read
            "OUTPut#:LOAD": self._set_load,
            "OUTPut#:LOAD?": lambda call: format(min(channel(call).load, 9.9e37), _REAL),
            "[SOURce#:]FUNCtion:ARBitrary": self._select,
            "[SOURce#:]FUNCtion:ARBitrary?": lambda call: f'"{channel(call).selected}"',
            "[SOURce#:]FUNCtion:ARBitrary:POINts?": lambda call: (
                f"{len(channel(call).waveforms[channel(call).selected]):+d}"
            ),
            "[SOURce#:]DATA:ARBitrary": lambda call: self._load(call, "f4", 1),
            "[SOURce#:]DATA:ARBitrary:DAC": lambda call: self._load(call, "i2", 32767),
            "[SOURce#:]DATA:VOLatile:CLEar": self._clear,
            "[SOURce#:]DATA:VOLatile:CATalog?": lambda call: ",".join(
                f'"{n}"' for n in channel(call).waveforms
            ),
            "[SOURce#:]DATA:VOLatile:FREE?": lambda call: f"{channel(call).free:+d}",
        }
        for header, (name, kind) in per_channel.items():
            table |= setting(header, channel, name, kind)
        for header, (name, kind) in shared.items():
            table |= setting(header, lambda call: self, name, kind)
        return table

    def _channel(self, call: Call) -> _Channel:
        if call.suffix not in (1, 2):
            raise CommandError(-114, "Header suffix out of range")
        return self._channels[call.suffix - 1]

    def _set_load(self, call: Call) -> None:
        channel = self._channel(call)
        before = channel.divider
        channel.load = (
            math.inf if call.text().upper() in ("INF", "INFINITY") else Number(1, 1e4, "ohm").parse(call)
        )
        channel.amplitude *= channel.divider / before
        channel.offset *= channel.divider / before

    def _load(self, call: Call, kind: str, full_scale: int) -> None:
        """Assumption: names ignore case, and the codes for a bad name or bad data are SCPI's general ones."""
        channel, name, data = self._channel(call), call.text().upper(), call.arguments[-1]
        if not re.fullmatch(r"[A-Z]\w{0,11}", name):
            raise CommandError(-224, "Illegal parameter value")
        if name in channel.waveforms:
            raise CommandError(786, "Specified arb waveform already exists")
        if isinstance(data, bytes):
            dtype = np.dtype(("<" if self.byte_order == "SWAP" else ">") + kind)
            if len(data) % dtype.itemsize:
                raise CommandError(-161, "Invalid block data")
            points = np.frombuffer(data, dtype).astype(np.float64)
        else:
            points = np.array([call.number(index) for index in range(1, len(call.arguments))])
        if len(points) < 8 or not (np.abs(points) <= full_scale).all():
            raise CommandError(-222, "Data out of range")
        if len(points) > channel.free:
            raise CommandError(781, "Not enough memory to store new arb waveform")
        channel.waveforms[name] = points / full_scale

    def _select(self, call: Call) -> None:
        if (name := call.text().upper()) not in self._channel(call).waveforms:
            raise CommandError(785, "Specified arb waveform does not exist")
        self._channel(call).selected = name

    def _clear(self, call: Call) -> None:
        self._channel(call).waveforms, self._channel(call).selected = _default_memory(), _BUILT_IN

    def _bus_trigger(self, call: Call) -> None:
        if self._faults.due("dropped-connection"):
            return self.scpi.drop()
        if self._faults.due("stale-reply"):
            self.scpi.send(b"1\n")
        if self._faults.due("reset"):
            self._reset()
        waiting = [channel for channel in self._channels if channel.trigger == "BUS"]
        if not waiting:
            self.scpi.report(-211, "Trigger ignored")  # Assumption
        if not self._faults.due("missed-trigger"):
            for channel in waiting:
                self._fire(channel)
        return None

    def _fire(self, channel: _Channel) -> None:
        """Assumption: Sync follows a burst even while the output relay is open."""
        if channel.burst and channel.burst_mode == "TRIG":
            if channel is self._synced:
                self._bench.cabling.fire()
            end = time.monotonic() + self._bench.delays * (
                channel.delay + channel.cycles * channel.cycle_time
            )
            while (left := end - time.monotonic()) > 1e-4 and not self.scpi.abandoned:
                time.sleep(min(left, 0.02))

    @property
    def _synced(self) -> _Channel | None:
        return self._channels[self.sync_source == "CH2"] if self.sync else None

    def _update(self) -> None:
        for channel in self._channels:
            self._fit(channel)
        synced, rate = self._synced, 0.0
        if synced is not None and not synced.burst:
            rate = 1 / synced.cycle_time
        elif synced is not None and synced.burst_mode == "TRIG":
            rate = {"IMM": 1 / synced.period, "TIM": 1 / synced.timer}.get(synced.trigger, 0.0)
        wired = self._channels[self._wired]
        drive = self._drive(wired) if wired is synced else None
        self._bench.cabling.output = PulserOutput(drive, rate, self._receive_gain)

    def _fit(self, channel: _Channel) -> None:
        """Adjust settings to each other, with an error, as the instrument does."""
        peak = 10 * channel.divider
        amplitude = min(max(channel.amplitude, peak / 5000), 2 * peak)
        if not math.isclose(amplitude, channel.amplitude):
            channel.amplitude = amplitude
            self.scpi.report(-222, "Data out of range; amplitude clipped to limit")
        if abs(channel.offset) > (room := max(peak - amplitude / 2, 0)) + 1e-12:
            channel.offset = math.copysign(room, channel.offset)
            self.scpi.report(-221, "Settings conflict; offset changed due to amplitude")
        if channel.filter == "OFF" and channel.rate > 62.5e6:
            channel.rate = 62.5e6
            self.scpi.report(-221, "Settings conflict; sample rate changed due to filter")

    def _drive(self, channel: _Channel) -> Drive | None:
        """Only counted bursts of a sine or an arbitrary waveform make echoes. The probe passes no offset."""
        if not (channel.on and channel.burst and channel.burst_mode == "TRIG"):
            return None
        if channel.function == "ARB" and channel.advance == "SRAT":
            cycle = channel.waveforms[channel.selected]
        elif channel.function == "SIN":
            cycle = np.sin(2 * np.pi * (np.arange(32) + 0.5) / 32)
        else:
            return None
        if len(cycle) * channel.cycles > _LONGEST_DRIVE:
            return None
        peak = (
            channel.amplitude
            / 2
            / channel.divider
            * self._drive_gain
            * (-1 if channel.polarity == "INV" else 1)
        )
        key = (cycle.tobytes(), peak, channel.cycles, channel.phase, channel.cycle_time)
        if key != self._shaped[0]:
            volts = np.tile(np.roll(cycle, -round(channel.phase / 360 * len(cycle))), round(channel.cycles))
            self._shaped = key, Drive(tuple((peak * volts).tolist()), channel.cycle_time / len(cycle))
        return self._shaped[1]


EMULATOR = Emulator(
    "keysight-33500b",
    lambda bench, wiring, faults: LoopbackServer(Generator(bench, wiring, faults).scpi.serve),
    faults=("stale-reply", "missed-trigger", "dropped-connection", "reset"),
)
