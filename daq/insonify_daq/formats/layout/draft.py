"""A draft layout for a file of unknown format. Names suggest what is where; every unit and axis is left open."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from insonify_daq.errors import FileError, InputError
from insonify_daq.formats.arrays import ArrayEntry, Container, open_container

OPEN = "?"
_MOST_LINES = 100
_MOST_VALUES = 4
_NUMBER = re.compile(r"(\d+)")
# Each is matched against the last part of a name, in lower case and without underscores.
_LIKELY_NAMES = {
    "sampling_frequency": r"fs(amp\w*)?(m?hz)?|sampl(e|ing)(freq\w*|rate\w*)|sr",
    "start_time": r"t0|tstart|tdelay|starttime|initialtime|timeoffset|\w*timeshift",
    "times": r"t|times?|time(axis|vector)",
    "demodulation_frequency": r"fdemod|(de)?mod(ulation)?freq\w*",
    "center_frequency": r"f[c0](m?hz)?|fcent\w*|cent(er|re|ral)freq\w*|freq(uency)?",
    "pitch": r"(x|el|element|probe)?pitch(mm?)?|(element)?spacing(mm?)?",
    "width": r"(x|el|element)?width(mm?)?|\w*diam(eter)?",
    "angles": r"\w*angles?(deg|rad)?|thetas?|pw[\d]*",
    "x_step": r"xstep|stepx?|dx",
    "y_step": r"ystep|stepy|dy",
    "speed": r"c[0cpl]?|sos|(sound)?speed(ofsound)?|(sound)?vel(ocity)?",
    "thicknesses": r"thick\w*",
}
_LISTS = ("times", "angles", "speed", "thicknesses")


@dataclass(frozen=True)
class Draft:
    container: str
    arrays: list[ArrayEntry]
    text: str
    """The layout, which begins with a list of the arrays as comments. It is printable ASCII."""


@dataclass(frozen=True)
class _Family:
    """Arrays that are alike but for the numbers in their names."""

    members: list[ArrayEntry]

    @property
    def size(self) -> int:
        first = self.members[0]
        return math.prod(first.shape) * len(self.members) if _is_numbers(first) else 0

    @property
    def pattern(self) -> str:
        pieces = zip(*(_NUMBER.split(member.name) for member in self.members), strict=True)
        pattern = "".join(alike[0] if len(set(alike)) == 1 else f"{{{OPEN}}}" for alike in pieces)
        # The braces of a cell serve as those of its placeholders.
        return re.sub(
            r"\{(\{\?\}(?:,\{\?\})*)\}", lambda cell: "{" + re.sub("[{}]", "", cell[1]) + "}", pattern
        )


def draft_layout(path: Path) -> Draft:
    with open_container(path) as file:
        arrays = file.entries()
        alike: dict[tuple[object, ...], list[ArrayEntry]] = {}
        for entry in arrays:
            # Small arrays stay apart, or the scalars c0 and c1 would be shown as one.
            single = math.prod(entry.shape) <= _MOST_VALUES and not re.search(r"[_({]\d", entry.name)
            key = entry.name if single else tuple(_NUMBER.split(entry.name)[::2])
            alike.setdefault((key, entry.shape, entry.dtype), []).append(entry)
        families = [_Family(members) for members in alike.values()]
        lines = [*_heading(file, families), "", *_tables(file, families)]
    return Draft(file.kind, arrays, "\n".join(lines) + "\n")


def still_open(tables: dict[str, Any]) -> list[str]:
    """The keys of a layout that have a question mark of the draft left in them."""

    def is_open(value: Any) -> bool:
        if isinstance(value, list):
            return OPEN in value
        return isinstance(value, str) and (value == OPEN or bool(re.search(r"[{,]\?[,}]", value)))

    keys = []
    for title, table in tables.items():
        for key, value in table.items() if isinstance(table, dict) else ():
            if is_open(value):
                keys.append(f"{title}.{key}")
            elif isinstance(value, dict) and is_open(value.get("unit")):
                keys.append(f"the unit of {title}.{key}")
    return keys


def refuse_unfilled(tables: dict[str, Any], where: str) -> None:
    if keys := still_open(tables):
        listing = "".join(f"\n  {_escaped(key)}" for key in keys[:40])
        raise InputError(
            f"{where} is still a draft. Replace each {OPEN}, or remove its line if it does not apply:{listing}"
        )


def _is_numbers(entry: ArrayEntry) -> bool:
    return bool(re.fullmatch(r"(u?int|float|complex)\d+", entry.dtype))


def _escaped(text: str) -> str:
    """As inside a TOML string. A name then cannot end a line or a string, or steer a terminal."""

    def escape(found: re.Match[str]) -> str:
        code = 0xFFFD if 0xD800 <= ord(found[0]) <= 0xDFFF else ord(found[0])
        return f"\\u{code:04X}" if code < 0x10000 else f"\\U{code:08X}"

    return re.sub(r"[^ -~]", escape, text.replace("\\", "\\\\").replace('"', '\\"'))


def _values(file: Container, entry: ArrayEntry) -> str:
    if not _is_numbers(entry) or math.prod(entry.shape) > _MOST_VALUES:
        return ""
    try:
        return ", ".join(f"{value:.6g}" for value in np.ravel(file.values(entry.name, allow_nan=True)))
    except FileError:  # it is complex, infinite or never written, and is listed all the same
        return ""


def _describe(file: Container, family: _Family) -> str:
    first, more = family.members[0], len(family.members) - 1
    if not more and (values := _values(file, first)):
        return f"= {values}"
    return f"{' x '.join(map(str, first.shape))} {first.dtype}".strip() + f", and {more} more like it" * (
        more > 0
    )


def _heading(file: Container, families: list[_Family]) -> Iterator[str]:
    yield f"# A draft layout for {_escaped(file.path.name)} ({file.kind}), which holds:"
    largest = sorted(families, key=lambda family: -family.size)[:_MOST_LINES]
    shown = [family for family in families if any(family is other for other in largest)]
    names = [_escaped(family.members[0].name) for family in shown]
    width = min(max(map(len, names), default=0), 44)
    for name, family in zip(names, shown, strict=True):
        yield f"#   {name:<{width}}  {_describe(file, family)}"
    if len(shown) != len(families) or not shown:
        yield f"#   and {len(families) - len(shown)} smaller ones" if shown else "#   nothing"
    yield "#"
    yield f"# Replace each {OPEN}. Arrays are suggested by their names and sizes alone, so check each of them."
    yield '# A value is written out, as "0.3 mm", or taken from the file, as { from = "NAME", unit = "mm" }.'
    yield "# docs/formats/layouts.md describes every key."


def _tables(file: Container, families: list[_Family]) -> Iterator[str]:
    found = {key: _likely(key, families) for key in _LIKELY_NAMES}

    def line(key: str, hint: str, *, needed: bool = True) -> str:
        value, remarks = f'"{OPEN}"', [hint]
        if entries := found.get(key):
            value = f'{{ from = "{_escaped(entries[0].name)}", unit = "{OPEN}" }}'
            remarks = [f"holds {values}" if (values := _values(file, entries[0])) else "", hint]
            remarks += [f"or {_escaped(other.name)}" for other in entries[1:3]]
        return f"{'' if needed else '# '}{key} = {value}  # {'; '.join(filter(None, remarks))}"

    candidates = sorted((family for family in families if family.size > 1), key=lambda family: -family.size)
    yield "# simulated = true  # if the data is not measured"
    yield "\n[samples]"
    yield from _samples(file, candidates)
    timed = bool(found["times"]) and not found["sampling_frequency"]
    yield line("sampling_frequency", 'such as "40 MHz"', needed=not timed)
    if found["start_time"] and not timed:
        yield "# If the file states how long before time zero the record starts, add negate = true after the unit."
    yield line("start_time", 'the time of the first sample, such as "0 us"', needed=not timed)
    if found["times"]:
        yield line("times", "in place of the two above", needed=timed)
    is_complex = bool(candidates) and candidates[0].members[0].dtype.startswith("complex")
    yield line("demodulation_frequency", "only for IQ", needed=is_complex)
    scanned = bool(found["x_step"]) and not found["pitch"]
    yield "\n[probe]"
    yield line("kind", '"linear", "ring", "positions", or "single" for one transducer that is moved')
    yield line("center_frequency", 'such as "5 MHz"')
    yield line("pitch", 'only for "linear"', needed=not scanned)
    yield line(
        "width", "of one element, which sets how wide its beam is", needed=scanned or bool(found["width"])
    )
    yield line("delay", "how long after its travel time an echo peaks", needed=False)
    yield f"\n{'# ' * scanned}[sequence]  # only for an array"
    yield line("kind", '"plane-waves", "full-matrix", "half-matrix", "pairs" or "delays"', needed=not scanned)
    steered = bool(found["angles"]) and not scanned
    yield line("angles", 'only for plane waves, such as ["-5 deg", "5 deg"]', needed=steered)
    yield line(
        "time_zero", 'only for plane waves: "first-firing", "origin" or "array-center"', needed=steered
    )
    yield f"\n{'# ' * (not scanned)}[scan]  # only for a single transducer"
    yield line("x_step", "between traces", needed=scanned)
    yield line("y_step", "only for a raster", needed=scanned and bool(found["y_step"]))
    yield "\n[medium]"
    yield line("speed", 'such as "1540 m/s", or a list with one for each layer')
    layered = any(math.prod(entry.shape) > 1 for entry in found["speed"][:1])
    yield line("thicknesses", "only for layers", needed=layered)


def _samples(file: Container, candidates: list[_Family]) -> Iterator[str]:
    sizes: list[int] = []
    if not candidates:
        yield f'from = "{OPEN}"  # the file has no array of numbers'
    else:
        best = candidates[0]
        sizes = [size for size in best.members[0].shape if size > 1]
        if best.members[1:]:
            yield f"# In from, each {OPEN} in braces is an axis that numbers the arrays, such as {{transmit}}."
        others = [
            f"; or {_escaped(other.pattern)}" for other in candidates[1:3] if other.size * 50 > best.size
        ]
        yield f'from = "{_escaped(best.pattern)}"  # the largest: {_describe(file, best)}{"".join(others)}'
    yield '# Axes are "time", "receiver", "transmit", "frame", "trace" (all pairs), and "x" and "y" of a scan.'
    marks = ", ".join([f'"{OPEN}"'] * max(len(sizes), 1))
    yield f"axes = [{marks}]" + f"  # of the lengths {', '.join(map(str, sizes))}" * bool(sizes)


def _likely(key: str, families: list[_Family]) -> list[ArrayEntry]:
    """The arrays whose name and shape suit `key`, with the least nested first."""

    def suits(entry: ArrayEntry) -> bool:
        word = re.split(r"[./@]", entry.name)[-1].lower().replace("_", "")
        size = math.prod(entry.shape)
        fits = size == max(entry.shape, default=1) if key in _LISTS else size == 1
        return fits and (size > 1 or key != "times") and bool(re.fullmatch(_LIKELY_NAMES[key], word))

    entries = [family.members[0] for family in families if family.size and suits(family.members[0])]
    return sorted(entries, key=lambda entry: len(re.findall(r"[./@]", entry.name)))
