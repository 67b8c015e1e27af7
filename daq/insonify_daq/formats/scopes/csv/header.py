"""What the lines above a table, or beside it, say: the columns' names and units, and the scope's settings."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import pairwise

from insonify_daq.errors import InputError
from insonify_daq.formats.scopes.csv.cells import cell_at, marks_of, number, quoted
from insonify_daq.formats.scopes.csv.labels import METRES, SECONDS, UNITS, Column, name_and_unit
from insonify_daq.formats.scopes.csv.outline import Outline

_POSITION = re.compile(r"(?<![a-z])([xyz]|pos|positions?|distance)(?![a-z-])")
_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity)|#?n/?a|#[a-z/0]+[!?]", re.IGNORECASE)
_LENGTHS = ("record length", "number of data points", "segmentsize", "memory length", "points")
_INTERVALS = ("sample interval", "sampling interval", "sampling period", "increment", "tinc", "xinc")
_RATES = ("sample rate", "sampling rate", "sampling frequency", "fs")
_STEPS = ("step", "step size", "x step", "scan step", "dx")
_STARTS = ("start", "t0", "xorg")
_KEYS = {
    *_LENGTHS,
    *_INTERVALS,
    *_RATES,
    *_STARTS,
    *_STEPS,
    "segments",
    "horizontal units",
    "vertical units",
    "source",
}
_HERTZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_RATE_UNITS = {p + name: f for p, f in _HERTZ.items() for name in ("hz", "s/s", "sa/s", "sps")}


@dataclass(frozen=True)
class Header:
    columns: tuple[Column, ...]
    """Those that hold numbers."""
    others: tuple[Column, ...]
    """Those that hold text, or have a name and nothing else."""
    positions: tuple[str, ...]
    """A cell for each of `columns` that may state its position."""
    position_unit: str
    step: float | None
    length: int | None
    segments: int
    interval: float | None
    start: float | None
    triggers: tuple[float, ...]
    """Each segment's time after the first."""
    date: float | None


def starts_a_table(cells: list[str]) -> bool:
    """Whether a line is one that only a table of samples has, so that a file cut off below it is ours."""
    name, unit = name_and_unit(cells[0])
    if name.casefold() in _LENGTHS[:2] or (name.casefold(), cell_at(cells, 2)) == ("segments", "SegmentSize"):
        return len(cells) > 1
    return len(cells) > 1 and unit in SECONDS and name.casefold() in ("", "time")


def read_header(outline: Outline, mark: str) -> Header:
    settings = _settings(outline)
    naming, stated = _naming_rows(outline), _position_row(outline)
    every = [_column(index, naming) for index in range(max([outline.width, *map(len, naming)]))]
    lecroy = "segmentsize" in settings
    columns = _with_settings([every[index] for index in outline.columns], outline, settings, lecroy)
    aside = {margin + column for margin in outline.margins for column in range(3)}
    aside |= {index for row in naming for index, cell in enumerate(row) if _key(cell)}
    others = tuple(
        column
        for column in every
        if column.index in outline.texts or (column.name and column.index not in {*outline.columns, *aside})
    )
    labels = [cell for row in (stated, *naming) for cell in row[: outline.columns[0] + 1]]
    units = (unit for cell in labels for unit in re.findall(r"[(\[/_ ](\w+)(?:[)\]]|$)", cell.casefold()))
    rate = _setting(settings, _RATES, _RATE_UNITS, mark)
    length, segments = (_setting(settings, keys, {}, mark) for keys in (_LENGTHS, ("segments",)))
    triggers = [list(filter(None, row)) for row in outline.header if lecroy and re.fullmatch(r"#\d+", row[0])]
    return Header(
        columns,
        others,
        tuple(cell_at(stated, column.index) or column.name for column in columns),
        next((unit for unit in units if unit in METRES), ""),
        _setting(settings, _STEPS, METRES, mark, bare=False),
        int(length) if length else None,
        int(segments) if lecroy and segments else 1,
        _setting(settings, _INTERVALS, SECONDS, mark) or (1 / rate if rate else None),
        _setting(settings, _STARTS, SECONDS, mark),
        tuple(number(row[-1], mark) or 0.0 for row in triggers),
        _date(" ".join(triggers[0][1:-1])) if triggers else None,
    )


def _key(cell: str) -> str:
    name = name_and_unit(cell.partition("=")[0])[0].casefold()
    return name if name in _KEYS else ""


def _settings(outline: Outline) -> dict[str, list[tuple[str, str]]]:
    """Each known setting's values, with the unit in its name."""
    settings: dict[str, list[tuple[str, str]]] = {}
    rows = [*outline.header, *(outline.rows.values() if outline.margins else ())]
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        for column, cell in enumerate(row):
            if outline.margins and column not in outline.margins:
                continue
            label, value = (*re.split(r"\s*[=:]\s*", cell, maxsplit=1), "")[:2]
            if key := _key(label):
                # Rigol puts these two above their values.
                above = key in ("start", "increment") and column > 0
                value = value or (cell_at(below, column) if above else cell_at(row, column + 1))
                if key == "vertical units":
                    value = " ".join([value, *(c for c in row[column + 2 :] if c.casefold() in UNITS)])
                settings.setdefault(key, []).append((value.strip(), name_and_unit(label)[1]))
    return settings


