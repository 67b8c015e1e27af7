"""NumPy's .npz archives. Only headers and plain numbers are read, so nothing is ever unpickled."""

import io
import math
import struct
import warnings
import zipfile
from dataclasses import replace
from functools import cache, partial
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from insonify_daq.formats.arrays.node import Node, Pick
from insonify_daq.formats.arrays.packed import PackedArray, read_exactly


def read_root(file: BinaryIO, archive: zipfile.ZipFile) -> Node:
    members = {
        member.filename.removesuffix(".npy"): cache(partial(_node, file, archive, member))
        for member in archive.infolist()
        if member.filename.endswith(".npy")
    }
    return Node("", "group", children=lambda: members)


def _node(file: BinaryIO, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Node:
    name = member.filename.removesuffix(".npy")
    stream = archive.open(member)
    version = npy.read_magic(stream)
    read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):  # about headers that Python 2 wrote
        shape, fortran_order, dtype = read_header(stream)
    if dtype.hasobject:
        return Node(name, "pickled Python objects, which are never loaded", shape)
    if dtype.kind not in "biufc":
        return Node(name, "text" if dtype.kind in "SU" else "records", shape)
    stored = member.file_size - stream.tell()
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != stored:
        raise ValueError(f"{name} claims the shape {shape}, but holds {stored} bytes")
    if not stored:
        return Node(name, "empty")
    packed = PackedArray(stream, stream.tell(), dtype, shape, fortran_order)
    if member.compress_type == zipfile.ZIP_STORED and member.compress_size == member.file_size:
        return Node(name, dtype.name, shape, partial(_read_uncompressed, file, member, packed))
    return Node(name, dtype.name, shape, packed.read)


def _read_uncompressed(
    file: BinaryIO, member: zipfile.ZipInfo, packed: PackedArray, dtype: np.dtype[Any], pick: Pick
) -> NDArray[Any]:
    """One run out of many is read where it lies, since Python 3.11's zipfile seeks by reading all before it.

    Anything else goes through zipfile, which tests the checksum on reaching the end.
    """
    slowest = len(packed.shape) - 1 if packed.fortran_order else 0
    if pick is not None and pick[0] == slowest and packed.shape[slowest] > 1:
        file.seek(member.header_offset + 26)  # the lengths of the name and of the extra field, which follow
        start = file.seek(sum(struct.unpack("<2H", read_exactly(file, 4))), io.SEEK_CUR)
        packed = replace(packed, stream=file, start=start + packed.start)
    return packed.read(dtype, pick)
