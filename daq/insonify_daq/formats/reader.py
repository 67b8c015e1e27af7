"""The contract of a file reader."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator

from insonify_daq.errors import InputError
from insonify_daq.model import Recording
from insonify_daq.options import Length, Options, parse_options


def _check_step(step: float) -> float:
    if step == 0:
        raise InputError("The step cannot be zero. Give the distance between positions, such as 1mm.")
    return step


Step = Annotated[Length, AfterValidator(_check_step)]
"""The type of the option `step`, which --step sets."""


@dataclass(frozen=True)
class Reader:
    """A file reader, as a plugin registers it."""

    name: str
    summary: str
    recognises: Callable[[Path], bool]
    """Decides quickly, by content and not by name, whether a file is of this format."""
    open: Callable[[Path, Any], Recording]
    """Takes the file and the options. Raises `FileError` for a file that is cut off or inconsistent."""
    options: type[Options] = Options
    """What the format leaves unsaid, which the user gives with --read. All must have defaults."""
    example: Callable[[Path], None] | None = None
    """Writes a small file of this format at the path, on which `insonify plugin check` tries it."""

    def read(self, path: Path, /, **options: Any) -> Recording:
        """Open a file with options that are in SI units, or are text with a unit."""
        return self.open(path, parse_options(self.options, options, f"Reading {path}", typed=False))
