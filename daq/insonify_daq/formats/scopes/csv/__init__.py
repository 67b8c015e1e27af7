"""Text tables, as oscilloscopes and spreadsheets save them: time down the rows, and a column for each trace."""

import math
from pathlib import Path

from insonify_daq.errors import FileError, InputError
from insonify_daq.formats.reader import Reader
from insonify_daq.formats.scopes.capture import as_recording
from insonify_daq.formats.scopes.csv.cells import split
from insonify_daq.formats.scopes.csv.header import starts_a_table
from insonify_daq.formats.scopes.csv.options import CsvOptions
from insonify_daq.formats.scopes.csv.outline import find_outline, read_start
from insonify_daq.formats.scopes.csv.reading import read_capture
from insonify_daq.model import Recording


def _recognises(path: Path) -> bool:
    try:
        lines = read_start(path)
    except OSError:
        return False
    if find_outline(lines):
        return True
    return any(starts_a_table(split(line[:200], separator)) for line in lines[:12] for separator in ",;\t")


def _open(path: Path, options: CsvOptions) -> Recording:
    try:
        capture, options = read_capture(path, options)
    except InputError as error:
        raise FileError(f"{path} cannot be read as a table of traces. {error}") from None
    return as_recording(path, "csv", capture, options)


def _example(path: Path) -> None:
    echo = (math.exp(-(((row - 100) / 12) ** 2)) * math.cos((row - 100) * math.pi / 5) for row in range(200))
    rows = "".join(f"{row * 0.02:.2f},{value:.4f}\n" for row, value in enumerate(echo))
    path.write_text(f"Record Length,200\nTime (us),CH1 (V)\n{rows}", encoding="utf-8")


READER = Reader(
    "csv",
    "Text tables from Keysight, LeCroy, Rigol, Siglent and Tektronix oscilloscopes, and from spreadsheets.",
    _recognises,
    _open,
    CsvOptions,
    _example,
)
