"""Checks on where a result is to be written, made before any work is done."""

from pathlib import Path

from insonify_daq.errors import FileError


def check_folder(path: Path) -> None:
    if not path.parent.is_dir():
        raise FileError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
