"""Opens a file of named arrays, finds arrays in it, and reads them within the limits."""

import math
import re
import threading
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from insonify_daq import limits
from insonify_daq.errors import FileError, suggest
from insonify_daq.formats import faults
from insonify_daq.formats.arrays import mat7, npz
from insonify_daq.formats.arrays.node import MOST_NODES, ArrayEntry, Children, Node, Pick, format_shape

_MOST_LISTED = 10_000
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PLACEHOLDERS = re.compile(r"(\{[a-z]+(?:, ?[a-z]+)*\})")


class Container:
    """An open file. Every fault of the file is raised as a `FileError` that names it."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path = path
        self.kind = kind
        """One of "MAT 7", "MAT 7.3", "HDF5" and "npz"."""
        self._lock = threading.RLock()
        self._closed = False
        with self._reading(), ExitStack() as resources:
            if kind == "MAT 7":
                self._root = mat7.read_root(resources.enter_context(path.open("rb")))
            elif kind == "npz":
                # An archive that opens the file itself keeps it open for as long as any member is.
                file = resources.enter_context(path.open("rb"))
                self._root = npz.read_root(file, resources.enter_context(zipfile.ZipFile(file)))
            else:
                import h5py

                from insonify_daq.formats.arrays.hdf5 import Tree

                self._root = Tree(resources.enter_context(h5py.File(path, "r")), matlab=kind != "HDF5").root()
            self._resources = resources.pop_all()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with self._lock:
            if self._closed:
                raise faults.closed(self.path)
            try:
                yield
            except faults.DAMAGE as error:
                raise faults.damaged(self.path, error) from None

    def entries(self, most: int = _MOST_LISTED) -> list[ArrayEntry]:
        """The first `most` arrays and unreadable things in the file, in natural order."""

        def walk(node: Node) -> Iterator[Node]:
            yield node
            children = node.children()
            for name in sorted(children, key=_natural):
                yield from walk(children[name]())

        with self._reading():
            nodes = islice(walk(self._root), 4 * most)
            return list(islice((n.entry for n in nodes if n.kind not in ("group", "struct", "cell")), most))

    def contents(self, near: str = "") -> str:
        """A sentence for an error message: what the file holds, and which name is most like `near`."""
        entries = self.entries(1000)
        kinds: dict[tuple[object, ...], list[ArrayEntry]] = {}
        for entry in entries:
            numberless = re.sub(r"(?<=[_{(,])\d+", "", entry.name)
            kinds.setdefault((numberless, entry.shape, entry.dtype), []).append(entry)
        lines = [
            f"{alike[0]}" + (f" and {len(alike) - 1} more like it" if alike[1:] else "")
            for alike in kinds.values()
        ]
        # `suggest` compares in lower case, and a wrong case is the commonest slip in a MATLAB name.
        names = {entry.name.lower(): entry.name for entry in entries}
        guess = suggest(near, names) if near else ""
        hint = next((f"Did you mean {name!r}? " for key, name in names.items() if f" {key!r}?" in guess), "")
        listing = "".join(f"\n  {line}" for line in lines[:40]) + ("\n  and more" if lines[40:] else "")
        return f"{hint}The file holds:{listing or ' nothing.'}"

    def match(self, pattern: str) -> list[tuple[tuple[int, ...], Node]]:
        """The nodes whose names fit `pattern`, each with the numbers that stand for its placeholders.

        `shot_{transmit}` fits `shot_1` and `shot_02`; `data{transmit}` fits the cells `data{1}` and so on.
        """
        steps = []
        for number, piece in enumerate(_PLACEHOLDERS.split(pattern.lstrip("/"))):
            if number % 2:
                numbers = ",".join([r"(\d{1,18})"] * (piece.count(",") + 1))
                steps.append(rf"\{{?{numbers}\}}?")
            else:
                steps += map(re.escape, re.split(r"(?=[./({@])", piece))
        whole = re.compile("".join(steps))
        on_the_way = re.compile("|".join("".join(steps[:count]) for count in range(1, len(steps) + 1)))

        def search(node: Node) -> Iterator[tuple[tuple[int, ...], Node]]:
            for name, child in node.children().items():
                if found := whole.fullmatch(name):
                    yield tuple(map(int, found.groups())), child()
                elif on_the_way.fullmatch(name):
                    yield from search(child())

        with self._reading():
            matches = list(islice(search(self._root), MOST_NODES + 1))
        if len(matches) > MOST_NODES:
            raise FileError(f"{self.path} has more than {MOST_NODES} arrays named {pattern}. Split the file.")
        return matches

    def find(self, name: str) -> Node | None:
        matches = [] if placeholders(name) else self.match(name)
        return matches[0][1] if matches else None

    def children(self, node: Node | None = None) -> Children:
        """What lies directly in `node`, or at the top of the file. `examine` gives each one's node."""
        with self._reading():
            return (node or self._root).children()

    def examine(self, child: Callable[[], Node]) -> Node:
        with self._reading():
            return child()

    def text(self, node: Node) -> str:
        """A short MATLAB text, such as the name of a unit."""
        if node.text is None:
            raise FileError(f"In {self.path}, {node.entry} should be a short text.")
        with self._reading():
            return node.text()

    def check_numbers(self, node: Node) -> None:
        if node.read is None:
            raise FileError(f"In {self.path}, {node.entry} is not an array of numbers. {self.contents()}")

    def read(self, node: Node, dtype: DTypeLike, pick: Pick = None) -> NDArray[Any]:
        """The node's numbers, or those at one index of one axis. The caller has checked their size."""
        if node.read is None:
            raise FileError(f"In {self.path}, {node.entry} is not an array of numbers.")
        with self._reading(), np.errstate(over="ignore", invalid="ignore"):
            return node.read(np.dtype(dtype), pick)

    def values(self, name: str, *, allow_nan: bool = False) -> NDArray[np.float64]:
        """A small array of real, finite numbers, such as positions or a frequency."""
        node = self.find(name)
        if node is None:
            raise FileError(f"{self.path} has no {name!r}. {self.contents(name)}")
        return self.values_of(node, allow_nan=allow_nan)

    def values_of(self, node: Node, *, allow_nan: bool = False) -> NDArray[np.float64]:
        self.check_numbers(node)
        if math.prod(node.shape) > limits.RANGE_POINTS or node.kind.startswith("complex"):
            raise FileError(
                f"In {self.path}, {node.entry} cannot be a setting or a list of positions, "
                f"which are real and have at most {limits.RANGE_POINTS} values."
            )
        values = self.read(node, np.float64)
        if np.isinf(values).any() or (not allow_nan and np.isnan(values).any()):
            raise FileError(f"In {self.path}, {node.name} holds NaN or infinity. Save it with finite values.")
        return values

    def vector(self, name: str, count: int | None = None) -> NDArray[np.float64]:
        """The `values` of a row or a column, of `count` numbers if that is given."""
        values = self.values(name)
        if values.size != max(values.shape, default=1) or count not in (None, values.size):
            wanted = "one number" if count == 1 else f"a list of {count or 'some'} numbers"
            raise FileError(
                f"In {self.path}, {name} should be {wanted}, but its shape is {format_shape(values.shape)}."
            )
        return values.ravel()

    def number(self, name: str) -> float:
        return float(self.vector(name, 1)[0])

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def placeholders(pattern: str) -> list[str]:
    """The words in the braces of a pattern for `Container.match`."""
    return [word for piece in _PLACEHOLDERS.findall(pattern) for word in re.findall("[a-z]+", piece)]


