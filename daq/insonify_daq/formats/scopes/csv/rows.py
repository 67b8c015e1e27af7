"""Reads a table's numbers: a block at a time with NumPy, and cell by cell where a block is not plain."""

import math
import re
from dataclasses import dataclass, field
from itertools import islice, repeat
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.formats.scopes.csv.cells import cell_at, marks_of, number, quoted, split
from insonify_daq.formats.scopes.csv.options import CsvOptions
from insonify_daq.formats.scopes.csv.outline import Outline, is_remark
from insonify_daq.model.values import Floats
from insonify_daq.text import STRAY_BYTES, encoding_of

PARTIAL = "Copy or save it again, or read its whole rows with --read partial=true."
_BLOCK_CHARACTERS = 2**20
_OFF_SCREEN = 1e30
"""Scopes write 9.9e37 for a sample that they do not have."""


@dataclass(frozen=True, eq=False)
class Rows:
    values: Floats
    """Shape (rows, columns of numbers). NaN where a sample is missing and the user allows it."""
    lines: NDArray[np.int32]
    """Each row's line, from 1."""
    notes: list[str]


def decimal_mark(outline: Outline, options: CsvOptions) -> str:
    """The point or the comma, or nothing if the rows seen are all whole numbers."""
    if options.decimal:
        return "." if options.decimal == "point" else ","
    doubtful = None
    for index, row in outline.rows.items():
        for cell in (cell_at(row, column) for column in outline.columns):
            marks = marks_of(cell)
            if len(marks) == 1:
                return marks
            if marks and not doubtful and ("," in cell or ("." in cell and outline.separator != ",")):
                doubtful = index, cell
    if doubtful:
        raise InputError(f"Line {doubtful[0] + 1} has {_two_readings(doubtful[1])}")
    points = any("." in cell_at(row, column) for row in outline.rows.values() for column in outline.columns)
    return "." if points else ""


def _two_readings(cell: str) -> str:
    return (
        f"{quoted(cell)}, which is {number(cell, '.'):g} with --read decimal=point and "
        f"{number(cell, ','):g} with --read decimal=comma. Give one of them."
    )


def read_rows(path: Path, outline: Outline, mark: str, options: CsvOptions) -> Rows:
    """Every row below the header. Raises `InputError`, with the line, for one that cannot be trusted."""
    parser = _Parser(outline, mark, options)
    blocks, count = [], 0
    with path.open("rb") as binary:
        encoding = encoding_of(binary.read(4))
    with path.open(encoding=encoding, errors=STRAY_BYTES) as file:
        line = 1 + sum(1 for _ in islice(file, len(outline.header)))
        while lines := file.readlines(_BLOCK_CHARACTERS):
            if not lines[-1].endswith("\n") and parser.is_cut(lines[-1], line + len(lines) - 1):
                lines.pop()
            blocks.append(parser.plain(lines, line) or parser.careful(lines, line))
            line += len(lines)
            count += len(blocks[-1][1])
            limits.check_frame_size(len(outline.columns), count, 8)
    if count < 2:
        raise InputError("It has fewer than two rows of numbers. Save it again.")
    if parser.footer:
        parser.notes.append(f"The text below the table, from line {parser.footer[0]}, is left out.")
    values, numbers = zip(*blocks, strict=True)
    return Rows(np.concatenate(values), np.concatenate(numbers), parser.notes)


