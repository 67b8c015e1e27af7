"""UFF's objects in HDF5: a group for each, a dataset for each field, and numbered groups for a list."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.formats.arrays import Container, Node
from insonify_daq.model.values import Floats


class Stored:
    """An object being read. Its members are listed once, which matters for a sequence of hundreds."""

    def __init__(self, file: Container, node: Node) -> None:
        if node.kind != "group":
            raise InputError(f"{node.entry} should be a UFF object.")
        self._file, self.name = file, node.name
        self._members = {
            name[len(node.name) :].removeprefix("/"): member for name, member in file.children(node).items()
        }

    def __contains__(self, field: str) -> bool:
        return field in self._members

    def node(self, field: str) -> Node:
        if field not in self:
            raise InputError(f"{self.name!r} has no {field}. Save it again with that field set.")
        return self._file.examine(self._members[field])

    def object(self, field: str) -> "Stored":
        return Stored(self._file, self.node(field))

    def items(self, count: int) -> Iterator["Stored"]:
        """The `count` objects of a list. One alone may be stored as a list, or in the list's place."""
        numbered = sorted(
            (int(found[1]), field)
            for field in self._members
            if (found := re.fullmatch(r".*_(\d{4,9})", field))
        )
        if max(len(numbered), 1) != count:
            raise InputError(f"{self.name!r} lists {max(len(numbered), 1)}, but the data has {count} waves.")
        if [number for number, _ in numbered] != list(range(1, len(numbered) + 1)):
            raise InputError(f"The waves in {self.name!r} are not numbered from 1 to {count}.")
        return (self.object(field) for _, field in numbered) if numbered else iter([self])

    def values(self, field: str, *, finite: bool = True) -> Floats:
        node = self.node(field)
        if math.prod(node.shape) > limits.RANGE_POINTS or node.kind.startswith("complex"):
            raise InputError(f"{node.entry} should be at most {limits.RANGE_POINTS} real numbers.")
        values = self._file.read(node, np.float64)
        if finite and not np.isfinite(values).all():
            raise InputError(f"{node.entry} holds NaN or infinity.")
        return values

    def number(self, field: str, default: float | None = None, *, finite: bool = True) -> float:
        if default is not None and field not in self:
            return default
        values = self.values(field, finite=finite)
        if values.size != 1:
            raise InputError(f"{self.node(field).entry} should be one number.")
        return float(values.item())


def put_object(parent: Any, name: str, kind: str, count: int = 1, **numbers: ArrayLike) -> Any:
    """A new group for an object with these fields, or for a list of `count` objects."""
    group = label(parent.create_group(name), name, f"uff.{kind}", array=count > 1, size=[1, count])
    for field, value in numbers.items():
        put_numbers(group, field, value)
    return group


def put_numbers(parent: Any, name: str, values: ArrayLike, kind: str = "double") -> None:
    label(
        parent.create_dataset(name, data=np.atleast_2d(values), dtype="f8"),
        name,
        kind,
        complex=0,
        imaginary=0,
    )


def put_text(parent: Any, name: str, text: str) -> None:
    label(parent.create_dataset(name, data=np.array([[ord(c)] for c in text], np.uint16)), name, "char")


def label(item: Any, name: str, kind: str, **flags: ArrayLike) -> Any:
    """Strings have a fixed length, as MATLAB writes them."""
    item.attrs["class"], item.attrs["name"] = np.bytes_(kind), np.bytes_(name)
    for flag, value in flags.items():
        item.attrs[flag] = np.array(value, np.float64, ndmin=1)
    return item