def _setting(
    settings: dict[str, list[tuple[str, str]]],
    keys: tuple[str, ...],
    units: dict[str, float],
    mark: str,
    *,
    bare: bool = True,
) -> float | None:
    """The first that is a number, as in `4e-9`, `4 ns` or Siglent's `CH1:4e-9`. If `bare`, it needs no unit."""
    for text, named in (entry for key in keys for entry in settings.get(key, ())):
        found = re.fullmatch(
            r"(?:[A-Za-z]\w*: *)?([-+\d.,]+(?:[eE][-+]?\d+)?) ?([^\s\d:]*)(?: +\w+:.*)?", text
        )
        if found and (marks := marks_of(found[1])):
            value = number(found[1], mark if mark and mark in marks else marks[0])
            unit = found[2].casefold() or named
            if value is not None and abs(value) < 1e18 and (unit in units or (bare and not unit)):
                return value * units.get(unit, 1.0)
    return None


def _position_row(outline: Outline) -> list[str]:
    """The row, such as `x (mm),0,0.5,1`, that gives each column its place."""
    moving = [
        (index, row)
        for index, row in enumerate(outline.header)
        if _has_positions(row, outline) and len({cell_at(row, column) for column in outline.columns[1:]}) > 1
    ]
    if len(moving) > 1:
        raise InputError(
            f"Lines {moving[0][0] + 1} and {moving[1][0] + 1} both give positions that change, and a table "
            "can hold only one straight line. Keep one line of the scan, and one row of positions."
        )
    return moving[0][1] if moving else []


def _has_positions(row: list[str], outline: Outline) -> bool:
    label = " ".join(row[: outline.columns[0] + 1]).casefold()
    cells = [cell_at(row, column) for column in outline.columns[1:]]
    numbered = len(cells) > 1 and all(marks_of(cell.rstrip("cmuμ ")) for cell in cells)
    return numbered and bool(_POSITION.search(label))


def _naming_rows(outline: Outline) -> list[list[str]]:
    """The rows that name the columns, from the lowest up."""
    first, naming = outline.columns[0], list[list[str]]()
    filled = [(index, row) for index, row in enumerate(outline.header) if any(row)]
    for index, row in reversed(filled[-6:]):
        cells = [cell_at(row, column) for column in outline.columns]
        label = Column(first, *name_and_unit(cells[0]))
        numbers = [cell for cell in cells if marks_of(cell) or _NO_VALUE.fullmatch(cell)]
        if all(cell in ("", "-") for cell in cells) or re.match(r"(?i)sep=|```", row[0]):
            continue
        if _key(cells[0]) not in ("", "source") or cells[0].casefold() in ("labels", "label"):
            break
        if _has_positions(row, outline):
            if not re.search(r"(?i)time|^t\b", cells[0]):
                continue
        elif numbers and not label.is_time and (cells[0] or not _numbering(numbers)):
            if naming or row[0].startswith("# "):
                break
            raise InputError(
                f"Line {index + 1}, column {first + 1} has {quoted(cells[0])}, where a number should be. Mend or "
                "delete that row, or if it is a heading, put a row of column names below it, such as Time (us)."
            )
        elif sum(map(bool, cells)) < min(2, len(cells)) and (naming or label.unit not in SECONDS):
            break
        naming.append(row)
        if any(name_and_unit(cell)[0] for cell in cells) and not _generic(cells[1:]):
            break
    return naming


def _numbering(cells: list[str]) -> bool:
    """Whether numbers rise evenly, as those of columns do and those of samples do not."""
    values = [number(cell, "") or number(cell, ".") or 0.0 for cell in cells]
    steps = [after - before for before, after in pairwise(values)]
    return steps == [1] or (len(steps) > 1 and 0 < max(steps) < 1.1 * min(steps))


def _generic(cells: list[str]) -> bool:
    """Whether names tell no column from another, as `Voltage (V)` under each channel."""
    return len(cells) > 1 and len(set(cells)) == 1


def _column(index: int, naming: list[list[str]]) -> Column:
    parts = [name_and_unit(cell_at(row, index)) for row in naming]
    name = next((name for name, _ in parts if name), "")
    return Column(index, name, next((unit for _, unit in parts if unit), ""))


def _with_settings(
    columns: list[Column], outline: Outline, settings: dict[str, list[tuple[str, str]]], lecroy: bool
) -> tuple[Column, ...]:
    """Fill in the names and units that a scope states apart from its columns."""
    horizontal = settings.get("horizontal units", [("s" if lecroy or outline.margins else "", "")])[0][0]
    times = {margin + 3 for margin in outline.margins}
    if horizontal and len(columns) > 1:
        times |= {column.index for column in columns if column.is_time} or {columns[0].index}
    traces = [column.index for column in columns if column.index not in times and not column.is_time]
    vertical = [
        word.rpartition(":")[2] for text, _ in settings.get("vertical units", ()) for word in text.split()
    ]
    if len(set(vertical)) == 1 or (lecroy and not vertical):
        vertical = (vertical or ["V"])[:1] * len(traces)
    units = dict(zip(traces, vertical, strict=True)) if len(vertical) == len(traces) else {}
    sources = [text for text, _ in settings.get("source", ())]
    names = dict(zip(traces, sources, strict=True)) if len(sources) == len(traces) else {}
    # Where all columns are called alike, a row further up may name the channels.
    for row in outline.header:
        if row[0].casefold() in ("channel data", "source") and not outline.margins:
            names |= {index: cell_at(row, index) for index in traces if cell_at(row, index)}
    return tuple(
        replace(column, name=column.name or "Time", unit=column.unit or horizontal.casefold())
        if column.index in times
        else replace(
            column,
            name=names.get(column.index, column.name),
            unit=column.unit or units.get(column.index, "").casefold(),
        )
        for column in columns
    )


def _date(text: str) -> float | None:
    try:
        return datetime.strptime(text, "%d-%b-%Y %H:%M:%S").replace(tzinfo=UTC).timestamp()
    except ValueError:
        return None
