"""MATLAB files of versions 5 to 7.

`scipy.io.loadmat` loads whole variables and allocates whatever size a header claims. This reader only indexes
the file, checking each claim against the bytes that follow it, so that one frame can be read alone.
"""

import math
import os
import struct
import zlib
from collections.abc import Callable
from functools import cache, partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from insonify_daq.formats.arrays.node import (
    DEEPEST_NESTING,
    LONGEST_TEXT,
    MOST_NODES,
    Children,
    Node,
    Pick,
    subscripts,
)
from insonify_daq.formats.arrays.packed import PackedArray, Stream, read_exactly

_MATRIX, _COMPRESSED = 14, 15
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CELL, _STRUCT, _CHAR, _OPAQUE = 1, 2, 4, 17
_CHARACTERS = {4: "utf-16", 17: "utf-16", 18: "utf-32"}
_NUMERIC = range(6, 16)
_OTHER_CLASSES = {4: "text", 5: "sparse matrix"}
_COMPLEX_FLAG = 0x800
_BLOCK_BYTES = 2**16


def read_root(file: BinaryIO) -> Node:
    """The file's variables. Raises `EOFError` or `ValueError` if it is cut off or damaged."""
    size = file.seek(0, os.SEEK_END)
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    variables: dict[str, Callable[[], Node]] = {}
    position = 128
    while position < size:
        file.seek(position)
        kind, count = struct.unpack(order + "II", read_exactly(file, 8))
        if kind not in (_MATRIX, _COMPRESSED) or len(variables) > MOST_NODES:
            raise ValueError(f"no variable starts at byte {position}")
        if position + 8 + count > size:
            raise EOFError(f"it has {size} bytes, and its last variable needs {position + 8 + count}")
        variable = partial(_Variable, file, order, position, count, kind == _COMPRESSED)
        # The variable without a name is MATLAB's own store for objects.
        if name := variable().name():
            variables[name] = cache(partial(_index, variable, name))
        position += 8 + count
    return Node("", "struct", children=lambda: variables)


def _index(variable: Callable[[], "_Variable"], name: str) -> Node:
    return variable().index(name)


class _Inflated:
    """A compressed part of a file, as a stream. Seeking backwards starts again from its beginning."""

    def __init__(self, file: BinaryIO, start: int, count: int) -> None:
        self._file, self._start, self._end = file, start, start + count
        self._rewind()

    def _rewind(self) -> None:
        self._inflater = zlib.decompressobj()
        self._next, self._position = self._start, 0

    def seek(self, position: int) -> None:
        if position < self._position:
            self._rewind()
        while self._position < position:
            read_exactly(self, min(position - self._position, _BLOCK_BYTES))

    def read(self, count: int) -> bytes:
        parts = []
        while count and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail
            if not packed:
                self._file.seek(self._next)
                packed = self._file.read(min(self._end - self._next, _BLOCK_BYTES))
                self._next += len(packed)
            part = self._inflater.decompress(packed, count)
            if not part and not packed:
                break
            parts.append(part)
            count -= len(part)
            self._position += len(part)
        return b"".join(parts)

    def check_end(self, length: int) -> None:
        """Read to the end, so that zlib tests its checksum. The last padding may be absent."""
        self.seek(max(self._position, length - 7))
        if len(self.read(16)) == 16:
            raise ValueError("a variable is longer than its header says")


