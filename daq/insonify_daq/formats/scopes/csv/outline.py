"""Finds the table in the start of a text file: its separator, its first row and its columns of numbers."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from insonify_daq.formats.scopes.csv.cells import cell_at, marks_of, split
from insonify_daq.text import decode_text

START_BYTES = 2**21
"""The header and the first rows must lie within this much of the file."""
SEPARATORS = ("\t", ";", ",", " ", "")
_BINARY = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f]")
_OPEN_LIST = re.compile(r"(^|[=:])\s*\[[\s\[]*($|[-+]?\d[^\]]*$)")
_LAST_ROWS, _FIRST_ROWS = 9, 24


@dataclass(frozen=True)
class Outline:
    """Where the numbers are. Lines and columns count from 0."""

    separator: str
    header: list[list[str]]
    """The cells of every line above the first row."""
    rows: dict[int, list[str]]
    """Some rows by line: the first, and some from further down."""
    columns: tuple[int, ...]
    """Those that hold numbers."""
    texts: tuple[int, ...]
    """Those that hold text."""
    margins: tuple[int, ...]
    """Where a block of three columns starts that holds settings beside the samples."""

    @property
    def width(self) -> int:
        return max((*self.columns, *self.texts)) + 1


def read_start(path: Path) -> list[str]:
    """The whole lines in the start of a file, or none if it is not text."""
    with path.open("rb") as file:
        data = file.read(1024)
        if _BINARY.search(decode_text(data)):
            return []
        data += file.read(START_BYTES - len(data))
    lines = decode_text(data).split("\n")
    return lines[:-1] if len(data) == START_BYTES else lines


def find_outline(lines: list[str], separators: tuple[str, ...] = SEPARATORS) -> Outline | None:
    """The last lines show what a row looks like, since a header may be of any length and hold numbers."""
    filled = (index for index in reversed(range(len(lines))) if lines[index].strip(' \t,;|"\x1a'))
    last = list(islice(filled, _LAST_ROWS))
    declared = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE) if lines else None
    if declared and declared[1] != '"':
        separators = (declared[1], "")
    for separator in separators:
        if columns := _usual_columns([lines[index] for index in last], separator):
            return _outline(lines, separator, columns, last)
    return None


def _usual_columns(lines: list[str], separator: str) -> tuple[int, ...]:
    patterns: Counter[tuple[int, ...]] = Counter()
    for line in lines:
        cells = split(line, separator)
        numbers = tuple(column for column, cell in enumerate(cells) if marks_of(cell))
        words = sum(map(bool, cells)) - len(numbers)
        if separator and len(cells) == 1:
            continue
        if numbers and (not words if separator == " " else len(numbers) > words or _margins(cells)):
            patterns[numbers] += 1
    found = patterns.total()
    return patterns.most_common(1)[0][0] if found >= 2 and 3 * found > len(lines) else ()


def _margins(cells: list[str]) -> list[int]:
    return [
        column
        for column, cell in enumerate(cells)
        if cell.casefold() == "record length"
        and not marks_of(cell_at(cells, column + 2))
        and (marks_of(cell_at(cells, column + 3)) or cell_at(cells, column + 3).casefold() == "source")
    ]


def _outline(lines: list[str], separator: str, usual: tuple[int, ...], last: list[int]) -> Outline | None:
    margins = next(filter(None, (_margins(split(line, separator)) for line in lines[:8])), [])
    aside = {margin + column for margin in margins for column in range(3)}
    leading = next((column for column in usual if column not in aside), None)
    if leading is None:
        return None
    header = []
    for line in lines:
        cells = split(line, separator)
        if marks_of(cell_at(cells, leading)) and not line.startswith("#"):
            break
        if _OPEN_LIST.search(line[:200]):  # the numbers are an array in TOML or JSON
            return None
        header.append(cells)
    first = len(header)
    chosen = {
        *range(first, min(first + _FIRST_ROWS, len(lines))),
        *(index for index in last if index >= first),
    }
    rows = {index: split(lines[index], separator) for index in sorted(chosen)}
    rows = {index: row for index, row in rows.items() if any(row) and not is_remark(lines[index])}
    if not rows:
        return None
    kinds = Counter(
        (column, bool(marks_of(cell)))
        for row in rows.values()
        if marks_of(cell_at(row, leading))
        for column, cell in enumerate(row)
        if cell and column not in aside
    )
    # A stray cell beside the table makes no column: it is refused with its line when the rows are read.
    named = max(map(len, header), default=0)
    used = sorted({c for (c, _), count in kinds.items() if c < named or c in usual or 2 * count > len(rows)})
    columns = tuple(
        column for column in used if column in usual or kinds[column, True] >= kinds[column, False]
    )
    texts = tuple(column for column in used if column not in columns)
    return Outline(separator, header, rows, columns, texts, tuple(margins)) if columns else None


def is_remark(line: str) -> bool:
    """A comment, or the fence around text that was copied from a page. A spreadsheet's #N/A is neither."""
    return line.startswith(("# ", "% ", "```", "\x1a"))
