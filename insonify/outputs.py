"""Checks on where a result is to be written, made before any work is done."""

from collections.abc import Sequence
from pathlib import Path

from insonify.exports.tables import check_replaceable
from insonify_daq.errors import FileError


def check_folder(path: Path) -> None:
    if not path.parent.is_dir():
        raise FileError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")


def check_output(path: Path, suffixes: Sequence[str]) -> None:
    """For a figure, a table or a report, whose suffix must be one of these."""
    if path.suffix.lower() not in suffixes:
        raise FileError(f"Cannot tell what to write to {path}. End it in {' or '.join(suffixes)}.")
    check_folder(path)
    check_replaceable(path)
