"""Quantities with units, as setup files and flags write them. Everything inside is SI."""

import math
import re
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any

from insonify_daq import limits
from insonify_daq.errors import InputError

# A registry of our own loads in milliseconds, and gives angles, decibels and sizes a dimension each,
# so that "5 %" is not taken for an angle.
_DEFINITIONS = """
pico- = 1e-12 = p-
nano- = 1e-9 = n-
micro- = 1e-6 = u-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
kilo- = 1e3 = k-
mega- = 1e6 = M-
giga- = 1e9 = G-
tera- = 1e12 = T-
kibi- = 2**10 = Ki-
mebi- = 2**20 = Mi-
gibi- = 2**30 = Gi-
meter = [length] = m = metre
inch = 0.0254 * meter = in
foot = 0.3048 * meter = ft = feet
second = [time] = s = sec
minute = 60 * second = min
hour = 60 * minute = h
day = 24 * hour
hertz = 1 / second = Hz
gram = [mass] = g
volt = [voltage] = V
ohm = [resistance] = _ = Ohm
joule = [energy] = J
radian = [angle] = rad
degree = 0.017453292519943295 * radian = deg
decibel = [level] = dB
neper = 8.685889638065037 * decibel = Np
byte = [size] = B
"""
_SPELLINGS = str.maketrans(
    {"µ": "u", "μ": "u", "°": "deg", "Ω": "ohm", "\u2126": "ohm", "−": "-", "³": "^3", "·": "*", "\xa0": " "}
)
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_UNIT = re.compile(r"[A-Za-z]+(\^\d)?( ?[/*] ?[A-Za-z]+(\^\d)?){0,3}")
_KINDS = {
    "m": ("a length", "0.3 mm"),
    "s": ("a time", "20 us"),
    "Hz": ("a frequency", "2.25 MHz"),
    "m/s": ("a speed", "1540 m/s"),
    "rad": ("an angle", "16 deg"),
    "rad/s": ("a speed of turning", "20 deg/s"),
    "V": ("a voltage", "100 V"),
    "dB": ("a level", "30 dB"),
    "B": ("a size", "2 GB"),
}
_PREFIXES = {-9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}
_USUAL_PREFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "k": 1e3, "M": 1e6, "G": 1e9}
_PREFIXED = ("m", "m/s", "s", "Hz", "V", "B")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(_DEFINITIONS.splitlines())


def describe_unit(unit: str) -> str:
    """What a unit measures, in a word where there is one."""
    return _KINDS[unit][0].split(maxsplit=1)[1] if unit in _KINDS else unit


def parse_quantity(text: str, unit: str) -> float:
    """The value of text such as `"2.25 MHz"`, in `unit`. A bare number is an error."""
    kind, example = _KINDS.get(unit, (f"a quantity in {unit}", f"1 {unit}"))
    remedy = f'Write {kind} such as "{example}".'
    match = _QUANTITY.fullmatch(text.translate(_SPELLINGS)) if len(text) < 100 else None
    if match is None:
        raise InputError(f"{text[:100]!r} is not a number with a unit. {remedy}")
    number, written = match.groups()
    if not written:
        raise InputError(f"{number} needs a unit. {remedy}")
    if re.match(r",\d", written):
        raise InputError(f"{text!r} has a comma in its number, where a point is needed. {remedy}")
    factor = _usual_factor(written, unit) or _factor(written, unit)
    if factor is None:
        raise InputError(f"{text!r} is not {kind}. {remedy}")
    value = float(f"{float(number) * factor:.15g}")
    if not math.isfinite(value):
        raise InputError(f"{text!r} is too large.")
    return value


def _usual_factor(written: str, unit: str) -> float | None:
    """The factor of the commonest spellings, which spares each process half a second of importing pint."""
    if written == unit:
        return 1.0
    if unit in ("rad", "rad/s") and written == unit.replace("rad", "deg"):
        return math.radians(1)
    if unit in _PREFIXED and written[1:] == unit:
        return _USUAL_PREFIXES.get(written[0])
    return None


@cache
def _factor(written: str, unit: str) -> float | None:
    import pint

    if not _UNIT.fullmatch(written):
        return None
    try:
        return float(_registry().Quantity(1.0, written).to(unit).magnitude)
    except (pint.PintError, ValueError):
        return None


def parse_range(text: str, unit: str) -> tuple[float, ...]:
    """The values of `"first:last:step"`, with the last included if a whole number of steps reaches it."""
    parts = text.split(":")
    if len(parts) != 3:
        raise InputError(f'{text!r} is not a range. Write first:last:step, such as "-10mm:10mm:0.1mm".')
    first, last, step = (parse_quantity(part, unit) for part in parts)
    if step == 0:
        raise InputError(f"The step of {text!r} is zero.")
    steps = abs((last - first) / step)
    if steps >= limits.RANGE_POINTS:
        raise InputError(
            f"{text!r} has {steps + 1:.3g} points, and the limit is {limits.RANGE_POINTS}. Use a larger step."
        )
    step = math.copysign(step, last - first)
    return tuple(first + index * step for index in range(math.floor(steps + 1e-6) + 1))


def format_quantity(value: float, unit: str) -> str:
    """An SI value as people write it, such as `2.25 MHz`. `parse_quantity` reads it back."""
    if unit == "rad":
        return f"{math.degrees(value):.5g}°"
    if unit == "rad/s":
        return f"{math.degrees(value):.5g}°/s"
    if unit == "m":
        return f"{value * 1e3:.5g} mm"
    if unit not in ("s", "Hz", "V", "B", "J") or value == 0 or (unit == "s" and abs(value) >= 1):
        return f"{value:.5g} {unit}"
    power = min(max(3 * math.floor(math.log10(abs(value)) / 3 + 1e-9), -9), 12)
    return f"{value / 10**power:.{3 if unit == 'B' else 5}g} {_PREFIXES[power]}{unit}"


def length_unit(largest: float) -> tuple[str, float]:
    """The unit in which people read lengths of up to `largest` metres, and the factor from SI."""
    return ("m", 1.0) if largest >= 10 else ("mm", 1e3)


def format_duration(seconds: float) -> str:
    """Such as `45 s`, `3 min 20 s` or `2 h 5 min`."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def as_date(seconds: float) -> datetime | None:
    """A time since 1970 (UTC). None for zero, which means not known, and for what no calendar holds."""
    try:  # Windows' fromtimestamp refuses dates before 1970, which a scope with a flat battery gives.
        return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds) if seconds else None
    except (OverflowError, ValueError):
        return None