class _Variable:
    """Walks the tagged elements of one variable."""

    def __init__(self, file: BinaryIO, order: str, position: int, count: int, compressed: bool) -> None:
        self._order, self._nodes = order, 0
        # Imaginary parts have a stream of their own, so that reading frames in turn never seeks backwards.
        self._streams: list[Stream] = [
            _Inflated(file, position + 8, count) if compressed else file for _ in range(2)
        ]
        self._position = 0 if compressed else position
        self._end = 2**33 if compressed else position + 8 + count

    def name(self) -> str:
        _, start, count = self._element(self._end)
        self._position = start
        return self._header(start + count)[2] if count else ""

    def index(self, name: str) -> Node:
        node = self._matrix(name, self._end, 0)
        if isinstance(self._streams[0], _Inflated):
            self._streams[0].check_end(self._position)
        return node

    def _element(self, end: int) -> tuple[int, int, int]:
        """Step over an element, and return its type and where its content starts and how long that is."""
        self._streams[0].seek(self._position)
        (kind,) = struct.unpack(self._order + "I", read_exactly(self._streams[0], 4))
        if kind >> 16:  # up to four bytes of content are packed into the tag
            kind, start, count = kind & 0xFFFF, self._position + 4, kind >> 16
            end = min(end, start + 4)
            self._position += 8
        else:
            (count,) = struct.unpack(self._order + "I", read_exactly(self._streams[0], 4))
            start = self._position + 8
            self._position = start + count + -count % 8
        if start + count > end:
            raise ValueError(f"an element claims {count} bytes, more than its variable has")
        return kind, start, count

    def _content(self, end: int) -> bytes:
        _, _, count = self._element(end)
        if count > 2**20:
            raise ValueError(f"a header claims {count} bytes")
        return read_exactly(self._streams[0], count)

    def _integers(self, end: int) -> list[int]:
        return np.frombuffer(self._content(end), self._order + "u4").tolist()

    def _header(self, end: int) -> tuple[int, tuple[int, ...], str]:
        flags = self._integers(end)[0]
        shape = () if flags & 0xFF == _OPAQUE else tuple(self._integers(end))
        if len(shape) > 32:
            raise ValueError(f"an array claims {len(shape)} axes")
        return flags, shape, self._content(end).decode("latin-1")

    def _matrix(self, name: str, end: int, depth: int) -> Node:
        kind, start, count = self._element(end)
        self._nodes += 1
        if kind != _MATRIX:
            raise ValueError(f"{name} is not stored as an array")
        if count == 0:
            return Node(name, "empty")
        following, self._position = self._position, start
        flags, shape, _ = self._header(start + count)
        category = flags & 0xFF
        if category in _NUMERIC:
            node = self._numbers(name, shape, bool(flags & _COMPLEX_FLAG), start + count)
        elif category in (_CELL, _STRUCT):
            node = self._nested(name, shape, category == _STRUCT, start + count, depth)
        elif category == _CHAR and 0 < math.prod(shape) <= LONGEST_TEXT:
            node = self._text(name, start + count)
        else:
            node = Node(name, _OTHER_CLASSES.get(category, "MATLAB object"))
        self._position = following
        return node

    def _text(self, name: str, end: int) -> Node:
        kind, _, count = self._element(end)
        wide = _CHARACTERS.get(kind)
        encoding = f"{wide}-{'le' if self._order == '<' else 'be'}" if wide else "utf-8"
        text = read_exactly(self._streams[0], min(count, 4 * LONGEST_TEXT)).decode(encoding, "replace")
        return Node(name, "text", text=lambda: text)

    def _numbers(self, name: str, shape: tuple[int, ...], is_complex: bool, end: int) -> Node:
        parts = []
        for stream in self._streams[: 1 + is_complex]:
            kind, start, count = self._element(end)
            if kind not in _STORED:
                raise ValueError(f"{name} has numbers of the unknown type {kind}")
            # MATLAB stores whole-numbered doubles as the smallest integers that hold them. They stay so.
            stored = np.dtype(self._order + _STORED[kind])
            if math.prod(shape) * stored.itemsize != count:
                raise ValueError(f"{name} claims the shape {shape}, but holds {count} bytes")
            parts.append(PackedArray(stream, start, stored, shape, fortran_order=True))
        if not math.prod(shape):
            return Node(name, "empty")
        if not is_complex:
            return Node(name, parts[0].stored.name, shape, parts[0].read)
        whole = np.result_type(np.complex64, *(part.stored for part in parts))
        return Node(name, whole.name, shape, partial(_read_complex, parts[0], parts[1]))

    def _nested(self, name: str, shape: tuple[int, ...], is_struct: bool, end: int, depth: int) -> Node:
        fields = self._fields(end) if is_struct else [""]
        count = math.prod(shape) * len(fields)
        if count == 0:
            return Node(name, "empty")
        if count * 8 > end - self._position:
            raise ValueError(f"{name} claims {count} entries, more than it has room for")
        if self._nodes + count > MOST_NODES or depth > DEEPEST_NESTING:
            return Node(name, "struct or cell with too many entries to read", shape)
        if not is_struct:
            names = [f"{name}{{{subscript}}}" for subscript in subscripts(shape)]
        elif count == len(fields):
            names = [f"{name}.{field}" for field in fields]
        else:
            names = [f"{name}({subscript}).{field}" for subscript in subscripts(shape) for field in fields]
        nodes = {inner: self._matrix(inner, end, depth + 1) for inner in names}
        children: Children = {inner: partial(nodes.__getitem__, inner) for inner in names}
        return Node(name, "struct" if is_struct else "cell", shape, children=lambda: children)

    def _fields(self, end: int) -> list[str]:
        length, packed = max(self._integers(end)[0], 1), self._content(end)
        starts = range(0, len(packed), length)
        return [packed[start : start + length].split(b"\0")[0].decode("latin-1") for start in starts]


def _read_complex(
    real: PackedArray, imaginary: PackedArray, dtype: np.dtype[Any], pick: Pick
) -> NDArray[Any]:
    result = real.read(dtype, pick)
    result.imag = imaginary.read(result.real.dtype, pick)
    return result
