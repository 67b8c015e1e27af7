"""A whole recording as plain arrays, in .h5, .mat or .npz. docs/formats/exports.md has the formats."""

from insonify_daq.formats.plain.reading import READER
from insonify_daq.formats.plain.writing import WRITERS

__all__ = ["READER", "WRITERS"]
