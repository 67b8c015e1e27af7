"""Steps that the readers of oscilloscopes' binary files share."""

import mmap
import os
from collections.abc import Callable
from pathlib import Path

from insonify_daq.errors import FileError
from insonify_daq.formats.reader import Reader
from insonify_daq.formats.scopes.capture import Capture, ScopeOptions, as_recording
from insonify_daq.model import Recording

Content = bytes | mmap.mmap
_START_BYTES = 512
_MAPPED_FROM = 2**20


def binary_reader(
    name: str, summary: str, starts: Callable[[bytes], object], decode: Callable[[Content], Capture]
) -> Reader:
    """`starts` knows the format by a file's first bytes. `decode` raises `FileError` without naming the file."""

    def recognises(path: Path) -> bool:
        try:
            with path.open("rb") as file:
                return bool(starts(file.read(_START_BYTES)))
        except OSError:
            return False

    def open_file(path: Path, options: ScopeOptions) -> Recording:
        content = _content(path)
        try:
            capture = decode(content)
        except FileError as error:
            raise FileError(f"Cannot read {path}. {error}") from None
        return as_recording(path, name, capture, options)

    return Reader(name, summary, recognises, open_file, ScopeOptions)


def _content(path: Path) -> Content:
    """A large file is mapped, so that a segment costs only its own memory."""
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size < _MAPPED_FROM:
                return file.read()
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def check_time_unit(unit: str) -> None:
    if unit.lower() not in ("", "s", "sec"):
        raise FileError(
            f"Its horizontal unit is {unit[:20]!r}, so it is no trace in time. Save the channel itself."
        )


def signal_unit(unit: str) -> tuple[str, tuple[str, ...]]:
    """The unit of a frame, and a note if that is not the file's."""
    if unit.lower() in ("v", "volt", "volts"):
        return "V", ()
    return "count", (f"Its vertical unit is {unit[:20]!r}, not volts. The values are kept as they are.",)
