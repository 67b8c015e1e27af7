"""The structs of a workspace, read alike whether they have one entry or many."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from insonify_daq.errors import FileError
from insonify_daq.formats.arrays import Container, Node
from insonify_daq.model.values import Floats

HOW_TO_SAVE = (
    "After VSX has run, save them together: "
    "save('scan.mat', 'RcvData', 'Trans', 'Resource', 'TW', 'TX', 'Receive', 'Event', '-v7.3')."
)
_MEMBER = re.compile(r"(?:\(([\d,]+)\))?\.([^.]+)")


class Struct:
    """Entries are numbered from 1. A field that is empty counts as absent.

    A compressed variable is unpacked anew for each step backwards, so `load` many entries before using them.
    """

    def __init__(self, file: Container, node: Node | None, name: str) -> None:
        self._file, self._name = file, name
        self._children: dict[tuple[str, int], Callable[[], Node]] = {}
        self._values: dict[tuple[str, int], Floats | str | Node | None] = {}
        if node and node.kind not in ("struct", "empty"):
            advice = "Save it with '-v7.3'." if "too many" in node.kind else HOW_TO_SAVE
            raise FileError(f"In {file.path}, {node.entry} cannot be read as a struct. {advice}")
        entries: dict[str | None, int] = {}
        for full, child in (file.children(node) if node else {}).items():
            if node and (member := _MEMBER.fullmatch(full, len(node.name))):
                self._children[member[2], entries.setdefault(member[1], len(entries) + 1)] = child
        self.count = len(entries)

    def label(self, field: str, entry: int = 1) -> str:
        return f"{self._name}({entry}).{field}" if self.count > 1 else f"{self._name}.{field}"

    def fault(self, field: str, entry: int, problem: str) -> FileError:
        return FileError(f"In {self._file.path}, {self.label(field, entry)} {problem}")

    def load(self, fields: str, entries: Sequence[int]) -> None:
        for field in fields.split():
            for entry in sorted(entries):
                self._value(field, entry)

    def _value(self, field: str, entry: int) -> Floats | str | Node | None:
        if (field, entry) not in self._values:
            child = self._children.get((field, entry))
            node = self._file.examine(child) if child else None
            value: Floats | str | Node | None = node
            if node is None or node.kind == "empty" or (node.kind == "text" and node.text is None):
                value = None
            elif node.text:
                value = self._file.text(node)
            elif node.read:
                value = self._file.values_of(node)
            self._values[field, entry] = value
        return self._values[field, entry]

    def has(self, field: str, entry: int = 1) -> bool:
        return self._value(field, entry) is not None

    def inner(self, field: str) -> "Struct":
        """The struct in a field, which has no entries if it is absent."""
        child = self._children.get((field, 1))
        return Struct(self._file, self._file.examine(child) if child else None, self.label(field))

    def text(self, field: str, entry: int = 1) -> str:
        value = self._value(field, entry)
        if not isinstance(value, str | None):
            raise self.fault(field, entry, "should be text.")
        return value or ""

    def table(self, field: str, entry: int = 1) -> Floats:
        value = self._value(field, entry)
        if value is None:
            raise self.fault(field, entry, f"is missing or empty. {HOW_TO_SAVE}")
        if not isinstance(value, np.ndarray) or value.ndim > 2 or np.abs(value).max() > 1e12:
            raise self.fault(field, entry, "should be a number, or a table of numbers, of a sensible size.")
        return np.atleast_2d(value)

    def number(self, field: str, entry: int = 1, default: float | None = None) -> float:
        if default is not None and not self.has(field, entry):
            return default
        values = self.table(field, entry)
        if np.ptp(values):
            raise self.fault(field, entry, f"should be one number, not {values.size} that differ.")
        return float(values[0, 0])

    def positive(self, field: str, entry: int = 1) -> float:
        if (value := self.number(field, entry)) < 1e-9:
            raise self.fault(field, entry, f"is {value:g}, but must be positive.")
        return value

    def whole(self, field: str, entry: int, low: int, high: int, default: int | None = None) -> int:
        value = self.number(field, entry, default)
        if value != round(value) or not low <= value <= high:
            raise self.fault(field, entry, f"is {value:g}, but must be a whole number from {low} to {high}.")
        return round(value)