def _natural(name: str) -> list[tuple[int, str]]:
    return [(len(piece) if piece.isdigit() else 0, piece) for piece in re.split(r"(\d+)", name)]


def _recognise(path: Path) -> str | None:
    if path.is_dir():
        return None
    try:
        with path.open("rb") as file:
            head = file.read(2**16)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if head.startswith(b"PK\3\4"):
        return "npz" if head[30 : 30 + int.from_bytes(head[26:28], "little")].endswith(b".npy") else None
    if head[124:128] in (b"\0\2IM", b"\2\0MI") and head.startswith(b"MATLAB"):
        return "MAT 7.3"
    if any(head.startswith(_HDF5_SIGNATURE, start) for start in (0, *(512 << n for n in range(7)))):
        return "HDF5"
    return "MAT 7" if head[124:128] in (b"\0\1IM", b"\1\0MI") and 0 not in head[:4] else None


def open_container(path: Path) -> Container:
    kind = _recognise(path)
    if kind is None:
        raise FileError(f"{path} is not a MATLAB (version 5 to 7.3), HDF5 or .npz file. Check the path.")
    return Container(path, kind)


def is_hdf5(path: Path) -> bool:
    """By its signature, without importing h5py."""
    return _recognise(path) in ("HDF5", "MAT 7.3")


def holds(path: Path, name: str) -> bool:
    """Whether `path` is a container that can be opened, with something called `name` in it."""
    try:
        with open_container(path) as container:
            return container.find(name) is not None
    except FileError:
        return False


def list_arrays(path: Path) -> list[ArrayEntry] | None:
    """The first 10 000 things in a container, or None if it is none. A damaged one raises `FileError`."""
    kind = _recognise(path)
    if kind is None:
        return None
    with Container(path, kind) as container:
        return container.entries()
