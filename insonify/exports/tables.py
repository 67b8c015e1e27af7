"""Tables for spreadsheets. Every CSV file that insonify writes comes from `as_csv`."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from insonify_daq.errors import FileError

# Where the decimal mark is a comma, a spreadsheet starts a new cell at a semicolon, even inside our quotes.
_FORMULA_START = re.compile(r"""(^|;)(?=[\s"]*[=+\-@])""")


def as_csv(columns: Sequence[str], rows: Iterable[Sequence[object]], simulated: bool) -> str:
    """The table, with a last column that says whether the data was simulated. None is an empty cell."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(map(_cell, [*columns, "simulated"]))
    table.writerows(map(_cell, [*row, simulated]) for row in rows)
    content = text.getvalue()
    # Without a byte-order mark Excel takes UTF-8 for a Windows code page, and garbles µ and °.
    return content if content.isascii() else f"\ufeff{content}"


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return _FORMULA_START.sub(r"\1'", " ".join(value.split())) if isinstance(value, str) else value


def measurement_csv(values: Mapping[str, Any], simulated: bool) -> str:
    """A row for each point, shot or place on a curve, with the single values repeated on every row."""
    single = {name: value for name, value in values.items() if not isinstance(value, list | Mapping)}
    tables = {name: value for name, value in values.items() if name not in single and name != "warnings"}
    rows = [
        {"table": name} | {f"{name}_{key}" if key in single else key: cell for key, cell in record.items()}
        for name, table in tables.items()
        for record in _records(name, table)
    ] or [{}]
    shared = single | {"warnings": " ".join(values.get("warnings", ()))}
    columns = list(dict.fromkeys(key for row in (*rows, shared) for key in row))
    return as_csv(columns, (list(map((row | shared).get, columns)) for row in rows), simulated)


def _records(name: str, table: Any) -> list[Mapping[str, Any]]:
    if isinstance(table, Mapping):
        return [dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True)]
    return [row if isinstance(row, Mapping) else {name: row} for row in table]


def check_replaceable(path: Path) -> None:
    """Oscilloscopes save CSV too, so only an earlier table of results may be replaced."""
    if path.suffix.lower() != ".csv" or not path.is_file():
        return
    try:
        with path.open("rb") as file:
            header = file.readline(2**16)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}. Choose another name.") from None
    if header and not header.rstrip().endswith(b",simulated"):
        raise FileError(
            f"{path} exists and is not a table of results, so it is left alone. Choose another name."
        )
