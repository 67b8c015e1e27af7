"""The scope's settings, and how they are written. An illegal value is no error: the nearest is taken."""

import math
import re
from dataclasses import dataclass, field

UNKNOWN_HEADER, BAD_PATH, BAD_NUMBER, BAD_SUFFIX, BAD_KEYWORD = 1, 2, 3, 4, 5
CHANNELS = ("C1", "C2")
_POWERS = {"EX": 18, "PE": 15, "T": 12, "G": 9, "MA": 6, "K": 3, "": 0, "M": -3, "U": -6, "N": -9, "P": -12}
_POWERS |= {"F": -15, "A": -18}
_TIME_BASES = [float(f"{digit}e{power}") for power in range(-9, 4) for digit in (1, 2, 5)][:-2]
_TRIGGER_SOURCES = (*CHANNELS, "EX", "EX10", "LINE")
_KEYWORDS = {
    "CHDR": ("SHORT", "LONG", "OFF"),
    "CORD": ("HI", "LO"),
    "CFMT": ("DEF9,WORD,BIN", "DEF9,BYTE,BIN"),
    "ACAL": ("ON", "OFF"),
    "CPL": ("D1M", "A1M", "D50", "GND"),
    "TRA": ("OFF", "ON"),
    "TRSL": ("POS", "NEG"),
}
UNITS = {"TDIV": "S", "TRDL": "S", "MSIZ": "", "VDIV": "V", "OFST": "V", "TRLV": "V"}
PATHS = {
    **dict.fromkeys(("VDIV", "OFST", "CPL"), CHANNELS),
    **dict.fromkeys(("TRA", "WF", "INSP"), (*CHANNELS, "F1")),
    **dict.fromkeys(("TRLV", "TRSL"), _TRIGGER_SOURCES),
    "DEF": ("F1",),
}


class CommandError(Exception):
    """Its argument is the code that `CMR?` then gives."""


def parse_number(text: str, unit: str) -> float:
    match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d{1,2})?) *([A-Z]*)", text)
    if match is None or len(text) > 40:
        raise CommandError(BAD_NUMBER)
    if (power := _POWERS.get(match[2].removesuffix(unit))) is None:
        raise CommandError(BAD_SUFFIX)
    return float(f"{float(match[1]) * 10.0**power:.12g}")


def _engineering(value: float) -> str:
    power = 3 * math.floor(math.log10(abs(value)) / 3 + 1e-9) if value else 0
    return f"{value / 10.0**power:.9g}E{power:+d}"


@dataclass
class Settings:
    """Assumption: the power-on time base, sensitivity and trigger. They suit no measurement, on purpose."""

    numbers: dict[str, float] = field(
        default_factory=lambda: {"TDIV": 5e-8, "MSIZ": 1e4, "C1:VDIV": 5.0, "C2:VDIV": 5.0}
    )
    words: dict[str, str] = field(default_factory=lambda: {"C1:TRA": "ON"})
    trigger_source: str = "C1"
    limits: dict[str, str] = field(default_factory=lambda: dict.fromkeys(CHANNELS, "OFF"))
    transfer: dict[str, int] = field(default_factory=lambda: dict.fromkeys(("SP", "NP", "FP", "SN"), 0))
    average: tuple[str, int] | None = None
    """The channel that F1 averages, and over how many sweeps."""
    adjusted: bool = False

    def number(self, key: str) -> float:
        return self.numbers.get(key, 0.0)

    def word(self, key: str) -> str:
        return self.words.get(key, _KEYWORDS[key.rpartition(":")[2]][0])

    @property
    def interval(self) -> float:
        points = 10_000 if self.number("MSIZ") == 1e4 else 250_000
        interval = f"{max(10 * self.number('TDIV') / points, 1e-9):.0e}"
        return float(interval.replace("8e", "10e"))

    @property
    def screen_start(self) -> float:
        """Assumption: the delay is that of the screen's centre, in seconds, whatever its sign."""
        return -self.number("TRDL") - 5 * self.number("TDIV")

    def query(self, key: str) -> str:
        header = key.rpartition(":")[2]
        if header in UNITS:
            return f"{self.number(key):.0f}" if header == "MSIZ" else _engineering(self.number(key))
        if header in _KEYWORDS:
            return self.word(key)
        if header == "TRSE":
            return f"EDGE,SR,{self.trigger_source},HT,OFF"
        if header == "BWL" and len(set(self.limits.values())) == 1:
            return self.limits["C1"]
        if header in ("BWL", "WFSU"):
            pairs = self.limits.items() if header == "BWL" else self.transfer.items()
            return ",".join(f"{name},{value}" for name, value in pairs)
        if header == "DEF":
            source, sweeps = self.average or ("C1", 1)
            return f'EQN,"AVG({source})",AVGTYPE,SUMMED,SWEEPS,{sweeps}'
        raise CommandError(UNKNOWN_HEADER)

    def change(self, key: str, text: str) -> None:
        path, _, header = key.rpartition(":")
        parts = [part.strip() for part in text.split(",")]
        pairs = dict(zip(parts[::2], parts[1::2], strict=False))
        if header in UNITS:
            asked = parse_number(text, UNITS[header])
            self.numbers[key] = self._nearest(path, header, asked)
            self.adjusted |= not math.isclose(asked, self.numbers[key])
        elif header in _KEYWORDS:
            _expect(",".join(parts) in _KEYWORDS[header])
            self.words[key] = ",".join(parts)
        elif header == "TRSE":
            _expect(parts[:2] in (["EDGE", "SR"], ["STD", "SR"]) and "".join(parts[2:3]) in _TRIGGER_SOURCES)
            self.trigger_source = parts[2]
        elif header == "BWL":
            _expect(set(pairs) <= set(CHANNELS) and set(pairs.values()) <= {"ON", "OFF"})
            self.limits |= pairs
        elif header == "WFSU":
            _expect(set(pairs) <= set(self.transfer))
            self.transfer |= {name: max(int(parse_number(value, "")), 0) for name, value in pairs.items()}
        elif header == "DEF":
            source = pairs.get("EQN", "").strip("'\"").removeprefix("AVG(").removesuffix(")")
            _expect(source in CHANNELS and pairs.get("AVGTYPE", pairs.get("AVERAGETYPE")) == "SUMMED")
            sweeps = parse_number(pairs.get("SWEEPS", ""), "SWEEP")
            self.average = source, int(min(max(sweeps, 1), 1e6))
        else:  # Assumption: that includes SEQ, since the 422 is not known to have sequences.
            raise CommandError(UNKNOWN_HEADER)

    def _nearest(self, path: str, header: str, value: float) -> float:
        if header in ("TDIV", "MSIZ"):
            return min(_TIME_BASES if header == "TDIV" else (1e4, 5e5), key=lambda legal: abs(legal - value))
        if header == "VDIV":  # Assumption: it is set to three digits.
            return float(f"{min(max(value, 1e-3), 2 if self.word(f'{path}:CPL') == 'D50' else 10):.3g}")
        if header == "TRDL":
            return min(max(value, -1e4 * self.number("TDIV")), 5 * self.number("TDIV"))
        # Assumption: the offset reaches as far as a channel's trigger level does.
        reach = {"EX": 0.5, "EX10": 5.0}.get(path, 5 * self.number(f"{path}:VDIV"))
        return min(max(value, -reach), reach)


def _expect(condition: bool) -> None:
    if not condition:
        raise CommandError(BAD_KEYWORD)