@dataclass
class _Parser:
    outline: Outline
    mark: str
    options: CsvOptions
    notes: list[str] = field(default_factory=list)
    footer: tuple[int, list[str]] | None = None
    """The first of the lines with no number, which are harmless only if no row follows."""

    def plain(self, lines: list[str], first: int) -> tuple[Floats, NDArray[np.int32]] | None:
        """A block that NumPy reads as `careful` would, or None."""
        separator = self.outline.separator or "\0"
        stripped = list(map(str.rstrip, lines, repeat(f"{separator} \n")))
        numbers = np.arange(first, first + len(lines), dtype=np.int32)
        if not all(stripped):
            numbers = numbers[[bool(line) for line in stripped]]
            stripped = list(filter(None, stripped))
        if self.footer or not stripped:
            return None
        if self.mark != ".":
            text = "\n".join(stripped)
            if "." in text or (self.mark == separator):
                return None
            if self.mark:
                stripped = text.replace(",", ".").split("\n")
        spaced = separator == " "
        if not spaced and max(map(str.count, stripped, repeat(separator))) >= self.outline.width:
            return None
        try:
            values = np.loadtxt(
                stripped,
                delimiter=None if spaced else separator,
                usecols=None if spaced else self.outline.columns,
                comments=None,
                quotechar='"',
                ndmin=2,
            )
        except ValueError:
            return None
        whole = values.shape == (len(numbers), len(self.outline.columns))
        return (values, numbers) if whole and np.abs(values).max() < _OFF_SCREEN else None

    def careful(self, lines: list[str], first: int) -> tuple[Floats, NDArray[np.int32]]:
        columns, width = self.outline.columns, self.outline.width
        rows, numbers = [], []
        for line, text in enumerate(lines, first):
            cells = split(text, self.outline.separator)
            if not any(cells) or is_remark(text):
                continue
            row = [number(cell_at(cells, column), self.mark) for column in columns]
            if row[0] is None and not any(map(marks_of, cells)) and len(columns) > 1:
                self.footer = self.footer or (line, cells)
                continue
            if self.footer:
                raise InputError(
                    f"Line {self.footer[0]} has {quoted(next(filter(None, self.footer[1])))} and no number, "
                    "in the middle of the table. Mend or delete that line, and keep one table in a file."
                )
            if any(cells[width:]):
                raise InputError(
                    f"Line {line} has {quoted(next(filter(None, cells[width:])))} after the table's {width} "
                    "columns. Delete it, or if a comma splits a number in two, save the table with semicolons."
                )
            rows.append(
                [
                    value
                    if value is not None and abs(value) < _OFF_SCREEN
                    else self._gap(line, cells, column)
                    for value, column in zip(row, columns, strict=True)
                ]
            )
            numbers.append(line)
        return np.array(rows, np.float64).reshape(-1, len(columns)), np.array(numbers, np.int32)

    def _gap(self, line: int, cells: list[str], column: int) -> float:
        cell = cell_at(cells, column)
        place, marks = f"Line {line}, column {column + 1} has", marks_of(cell)
        if len(marks) == 2 and not self.mark and number(cell, "") is None:
            raise InputError(f"{place} {_two_readings(cell)}")
        if marks and self.mark not in marks:
            raise InputError(
                f"{place} {quoted(cell)}, but the decimal mark is {self.mark!r} by the other rows or by "
                "--read decimal. Write all numbers one way."
            )
        if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", cell):
            raise InputError(f"{place} {quoted(cell)}. Format negative numbers with a minus sign in front.")
        if self.options.missing == "zero":
            return math.nan
        raise InputError(
            f"{place} {quoted(cell)}, where a {'measured value' if marks else 'number'} should be. "
            "Mend it, or read such samples as 0 with --read missing=zero."
        )

    def is_cut(self, text: str, line: int) -> bool:
        """Whether to leave out a last line that has no line end. Editors leave such lines, and so do cuts."""
        cells, column = split(text, self.outline.separator), self.outline.columns[-1]
        if is_remark(text) or not any(character.isdigit() for character in text) or len(cells) > column + 1:
            return False
        cell = cell_at(cells, column)
        others = {_form(cell_at(row, column)) for index, row in self.outline.rows.items() if index + 1 < line}
        usual = others.pop() if len(others) == 1 else ""
        if marks_of(cell) and usual and _form(cell) == usual:
            return False
        if marks_of(cell) and not (usual and usual.startswith(_form(cell))):
            self.notes.append(
                f"Line {line}, the last, has no line end. Check that {quoted(cell)} is not cut off."
            )
            return False
        if not self.options.partial:
            raise InputError(f"It is cut off in line {line}, which ends with {quoted(text[-40:])}. {PARTIAL}")
        self.notes.append(f"Line {line} is cut off, and is left out.")
        return True


def _form(cell: str) -> str:
    """What follows the whole part of a number, with its digits and signs made alike."""
    return re.sub(r"\d", "0", cell.lstrip("+-0123456789")).replace("-", "+")
