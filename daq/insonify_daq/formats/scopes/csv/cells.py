"""Lines as cells, and cells as numbers, in the ways that scopes and spreadsheets write them."""

import csv
import re
import unicodedata

_WHOLE = r"(?:[0-9]+|[1-9][0-9]{0,2}(?:[G '’][0-9]{3})+)"
_NUMBER = rf"[-+]?(?:{_WHOLE}(?:[M][0-9]*)?|[M][0-9]+)(?:[eE][-+]?[0-9]+)?"
"""M stands for the decimal mark, and G for the other mark, which groups thousands."""
_WRITTEN = {mark: re.compile(_NUMBER.replace("M", mark).replace("G", group)) for mark, group in (".,", ",.")}
_GROUPS = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
# A unit in brackets stays with its name.
_SPACES = re.compile(r"\s+(?![\s(\[])")
_LONGEST_NUMBER = 64


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without quotes and padding. An empty separator means that there is one column."""
    if '"' in line and separator:
        try:
            cells = next(csv.reader([line.strip("\n ")], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # a cell of over 100 kB, which will not pass for a number
            cells = [line]
    elif separator == " ":
        cells = _SPACES.split(line.removeprefix("# ").removeprefix("% ").strip())
    else:
        cells = line.split(separator) if separator else [line.strip().strip('"')]
    return [cell.strip() if cell.isascii() else _plain(cell) for cell in cells]


def _plain(cell: str) -> str:
    """Without full-width forms, no-break spaces and typographic signs."""
    if re.search("[²³¹⁰-⁹]", cell):  # 10² must not become 102
        return cell.strip()
    return unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\ufeff", "").strip()


def marks_of(cell: str) -> str:
    """The decimal marks with which a cell is a number: none, one, or both, as for 12 and 1,234."""
    if len(cell) > _LONGEST_NUMBER:
        return ""
    return "".join(mark for mark, written in _WRITTEN.items() if written.fullmatch(cell))


def number(cell: str, mark: str) -> float | None:
    """A cell's value, given the decimal mark. With no mark, a number that depends on it has no value."""
    if not mark:
        marks = marks_of(cell)
        if not marks or (len(marks) == 2 and ("," in cell or "." in cell)):
            return None
        mark = marks[0]
    if len(cell) > _LONGEST_NUMBER or not _WRITTEN[mark].fullmatch(cell):
        return None
    return float(cell.translate(_GROUPS[mark]))


def cell_at(row: list[str], column: int) -> str:
    """Rows may leave out their empty cells at the end."""
    return row[column] if column < len(row) else ""


def quoted(cell: str) -> str:
    """A cell for a message."""
    return repr(cell[:40]) if cell else "an empty cell"
