"""Tektronix `.isf` files: the scope's waveform preamble as text, then the curve as a binary block.

Point i is `YZERO + YMULT * (code - YOFF)`, at the time `XZERO + XINCR * (i - PT_OFF)`.
"""

import math
import re

import numpy as np

from insonify_daq.errors import FileError
from insonify_daq.formats.scopes.binary import Content, binary_reader, check_time_unit, signal_unit
from insonify_daq.formats.scopes.capture import Capture

_START = re.compile(rb":?WFM(?:P|PRE|O|OUTPRE):[A-Z_]{3,8} ", re.IGNORECASE)
_CURVE = re.compile(rb"[;\n]:?CURVE? ", re.IGNORECASE)
_FIELD = re.compile(r'(?:^|[;:])([A-Z_]+) ("[^"]*"|[^;]*)', re.IGNORECASE)
_PREAMBLE_BYTES = 4096
_KINDS = {"RI": ("i", (1, 2, 4)), "RP": ("u", (1, 2, 4)), "FP": ("f", (4, 8))}


class _Preamble:
    """Its fields, whose names a scope writes in full or shortened."""

    def __init__(self, text: bytes) -> None:
        fields = _FIELD.findall(text.decode("latin-1"))
        self._values = {name.upper(): value.strip().strip('"') for name, value in fields}

    def text(self, name: str, default: str | None = None) -> str:
        shortest = name.find("_") + 2 if "_" in name else 3
        for length in range(len(name), shortest - 1, -1):
            if name[:length] in self._values:
                return self._values[name[:length]]
        if default is None:
            raise _damaged(f"its preamble has no {name}")
        return default

    def number(self, name: str) -> float:
        text = self.text(name)
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise _damaged(f"its {name} is {text[:20]!r}, not a number")
        return value


def _decode(content: Content) -> Capture:
    curve = _CURVE.search(content[:_PREAMBLE_BYTES])
    if curve is None:
        raise _damaged("no curve follows its preamble")
    preamble = _Preamble(content[: curve.start()])
    if not preamble.text("ENCDG").upper().startswith("BIN"):
        raise FileError("Its curve is not binary. Save it from the scope as .isf or .csv.")
    if preamble.text("PT_FMT").upper() != "Y":
        raise FileError(
            "It holds pairs of extremes (envelope or peak detect), not samples. Acquire in sample or average mode."
        )
    check_time_unit(preamble.text("XUNIT", ""))
    sample_type, announced = _sample_type(preamble), preamble.number("NR_PT")
    first, size = _block(content, curve.end())
    if size != announced * sample_type.itemsize:
        raise _damaged(f"{announced:.0f} points of {8 * sample_type.itemsize} bits do not make {size} bytes")
    count, held = size // sample_type.itemsize, (len(content) - first) // sample_type.itemsize
    if held < count:
        raise _damaged(f"it announces {count} points and holds {held or 'none'}")
    unit, notes = signal_unit(preamble.text("YUNIT", ""))
    if (rest := len(content) - first - size) > 2:
        notes += (f"Only its first curve is read. {rest} more bytes follow it.",)
    interval, scale = preamble.number("XINCR"), preamble.number("YMULT")
    channel = preamble.text("WFID", "").partition(",")[0].strip()
    return Capture(
        np.frombuffer(content, sample_type, count, first).reshape(1, 1, count),
        preamble.number("XZERO") - preamble.number("PT_OFF") * interval,
        interval,
        scale,
        preamble.number("YZERO") - preamble.number("YOFF") * scale,
        unit,
        (channel,) if channel else (),
        notes=notes,
    )


def _sample_type(preamble: _Preamble) -> np.dtype[np.generic]:
    width, form = preamble.number("BYT_NR"), preamble.text("BN_FMT").upper()
    kind, widths = _KINDS.get(form, ("", ()))
    order = {"MSB": ">", "LSB": "<"}.get(preamble.text("BYT_OR").upper())
    if width not in widths or order is None:
        raise _damaged("its BYT_NR, BN_FMT and BYT_OR describe no known kind of number")
    return np.dtype(f"{order}{kind}{width:.0f}")


def _block(content: Content, start: int) -> tuple[int, int]:
    """Where the bytes of a block such as `#520000...` start, and how many it announces."""
    if head := re.match(rb"#([1-9])(\d+)", content[start : start + 11]):
        digits = int(head[1])
        if len(head[2]) >= digits:
            return start + 2 + digits, int(head[2][:digits])
    raise _damaged("its curve does not start with its length")


def _damaged(reason: str) -> FileError:
    return FileError(f"The Tektronix waveform is damaged: {reason}. Save or copy it again.")


READER = binary_reader("tektronix-isf", "Tektronix oscilloscope .isf", _START.match, _decode)
