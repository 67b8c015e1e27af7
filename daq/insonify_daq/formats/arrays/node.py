"""What every container is made of: a tree of named things, some of which are arrays of numbers."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST_NODES = 200_000
DEEPEST_NESTING = 32
LONGEST_TEXT = 256

Pick = tuple[int, int] | None
"""An axis and the one index to keep along it, or None for the whole array."""
Children = Mapping[str, Callable[[], "Node"]]
"""What lies directly inside a node, by full name. A child is examined only when it is called."""


@dataclass(frozen=True)
class ArrayEntry:
    """One line of a file's table of contents."""

    name: str
    shape: tuple[int, ...]
    dtype: str
    """A NumPy type's name, or what the entry is in place of numbers, such as "text"."""

    def __str__(self) -> str:
        # Names come from the file, so control characters must not reach a terminal.
        name = self.name if self.name.isprintable() else ascii(self.name)
        return f"{name} ({format_shape(self.shape)} {self.dtype})" if self.shape else f"{name} ({self.dtype})"


@dataclass(frozen=True)
class Node:
    """An array, a struct, a cell, a group, or something that cannot be read."""

    name: str
    kind: str
    """For numbers, the name of their NumPy type."""
    shape: tuple[int, ...] = ()
    read: Callable[[np.dtype[Any], Pick], NDArray[Any]] | None = None
    """Gives a new array of the type asked for, with every axis kept. None unless it holds numbers."""
    children: Callable[[], Children] = dict
    text: Callable[[], str] | None = None
    """Gives a MATLAB text of up to `LONGEST_TEXT` characters. None for anything else."""

    @property
    def entry(self) -> ArrayEntry:
        return ArrayEntry(self.name, self.shape, self.kind)


def format_shape(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) or "1"


def subscripts(shape: tuple[int, ...]) -> Iterator[str]:
    """MATLAB's subscripts for the entries of a cell or struct array, in the order they are stored."""
    if 0 in shape:
        return
    sizes = shape if sum(size > 1 for size in shape) > 1 else (max(shape),)
    for index in product(*(range(1, size + 1) for size in reversed(sizes))):
        yield ",".join(map(str, reversed(index)))
