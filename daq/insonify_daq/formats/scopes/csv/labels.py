"""The name and unit in a column's label, and whether they mean time."""

import re
from dataclasses import dataclass

from insonify_daq.formats.scopes.csv.cells import marks_of

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIXES |= {"milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}


def _spellings(*names: str) -> dict[str, float]:
    return {prefix + name: factor for prefix, factor in _PREFIXES.items() for name in names}


# Units are compared in lower case: no scope counts in megaseconds or megavolts.
SECONDS = _spellings("s", "sec", "secs", "second", "seconds")
VOLTS = _spellings("v", "volt", "volts") | {"kv": 1e3}
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "in": 0.0254, "inch": 0.0254}
UNITS = {*SECONDS, *VOLTS, *METRES, "a", "ma", "ampere", "amp", "hz", "khz", "mhz", "db", "dbv", "sequence"}
_TIME = re.compile(r"(t|x|x-axis|times?|zeit|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間)(?![^\W\d_]).*")
_INDEX = re.compile(r"#|n|i|no\.?|nr\.?|index|sequence|(sample|point)s?( ?(no\.?|number|index|#))?")
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.*?)(?:^in |\s+in\s+|\s*[/_,]\s*|\s+|(?<=ch\d))([^\W\d_]+)", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    index: int
    """In the file, from 0."""
    name: str
    unit: str
    """In lower case, and empty if none is stated."""

    @property
    def is_index(self) -> bool:
        named = _INDEX.fullmatch(self.name.casefold()) or self.unit in ("sequence", "samples")
        return bool(named) and self.unit not in SECONDS and self.unit not in VOLTS

    @property
    def is_time(self) -> bool:
        named = _TIME.fullmatch(self.name.casefold()) and not re.match(r"[tx][\W_]*\d", self.name.casefold())
        return self.unit in SECONDS or (bool(named) and not self.is_index and self.unit not in VOLTS)

    def __str__(self) -> str:
        return f"column {self.index + 1}" + (f" ({self.name[:40]})" if self.name else "")


def name_and_unit(cell: str) -> tuple[str, str]:
    """From `Time (µs)`, `Time [us]`, `t/us`, `time_us`, `in s`, `CH1V` or a unit alone."""
    cell = cell[:200].removeprefix("# ").removeprefix("% ").strip(" =:")
    if len(cell) > 1:
        cell = cell.removeprefix("#")
    if found := _BRACKETED.match(cell):
        return found[1], found[2].casefold().replace(" ", "")
    if cell.casefold() in UNITS:
        return "", cell.casefold()
    found = _SUFFIXED.fullmatch(cell)
    # The A of "Channel A" is no ampere, and the end of "Signal in" no inch.
    if found and found[2].casefold() in UNITS - {"a", "in"} and not marks_of(found[1]):
        return found[1], found[2].casefold()
    return cell, ""
