"""A four-channel Keysight InfiniiVision oscilloscope, with the pulser on its external trigger input.

Where the programmer's guides are silent, the emulator's choice is marked "Assumption".
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Sampling
from insonify_sim.bench import Bench, Emulator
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
    block,
    setting,
)
from insonify_sim.emulators.server import LoopbackServer

# Assumptions, all five.
_HIGHEST_RATE = 2e9
_NOISE_OF_RANGE = 0.004
_NOISE_FLOOR = 100e-6
_TRIGGER_HEIGHT = 3.3
_REAL = "+.8E"

_MOST_POINTS = 62500
_CHANNELS = ("CHANnel1", "CHANnel2", "CHANnel3", "CHANnel4")
_FORMATS = {"BYTE": 0, "WORD": 1, "ASC": 4}
_TYPES = {"NORM": 0, "PEAK": 1, "AVER": 2, "HRES": 3}


@dataclass
class _Channel:
    shown: bool = False
    range: float = 40.0
    offset: float = 0.0
    coupling: str = "DC"
    probe: float = 1.0


@dataclass
class _Settings:
    """Assumption: these are the values after `*RST`, where no guide gives them."""

    mode: str = "MAIN"
    span: float = 1e-3
    position: float = 0.0
    reference: str = "CENT"
    sweep: str = "AUTO"
    trigger: str = "CHAN1"
    level: float = 0.0
    slope: str = "POS"
    type: str = "NORM"
    count: float = 8
    source: str = "CHAN1"
    format: str = "BYTE"
    unsigned: bool = True
    byte_order: str = "MSBF"
    record: str = "NORM"
    points: float = 1000


@dataclass(frozen=True)
class _Record:
    words: NDArray[np.uint16]
    sampling: Sampling
    range: float
    offset: float


def _quietly() -> None:
    """Assumption: a value out of range is clipped with no error."""


class Oscilloscope:
    def __init__(self, bench: Bench, wiring: dict[str, Any], faults: Faults) -> None:
        self._bench, self._faults = bench, faults
        self._wired = f"CHAN{wiring.get('channel', 1)}"
        self._random = np.random.default_rng(0)
        self._reset()
        self.scpi = Interpreter(self._table(), queue_length=30)

    def _reset(self, call: Call | None = None) -> None:
        self._settings = _Settings()
        self._channels = {f"CHAN{number}": _Channel(shown=number == 1) for number in range(1, 5)}
        self._state = "RUN"
        self._awaited: float = math.inf
        self._triggered = False
        self._shots = 0
        """How many shots the acquisition in memory holds."""
        self._echo: tuple[Sampling, NDArray[np.float32]] | None = None
        self._records: dict[str, _Record] = {}

    def _table(self) -> dict[str, Handler]:
        volts, span = Number(8e-3, 40, "V", _REAL, _quietly), Number(20e-9, 500, "s", _REAL, _quietly)
        per_channel: dict[str, tuple[str, Kind]] = {
            ":CHANnel#:DISPlay": ("shown", OnOff()),
            ":CHANnel#:RANGe": ("range", volts),
            ":CHANnel#:OFFSet": ("offset", Number(-50, 50, "V", _REAL, _quietly)),
            ":CHANnel#:COUPling": ("coupling", Keyword("AC", "DC")),
            ":CHANnel#:PROBe": ("probe", Number(0.1, 1000, "", _REAL, _quietly)),
        }
        shared: dict[str, tuple[str, Kind]] = {
            ":TIMebase:MODE": ("mode", Keyword("MAIN", "WINDow", "XY", "ROLL")),
            ":TIMebase:RANGe": ("span", span),
            ":TIMebase:POSition": ("position", Number(-500, 500, "s", _REAL, _quietly)),
            ":TIMebase:REFerence": ("reference", Keyword("CENTer")),
            ":TRIGger:SWEep": ("sweep", Keyword("AUTO", "NORMal")),
            ":TRIGger[:EDGE]:SOURce": ("trigger", Keyword(*_CHANNELS, "EXTernal", "LINE")),
            ":TRIGger[:EDGE]:LEVel": ("level", Number(-8, 8, "V", _REAL, _quietly)),
            ":TRIGger[:EDGE]:SLOPe": ("slope", Keyword("POSitive", "NEGative")),
            ":ACQuire:TYPE": ("type", Keyword("NORMal", "AVERage", "HRESolution", "PEAK")),
            ":ACQuire:COUNt": ("count", Number(2, 65536, "", ".0f", _quietly)),
            ":WAVeform:SOURce": ("source", Keyword(*_CHANNELS)),
            ":WAVeform:FORMat": ("format", Keyword("BYTE", "WORD", "ASCii")),
            ":WAVeform:UNSigned": ("unsigned", OnOff()),
            ":WAVeform:BYTeorder": ("byte_order", Keyword("MSBFirst", "LSBFirst")),
            ":WAVeform:POINts:MODE": ("record", Keyword("NORMal", "RAW", "MAXimum")),
            ":WAVeform:POINts": ("points", Number(100, _MOST_POINTS, "", ".0f", _quietly)),
        }
        table: dict[str, Handler] = {
            "*IDN?": lambda call: "KEYSIGHT TECHNOLOGIES,DSO-X 2024A,EMULATED,00.00.0000000000",
            "*RST": self._reset,
            ":CHANnel#:SCALe": lambda call: setattr(
                self._channel(call), "range", volts.parse(_times(call, 8, "V"))
            ),
            ":CHANnel#:SCALe?": lambda call: volts.show(self._channel(call).range / 8),
            ":TIMebase:SCALe": lambda call: setattr(
                self._settings, "span", span.parse(_times(call, 10, "s"))
            ),
            ":TIMebase:SCALe?": lambda call: span.show(self._settings.span / 10),
            ":ACQuire:SRATe?": lambda call: span.show(min(_HIGHEST_RATE, _MOST_POINTS / self._settings.span)),
            ":RUN": lambda call: self._start("RUN", 1),
            ":SINGle": self._single,
            ":STOP": self._stop,
            ":DIGitize": self._digitise,
            ":TRIGger:FORCe": lambda call: (
                self._capture(1, synchronous=False) if self._state != "STOP" else None
            ),
            ":OPERegister:CONDition?": self._condition,
            ":TER?": self._trigger_event,
            ":WAVeform:PREamble?": lambda call: ",".join(self._preamble()),
            ":WAVeform:XINCrement?": lambda call: self._preamble()[4],
            ":WAVeform:XORigin?": lambda call: self._preamble()[5],
            ":WAVeform:YINCrement?": lambda call: self._preamble()[7],
            ":WAVeform:YORigin?": lambda call: self._preamble()[8],
            ":WAVeform:DATA?": self._data,
        }
        for header, (name, kind) in per_channel.items():
            table |= setting(header, self._channel, name, kind)
        for header, (name, kind) in shared.items():
            table |= setting(header, lambda call: self._settings, name, kind)
        return table

    def _channel(self, call: Call) -> _Channel:
        if not 1 <= call.suffix <= 4:
            raise CommandError(-114, "Header suffix out of range")
        return self._channels[f"CHAN{call.suffix}"]

    def _start(self, state: str, shots: int) -> None:
        self._state, self._awaited = state, self._bench.cabling.triggers() + shots
        if state != "RUN":
            if self._faults.due("missed-trigger"):
                self._awaited = math.inf
            if self._faults.due("dropped-connection"):
                self.scpi.drop()

    def _single(self, call: Call) -> None:
        self._settings.sweep = "NORM"
        self._start("SING", 1)  # one shot, even when it is set to average

    def _stop(self, call: Call) -> None:
        self._look(0)
        self._state = "STOP"

    def _digitise(self, call: Call) -> None:
        """Assumption: on a raw socket, only a new connection ends the wait."""
        if self._settings.mode != "MAIN":
            raise CommandError(-221, "Settings conflict")
        for index in range(len(call.arguments)):
            self._channels[call.keyword(*_CHANNELS, index=index)].shown = True
        shots = round(self._settings.count) if self._settings.type == "AVER" else 1
        self._start("DIG", shots)
        while self._state == "DIG" and not self.scpi.abandoned:
            self._look(0.02, shots)
        self._state = "STOP"

    def _look(self, patience: float, shots: int = 1) -> None:
        """Acquire if the awaited trigger has come."""
        if self._state == "STOP":
            return
        settings, cabling = self._settings, self._bench.cabling
        heard = (
            settings.trigger == "EXT" and 0 <= settings.level < _TRIGGER_HEIGHT and self._awaited < math.inf
        )
        if heard and cabling.wait_for_trigger(int(self._awaited), patience):
            self._capture(shots, synchronous=True)
        elif settings.sweep == "AUTO":
            self._capture(shots, synchronous=False)
        elif not heard and patience and self.scpi.connection is not None:
            self.scpi.connection.ended.wait(patience)

    def _capture(self, shots: int, synchronous: bool) -> None:
        sampling = self._sampling()
        volts = self._bench.signal(sampling)[0] if synchronous else np.zeros(sampling.count, np.float32)
        self._echo = sampling, volts
        self._shots, self._records = shots, {}
        self._triggered |= synchronous
        if self._state == "RUN":
            self._start("RUN", 1)
        else:
            self._state = "STOP"

    def _sampling(self) -> Sampling:
        settings = self._settings
        count = round(min(settings.points, settings.span * _HIGHEST_RATE))
        return Sampling(count / settings.span, count, settings.position - settings.span / 2)

    def _condition(self, call: Call) -> str:
        self._look(0)
        return "+0" if self._state == "STOP" else "+40"

    def _trigger_event(self, call: Call) -> str:
        self._look(0)
        triggered, self._triggered = self._triggered, False
        return f"{triggered:+d}"

    def _record(self) -> _Record:
        """The source's part of the acquisition in memory. It stays until the next trigger, however old it is."""
        source = self._settings.source
        if source not in self._records:
            channel = self._channels[source]
            sampling, echo = self._echo or (self._sampling(), None)
            words = np.zeros(sampling.count, np.uint16)
            if echo is not None:
                noise = math.hypot(_NOISE_OF_RANGE * channel.range, _NOISE_FLOOR) / math.sqrt(self._shots)
                volts = echo * channel.probe * (source == self._wired) + self._random.normal(
                    0, noise, sampling.count
                )
                step = 256 if self._shots == 1 else 16  # 8 bits, and 12 after averaging
                levels = step * np.rint(((volts - channel.offset) / channel.range + 0.5) * 65536 / step)
                words = np.clip(levels, 1, 0xFFFF).astype(np.uint16)
            self._records[source] = _Record(words, sampling, channel.range, channel.offset)
        return self._records[source]

    def _preamble(self) -> list[str]:
        if self._faults.due("reset"):
            self._reset()
        if self._faults.due("stale-reply"):
            self.scpi.send(block(self._encoded(), 8) + b"\n")
        if self._state == "RUN":
            self._look(0)
        settings, record = self._settings, self._record()
        levels = 256 if settings.format == "BYTE" else 65536
        whole = (_FORMATS[settings.format], _TYPES[settings.type], record.sampling.count, 1)
        return [
            *(f"{number:+d}" for number in whole),
            format(1 / record.sampling.frequency, _REAL),
            format(record.sampling.start_time, _REAL),
            "+0",
            *(format(number, _REAL) for number in (record.range / levels, record.offset)),
            f"{levels // 2 * settings.unsigned:+d}",
        ]

    def _data(self, call: Call) -> bytes | None:
        if not self._channels[self._settings.source].shown:
            raise CommandError(-221, "Settings conflict")  # Assumption: the code
        reply = block(self._encoded(), 8)
        if self._faults.due("cut-block"):
            self.scpi.send(reply[: len(reply) // 2])
            return None
        return reply

    def _encoded(self) -> bytes:
        settings, record = self._settings, self._record()
        if settings.format == "ASC":
            volts = (record.words / 65536 - 0.5) * record.range + record.offset
            return ",".join(f"{value: .6e}" for value in volts).encode()
        if settings.format == "BYTE":
            codes = np.maximum(record.words >> 8, record.words > 0).astype(np.uint8)
            return (codes if settings.unsigned else codes ^ 0x80).tobytes()
        words = record.words if settings.unsigned else record.words ^ 0x8000
        return words.astype("<u2" if settings.byte_order == "LSBF" else ">u2").tobytes()


def _times(call: Call, divisions: int, unit: str) -> Call:
    """A setting for one division, as one for the whole screen."""
    return Call((repr(call.number(unit=unit) * divisions),))


EMULATOR = Emulator(
    "keysight-infiniivision",
    lambda bench, wiring, faults: LoopbackServer(Oscilloscope(bench, wiring, faults).scpi.serve),
    faults=("cut-block", "stale-reply", "missed-trigger", "dropped-connection", "reset"),
)
