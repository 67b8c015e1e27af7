"""NumPy's .npz archives. Only headers and plain numbers are read, so nothing is ever unpickled."""

import math
import warnings
import zipfile
from functools import cache, partial

from numpy.lib import format as npy

from insonify_daq.formats.arrays.node import Node
from insonify_daq.formats.arrays.packed import PackedArray


def read_root(archive: zipfile.ZipFile) -> Node:
    members = {
        member.filename.removesuffix(".npy"): cache(partial(_node, archive, member))
        for member in archive.infolist()
        if member.filename.endswith(".npy")
    }
    return Node("", "group", children=lambda: members)


def _node(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Node:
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
    return Node(name, dtype.name, shape, PackedArray(stream, stream.tell(), dtype, shape, fortran_order).read)
