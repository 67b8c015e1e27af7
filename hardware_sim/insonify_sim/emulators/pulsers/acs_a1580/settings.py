"""The A1580's settings, as they are after power-on, and the commands that reach them."""

from collections.abc import Callable
from dataclasses import dataclass

from insonify_sim.emulators.scpi import Call, CommandError, Handler, Kind, OnOff, setting, short_form


@dataclass
class Settings:
    sampling_frequency: float = 100e6
    length: float = 114_688
    """Illegal: it cannot be written back."""
    role: str = "MASTer"
    trigger: str = "INTernal"
    interval: float = 1.0
    trigger_delay: float = 15e-6
    """It moves the burst and the record together, so it never shows in an A-scan."""
    enabled: bool = True
    mode: str = "DUAL"
    voltage: float = 20.0
    frequency: float = 5e6
    cycles: float = 1.0
    reverse: bool = False
    damping: bool = False
    gap: float = 5e-9
    damping_gap: float = 10e-9
    impedance: str = "HIGH"
    gain: float = 0.0
    combined_preamplifier: bool = False
    split_preamplifier: bool = False
    time_gain: str = "OFF"
    high_pass: float = 0
    averaging: float = 0
    automatic_pause: bool = True
    pause: float = 10e-6
    random_pause: float = 2e-6

    @property
    def shots(self) -> int:
        return 2 ** int(self.averaging)


@dataclass(frozen=True)
class _Quantity:
    """Assumption: every setting refuses what is out of range or between its steps, as the length does."""

    low: float
    high: float
    default: float
    unit: str = ""
    step: float = 0.0
    reply_unit: float = 1.0
    choices: tuple[float, ...] = ()

    def parse(self, call: Call) -> float:
        named = {"MIN": self.low, "MAX": self.high, "DEF": self.default}.get(call.text().upper()[:3])
        value = float(f"{call.number(unit=self.unit):.12g}") if named is None else named
        on_step = (not self.step or value % self.step == 0) and value in (self.choices or (value,))
        if not (self.low <= value <= self.high and on_step):
            raise CommandError(-224, "Illegal parameter value")
        return value

    def show(self, value: float) -> str:
        return f"{value / self.reply_unit:.10g}"


class _Word:
    """Replies are the long form, in mixed case."""

    def __init__(self, *choices: str) -> None:
        self._long = {short_form(choice): choice for choice in choices}

    def parse(self, call: Call) -> str:
        return self._long[call.keyword(*self._long.values())]

    def show(self, value: str) -> str:
        return value


_RATES = (1e6, 2e6, 5e6, 10e6, 25e6, 50e6, 100e6)
_TRANSMITTER = "[SOURce:]TRANsmitter"
_COMMANDS: dict[str, tuple[str, Kind]] = {
    "[SOURce:]FREQuency": ("sampling_frequency", _Quantity(1e6, 100e6, 100e6, "HZ", choices=_RATES)),
    "[SOURce:]DATA:LENGth": ("length", _Quantity(1024, 36_864, 1024, step=1)),
    "[SOURce:]MODE": ("role", _Word("MASTer", "SLAVe")),
    "[SOURce:]TRIGgering:MODe": ("trigger", _Word("INTernal", "CTP", "ENCoder", "TTL")),
    "[SOURce:]TRIGgering:INTerval": ("interval", _Quantity(100e-6, 10, 10e-3, "S")),
    "[SOURce:]TRIGgering:DELay": ("trigger_delay", _Quantity(0, 2.147483647, 15e-6, "S", reply_unit=1e-9)),
    f"{_TRANSMITTER}:ENABle": ("enabled", OnOff()),
    f"{_TRANSMITTER}:TYPE": ("mode", _Word("SINGle", "DUAL")),
    f"{_TRANSMITTER}:PULSe[:LEVel]": ("voltage", _Quantity(5, 100, 20, "V")),
    f"{_TRANSMITTER}:FREQuency": ("frequency", _Quantity(10e3, 20e6, 5e6, "HZ")),
    f"{_TRANSMITTER}:DURation": ("cycles", _Quantity(0.5, 16, 1, step=0.5)),
    f"{_TRANSMITTER}:REVerse": ("reverse", OnOff()),
    f"{_TRANSMITTER}:DAMP[:ENABle]": ("damping", OnOff()),
    f"{_TRANSMITTER}:GAP": ("gap", _Quantity(0, 500e-9, 5e-9, "S", reply_unit=1e-9)),
    f"{_TRANSMITTER}:DAMP:GAP": ("damping_gap", _Quantity(10e-9, 500e-9, 10e-9, "S", reply_unit=1e-9)),
    f"{_TRANSMITTER}:IMPedance": ("impedance", _Word("HIGH", "200", "1000")),
    "[SOURce:]GAIN[:LEVel]": ("gain", _Quantity(0, 80, 0, "DB")),
    "GAIN:PREamp:COMBined": ("combined_preamplifier", OnOff()),
    "GAIN:PREamp:SPLIT": ("split_preamplifier", OnOff()),
    "GAIN:TGC:MODE": ("time_gain", _Word("OFF")),  # Time gain is not emulated, so it is refused.
    "[SENSe:]FILTer:HPASs:INDex": ("high_pass", _Quantity(0, 3, 0, step=1)),
    "[SENSe:]AVERage:COUNt": ("averaging", _Quantity(0, 8, 0, step=1)),
    "[SENSe:]AVERage:DELay:CONStant:AUTO": ("automatic_pause", OnOff()),
    "[SENSe:]AVERage:DELay:RANDom": ("random_pause", _Quantity(0, 32767e-9, 2e-6, "S")),
}


def setting_commands(current: Callable[[], Settings]) -> dict[str, Handler]:
    pause = _Quantity(0, 2.147483647, 10e-6, "S")

    def set_pause(call: Call) -> None:
        if current().automatic_pause:
            raise CommandError(-221, "Settings conflict")
        current().pause = pause.parse(call)

    def show_pause(call: Call) -> str:
        now = current()
        return pause.show(now.interval / now.shots - 70.75e-6 if now.automatic_pause else now.pause)

    table: dict[str, Handler] = {
        "[SENSe:]AVERage:DELay:CONStant": set_pause,
        "[SENSe:]AVERage:DELay:CONStant?": show_pause,
    }
    for header, (name, kind) in _COMMANDS.items():
        table |= setting(header, lambda call: current(), name, kind)
    return table
