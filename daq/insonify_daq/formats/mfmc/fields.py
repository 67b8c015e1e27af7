"""Checked access to the fields of an MFMC file.

Only hard links and plain object references are followed. Both are addresses in the file itself.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import InputError
from insonify_daq.formats import faults
from insonify_daq.formats.arrays import format_shape
from insonify_daq.formats.arrays.hdf5 import check_storage, is_local_dataset, own_member, text_attribute
from insonify_daq.formats.arrays.node import MOST_NODES
from insonify_daq.model.values import Floats, Indices

MOST_VALUES = 4096**2
_GLANCE = 500
"""How many groups and datasets recognition looks at, nearest the root first."""


class Fields:
    """The attributes and datasets of one group. `label` names it in messages."""

    def __init__(self, group: h5py.Group, label: str) -> None:
        self._group, self.label = group, label

    def __contains__(self, name: str) -> bool:
        return bool(self._group.id.links.exists(name.encode())) or name in self._group.attrs

    def text(self, name: str) -> str:
        return text_attribute(self._group, name)

    def dataset(self, name: str) -> h5py.Dataset:
        if not self._group.id.links.exists(name.encode()):
            raise InputError(f"{self.label} has no {name}, which MFMC requires. Save the file again with it.")
        if not is_local_dataset(item := own_member(self._group, name)):
            raise InputError(
                f"{name} of {self.label} is a group or a link to data elsewhere, which is not followed. "
                "Save the file again with the data in it."
            )
        if not item.size:
            raise InputError(f"{name} of {self.label} is empty. Save the file again.")
        check_storage(f"{name} of {self.label}", item)
        return item

    def _small(self, name: str) -> h5py.Dataset:
        item = self.dataset(name)
        if item.size > MOST_VALUES:
            raise InputError(f"{name} of {self.label} claims {item.size} values; the limit is {MOST_VALUES}.")
        return item

    def numbers(self, name: str, *shape: int, finite: bool = True) -> Floats:
        """An attribute or dataset. A size of -1 is free, and axes of length 1 may be added or left out."""
        is_attribute = name in self._group.attrs
        item = self._group.attrs.get_id(name) if is_attribute else self._small(name)
        if item.shape is None or item.dtype.kind not in "biuf":
            raise InputError(f"{name} of {self.label} should hold real numbers.")
        size, fixed = math.prod(item.shape), math.prod(n for n in shape if n > 0)
        wanted = [size // fixed if n < 0 else n for n in shape]
        if not size or [n for n in item.shape if n != 1] != [n for n in wanted if n != 1]:
            expected = " × ".join("any" if n < 0 else str(n) for n in shape) or "1"
            raise InputError(
                f"{name} of {self.label} has the shape {format_shape(item.shape)}, where {expected} is needed."
            )
        with np.errstate(invalid="ignore", over="ignore"):
            values = np.asarray(self._group.attrs[name] if is_attribute else item[()], np.float64)
        if finite and not np.isfinite(values).all():
            raise InputError(f"{name} of {self.label} holds NaN or infinity. Save it with finite values.")
        return values.reshape(wanted)

    def number(self, name: str, default: float | None = None) -> float:
        """With a default, the field may be absent or NaN."""
        if default is None:
            return float(self.numbers(name))
        value = float(self.numbers(name, finite=False)) if name in self else math.nan
        return value if math.isfinite(value) else default

    def addresses(self, name: str, count: int | None = None) -> NDArray[np.uint64]:
        """Where each reference points, which tells groups apart without opening them."""
        item = self._small(name)
        # HDF5's newer kind of reference can name another file.
        if item.id.get_type() != h5py.h5t.STD_REF_OBJ:
            raise InputError(f"{name} of {self.label} should hold references to objects in the same file.")
        if item.size != max(item.shape, default=1) or count not in (None, item.size):
            raise InputError(
                f"{name} of {self.label} has the shape {format_shape(item.shape)}, "
                f"where a list of {count or 'some'} is needed."
            )
        addresses = np.zeros(item.shape, np.uint64)
        item.id.read(h5py.h5s.ALL, h5py.h5s.ALL, addresses, mtype=h5py.h5t.STD_REF_OBJ)
        return addresses.ravel()

    def referred(self, name: str, count: int | None = None) -> tuple[Iterator["Fields"], Indices]:
        """The distinct groups that a list of references names, and which of them each entry is."""
        addresses, first, which = np.unique(
            self.addresses(name, count), return_index=True, return_inverse=True
        )
        if len(addresses) > MOST_NODES:
            raise InputError(f"{name} names {len(addresses)} groups, and the limit is {MOST_NODES}.")
        item = self.dataset(name)

        def follow(entry: int) -> Fields:
            reference = item[np.unravel_index(entry, item.shape) if item.shape else ()]
            group = self._group.file[reference] if reference else None
            if not isinstance(group, h5py.Group):
                raise InputError(f"Entry {entry + 1} of {name} refers to no group. Save the file again.")
            return Fields(group, f"{name} entry {entry + 1}")

        return map(follow, first.tolist()), which.astype(np.int32)


def _walk(file: h5py.File) -> Iterator[tuple[str, str, Any]]:
    """The name, TYPE and group of everything, nearest the root first. What is no group has None."""
    waiting, seen = deque([("", file["/"], ".")]), set()
    while waiting:
        name, parent, key = waiting.popleft()
        item = own_member(parent, key) if name else parent
        if not isinstance(item, h5py.Group) or hash(item.id) in seen:
            yield name, "", None
            continue
        seen.add(hash(item.id))
        kind = Fields(item, name).text("TYPE")
        yield name, kind, item
        if kind not in ("SEQUENCE", "PROBE", "LAW"):
            keys = (key for key in islice(item, MOST_NODES) if isinstance(key, str))
            waiting.extend((f"{name}/{key}", item, key) for key in keys)


def holds_mfmc(path: Path) -> bool:
    with faults.blaming(path, "MFMC"), h5py.File(path, "r") as file:
        return any(
            kind == "MFMC" or (kind == "SEQUENCE" and "MFMC_DATA" in Fields(group, ""))
            for _, kind, group in islice(_walk(file), _GLANCE)
        )


def find_sequences(file: h5py.File) -> dict[str, Fields]:
    """The sequences by their printable names, 2 before 10."""
    found = {}
    for name, kind, group in islice(_walk(file), MOST_NODES):
        if kind == "SEQUENCE":
            label = name[1:] if name.isprintable() else ascii(name[1:])
            found[label] = Fields(group, f"The sequence {label}".strip())
        elif kind == "MFMC" and (version := Fields(group, name).text("VERSION"))[:1] not in ("", "2"):
            raise InputError(f"It is of version {version[:20]!r}. Save it as MFMC 2.")
    if not found:
        raise InputError("It has no group whose TYPE is SEQUENCE, so it holds no echoes.")
    return {name: found[name] for name in sorted(found, key=lambda name: (len(name), name))}
