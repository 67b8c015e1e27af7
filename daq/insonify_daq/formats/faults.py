"""Turns what libraries raise for a damaged file into a `FileError` that names it."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError

import numpy as np

from insonify_daq.errors import FileError, InputError

DAMAGE = (
    *(OSError, EOFError, ValueError, LookupError, RuntimeError, TypeError, OverflowError),
    *(SyntaxError, TokenError, struct.error, zlib.error, zipfile.BadZipFile),
)
"""h5py, segyio, zipfile and NumPy each report a damaged file in several of these ways."""


def damaged(path: Path, error: Exception) -> FileError:
    """For an error that is one of `DAMAGE`."""
    if isinstance(error, PermissionError | BlockingIOError):
        return FileError(f"Cannot read {path}. Close any program that is writing it.")
    # The reason may quote the file, whose control characters must not reach a terminal.
    reason = f"{error!s:.200}".encode("unicode_escape").decode()
    return FileError(f"{path} is cut off or damaged: {reason}. Copy or save it again.")


def closed(path: Path) -> FileError:
    return FileError(f"{path} has been closed. Read its frames before closing it.")


@contextmanager
def blaming(path: Path, format: str) -> Iterator[None]:
    """Blames the file for damage, and for values that are refused. Absurd ones overflow quietly, and then are."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            yield
    except InputError as error:
        raise FileError(f"Cannot read {path} as {format}. {error}") from None
    except DAMAGE as error:
        raise damaged(path, error) from None
