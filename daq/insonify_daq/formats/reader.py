"""The contract of a file reader."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from insonify_daq.model import Recording


@dataclass(frozen=True)
class Reader:
    """A file reader, as a plugin registers it."""

    name: str
    summary: str
    recognises: Callable[[Path], bool]
    """Decides quickly, by content and not by name, whether a file is of this format."""
    open: Callable[[Path], Recording]
    """Raises `FileError` for a file that is cut off or inconsistent."""
    example: Callable[[Path], None] | None = None
    """Writes a small file of this format at the path, on which `insonify plugin check` tries it."""
