"""HDF5 files, and MATLAB 7.3 files, which are HDF5 with reversed axes. No other file is ever opened."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from insonify_daq import limits
from insonify_daq.formats.arrays.node import (
    DEEPEST_NESTING,
    LONGEST_TEXT,
    MOST_NODES,
    Children,
    Node,
    Pick,
    subscripts,
)

_ELSEWHERE = "link to data elsewhere, which is not followed"
_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"))
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


class Tree:
    """Makes the nodes of one open file.

    A node keeps a reference to its dataset and not the dataset itself, whose cache would stay in memory.
    """

    def __init__(self, file: h5py.File, *, matlab: bool) -> None:
        self._file, self._matlab = file, matlab

    def root(self) -> Node:
        return self._node("", self._file["/"], ())

    def _follow(self, group: h5py.Group, path: str, hops: list[str]) -> Any:
        """The object at `path`, or None. Links are taken one by one: a soft one may cross an external one."""
        item = self._file["/"] if path.startswith("/") else group
        for part in path.split("/"):
            if part in ("", "."):
                continue
            link = item.get(part, getlink=True) if isinstance(item, h5py.Group) else None
            if isinstance(link, h5py.HardLink):
                item = item[part]
            elif isinstance(link, h5py.SoftLink) and len(hops) < DEEPEST_NESTING:
                hops.append(part)
                item = self._follow(item, link.path, hops)
            else:
                return None
        return item

    def _member(self, name: str, group: h5py.Group, key: str, parents: tuple[int, ...]) -> Node:
        return self._node(name, self._follow(group, key, []), parents)

    def _referred(self, name: str, reference: h5py.Reference, parents: tuple[int, ...]) -> Node:
        # A long struct has thousands of single numbers, and h5py's own objects cost far more than reading them.
        if (number := _single_double(h5py.h5r.dereference(reference, self._file.id))) is not None:
            return Node(name, "float64", (1, 1), lambda dtype, _: number.astype(dtype))
        return self._node(name, self._file[reference], parents)

    def _node(self, name: str, item: Any, parents: tuple[int, ...]) -> Node:
        if not isinstance(item, h5py.Group) and not is_local_dataset(item):
            return Node(name, "named type" if isinstance(item, h5py.Datatype) else _ELSEWHERE)
        if hash(item.id) in parents or len(parents) > DEEPEST_NESTING:
            return Node(name, "link back to an enclosing group")
        parents = (*parents, hash(item.id))
        if self._matlab:
            return self._matlab_node(name, item, parents)
        if isinstance(item, h5py.Dataset):
            return self._dataset(name, item, partial(self._attributes, name, item.ref))

        def children() -> Children:
            names = {f"{name}/{key}".lstrip("/"): key for key in item if isinstance(key, str)}
            members = {
                inner: partial(self._member, inner, item, key, parents) for inner, key in names.items()
            }
            return {**self._attributes(name, item.ref), **members}

        return Node(name, "group", children=children)

    def _attributes(self, name: str, owner: h5py.Reference) -> Children:
        keys = self._file[owner].attrs
        return {f"{name}@{key}": partial(self._attribute, f"{name}@{key}", owner, key) for key in keys}

    def _attribute(self, name: str, owner: h5py.Reference, key: str) -> Node:
        attributes = self._file[owner].attrs
        header = attributes.get_id(key)
        if header.shape is None or header.dtype.kind not in "biufc":
            return Node(name, _describe(header.dtype, header.shape))

        def read(dtype: np.dtype[Any], pick: Pick) -> NDArray[Any]:
            values = np.array(self._file[owner].attrs[key], dtype)
            return values if pick is None else values.take([pick[1]], pick[0])

        return Node(name, header.dtype.name, header.shape, read)

    def _dataset(self, name: str, item: h5py.Dataset, children: Callable[[], Children] = dict) -> Node:
        dtype = item.dtype
        if dtype.names in _COMPLEX_FIELDS and dtype[0].kind in "iuf" and dtype[1].kind in "iuf":
            dtype = np.result_type(np.complex64, dtype[0], dtype[1])
        if not item.size or dtype.kind not in "biufc":
            return Node(name, _describe(dtype, item.shape), children=children)
        shape = item.shape[::-1] if self._matlab else item.shape
        return Node(name, dtype.name, shape, partial(self._read, name, item.ref), children)

    def _read(self, name: str, reference: h5py.Reference, dtype: np.dtype[Any], pick: Pick) -> NDArray[Any]:
        item = self._file[reference]
        check_storage(name, item)
        where = [slice(None)] * item.ndim
        if pick is not None:
            where[-1 - pick[0] if self._matlab else pick[0]] = slice(pick[1], pick[1] + 1)
        if item.dtype.names:
            pairs = np.asarray(item[tuple(where)])
            result = pairs[item.dtype.names[0]].astype(dtype)
            result.imag = pairs[item.dtype.names[1]]
        elif item.dtype.kind == dtype.kind == "f":
            result = np.asarray(item.astype(dtype)[tuple(where)])  # never holds the doubles in memory
        else:
            result = np.asarray(item[tuple(where)], dtype)
        return result.T if self._matlab else result

    def _matlab_node(self, name: str, item: Any, parents: tuple[int, ...]) -> Node:
        category = _matlab_class(item)
        if "MATLAB_empty" in item.attrs:
            return Node(name, "empty")
        if "MATLAB_sparse" in item.attrs:
            return Node(name, "sparse matrix")
        if isinstance(item, h5py.Group):
            if category not in ("struct", ""):
                return Node(name, "MATLAB object")
            return Node(name, "struct", children=partial(self._fields, name, item, parents))
        if h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            cells = partial(self._entries, f"{name}{{", "}", item, parents)
            return Node(name, "cell", item.shape[::-1], children=cells)
        if category == "char" and item.dtype.kind == "u" and 0 < (item.size or 0) <= LONGEST_TEXT:
            return Node(name, "text", text=partial(self._text, name, item.ref))
        if category and not category.startswith(_MATLAB_NUMBERS):
            return Node(name, "text" if category == "char" else "MATLAB object")
        return self._dataset(name, item)

    def _text(self, name: str, reference: h5py.Reference) -> str:
        return self._read(name, reference, np.dtype("<u2"), None).tobytes("F").decode("utf-16-le", "replace")

    def _fields(self, name: str, group: h5py.Group, parents: tuple[int, ...]) -> Children:
        children: dict[str, Callable[[], Node]] = {}
        for key in group:
            if not isinstance(key, str) or key.startswith("#"):
                continue
            item = self._follow(group, key, [])
            # In a struct of several entries, each field is a table of references that has no class.
            if is_local_dataset(item) and h5py.check_ref_dtype(item.dtype) and not _matlab_class(item):
                children |= self._entries(f"{name}(", f").{key}", item, parents)
            else:
                inner = f"{name}.{key}".lstrip(".")
                children[inner] = partial(self._member, inner, group, key, parents)
        return children

    def _entries(self, before: str, after: str, table: h5py.Dataset, parents: tuple[int, ...]) -> Children:
        if table.size > MOST_NODES:
            raise ValueError(f"{before[:-1]} claims {table.size} entries, and the limit is {MOST_NODES}")
        check_storage(before[:-1], table)
        names = [before + subscript + after for subscript in subscripts(table.shape[::-1])]
        references = zip(names, np.ravel(table[()]), strict=True)
        return {name: partial(self._referred, name, reference, parents) for name, reference in references}


def is_local_dataset(item: Any) -> bool:
    # This comes before any look at the shape, for which a virtual dataset may open its sources.
    return isinstance(item, h5py.Dataset) and not item.is_virtual and not item.external


def own_member(group: h5py.Group, key: str) -> Any:
    """What `key` names by a hard link, which is an address in the file itself. None for any other link."""
    return group[key] if isinstance(group.get(key, getlink=True), h5py.HardLink) else None


def text_attribute(item: Any, name: str) -> str:
    """Empty unless the attribute is one text."""
    if name not in item.attrs:
        return ""
    header = item.attrs.get_id(name)
    if not h5py.check_string_dtype(header.dtype) or header.shape not in ((), (1,), (1, 1)):
        return ""
    value = np.ravel(item.attrs[name])[0]
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip("\0 ")


def _single_double(item: Any) -> NDArray[np.float64] | None:
    """The value of a 1 × 1 dataset of doubles that is stored plainly in this file, or None for anything else."""
    if not isinstance(item, h5py.h5d.DatasetID):
        return None
    storage = item.get_create_plist()
    if storage.get_layout() not in (h5py.h5d.COMPACT, h5py.h5d.CONTIGUOUS) or storage.get_external_count():
        return None
    if item.shape != (1, 1) or item.get_type() != h5py.h5t.IEEE_F64LE or not item.get_storage_size():
        return None
    number = np.empty((1, 1))
    item.read(h5py.h5s.ALL, h5py.h5s.ALL, number, h5py.h5t.NATIVE_DOUBLE)
    return number


def check_storage(name: str, item: h5py.Dataset) -> None:
    if item.chunks and math.prod(item.chunks) * item.dtype.itemsize > limits.FRAME_BYTES:
        raise ValueError(f"{name} claims chunks of shape {item.chunks}, larger than any frame may be")
    if item.size and not item.id.get_storage_size():
        raise ValueError(f"{name} was created but never written")


def _matlab_class(item: Any) -> str:
    category = item.attrs.get("MATLAB_class", "")
    return category.decode("latin-1") if isinstance(category, bytes) else str(category)


def _describe(dtype: np.dtype[Any], shape: tuple[int, ...] | None) -> str:
    if shape is None or 0 in shape:
        return "empty"
    return "text" if h5py.check_string_dtype(dtype) else "records"
