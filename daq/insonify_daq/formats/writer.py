"""The contract of a writer of other programs' formats."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from insonify_daq.model import Recording


@dataclass(frozen=True)
class Writer:
    name: str
    suffixes: tuple[str, ...]
    write: Callable[[Recording, Path], Sequence[str]]
    """Writes every frame, one at a time, to a path that may have any suffix.

    It returns a sentence for each thing that the format could not hold. Where the result would give a wrong
    image, it raises `InputError` instead, and names a format that would do.
    """
