"""Files of named arrays (.mat 7 and 7.3, HDF5, .npz), recognised by content and read alike.

Names and shapes are those that the file's own tools show: `param.fs`, `data{3}`, `shots(2).rf` and MATLAB's
axis order for both .mat versions; `group/dataset`, `group@attribute` and NumPy's order otherwise.
"""

from insonify_daq.formats.arrays.container import (
    Container,
    holds,
    is_hdf5,
    list_arrays,
    open_container,
    placeholders,
)
from insonify_daq.formats.arrays.node import ArrayEntry, Node, format_shape

__all__ = [
    "ArrayEntry",
    "Container",
    "Node",
    "format_shape",
    "holds",
    "is_hdf5",
    "list_arrays",
    "open_container",
    "placeholders",
]
