"""The textual header that we write: the scale factors and what SEG-Y has no field for, as `NAME = values`."""

import math
import re
import textwrap
from dataclasses import dataclass, fields
from typing import Any

from insonify_daq.errors import InputError

_TITLE = "ULTRASOUND TRACES WRITTEN BY INSONIFY"
_EXPLANATION = (
    "TIMES AND LENGTHS ARE SCALED, SINCE SEG-Y COUNTS THEM IN WHOLE NUMBERS:",
    "  TRUE TIME IS THE TIME IN THIS FILE DIVIDED BY THE TIME SCALE",
    "  TRUE LENGTH IS THE LENGTH IN THIS FILE DIVIDED BY THE LENGTH SCALE",
    "DEPTH IS MINUS THE ELEVATION. BYTES 189-192: FRAME, 193-196: TRACE IN IT.",
    "BYTES 233-236, 237-240: TILT OF SOURCE, GROUP FROM DOWN, IN 1E-7 DEGREE.",
    "SIGNAL IS SAMPLE * SIGNAL SCALE + SIGNAL OFFSET. VALUES BELOW ARE TRUE, SI.",
)
_CLOSING = ("SEG Y REV1", "END TEXTUAL HEADER")
_LINES, _WIDTH = 40, 80


@dataclass(frozen=True)
class Statement:
    """The defaults are what holds for a file that says nothing."""

    time_scale: float = 1.0
    length_scale: float = 1.0
    data: str = "MEASURED"
    traces: float = 0
    first_sample_time: float = 0.0
    """On the first trace, counted from when the pulse's peak leaves. The trace header has it rounded."""
    pulse_leaves_at: float = 0.0
    """After the trigger."""
    pulse_delay: float = 0.0
    center_frequency: float = 0.0
    bandwidth: float = 0.0
    element_width: float = 0.0
    element_height: float = 0.0
    tilt_towards: str = "X"
    signal_scale: float = 1.0
    signal_offset: float = 0.0
    signal_unit: str = "COUNT"
    sound_speeds: tuple[float, ...] = ()
    interface_depths: tuple[float, ...] = ()

    def text(self) -> str:
        lines = [_TITLE, *_EXPLANATION]
        for field in fields(self):
            value, name = getattr(self, field.name), f"{_label(field.name)} = "
            numbers = value if isinstance(value, tuple) else (value,)
            words = value if isinstance(value, str) else " ".join(_number(number) for number in numbers)
            lines += [
                name + part for part in textwrap.wrap(words, _WIDTH - 4 - len(name), break_on_hyphens=False)
            ]
        blank = _LINES - len(lines) - len(_CLOSING)
        if blank < 0:
            raise InputError(
                f"SEG-Y's textual header has no room for {len(self.sound_speeds)} layers. Write .mfmc."
            )
        lines += [""] * blank + list(_CLOSING)
        return "".join(f"C{number:2} {line}".ljust(_WIDTH) for number, line in enumerate(lines, 1))


def _label(name: str) -> str:
    return name.upper().replace("_", " ")


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0").upper()


def parse_statement(text: str) -> Statement | None:
    """None for a header that we did not write."""
    if _TITLE not in text:
        return None
    lines = [text[start + 4 : start + _WIDTH] for start in range(0, len(text), _WIDTH)]
    values: dict[str, Any] = {}
    for field in fields(Statement):
        label = _label(field.name)
        words = [
            word for line in lines if (found := re.match(f"{label} =(.*)", line)) for word in found[1].split()
        ]
        if isinstance(field.default, str):
            values[field.name] = " ".join(words) or field.default
            continue
        try:
            numbers = tuple(map(float, words))
        except ValueError:
            numbers = (math.nan,)
        several, is_scale = isinstance(field.default, tuple), field.name in ("time_scale", "length_scale")
        if (
            not all(map(math.isfinite, numbers))
            or (len(numbers) > 1 and not several)
            or (is_scale and not (numbers and numbers[0] > 0))
        ):
            raise InputError(f"The line {label} of its textual header is missing or damaged. Mend it.")
        if numbers:
            values[field.name] = numbers if several else numbers[0]
    return Statement(**values)
