"""Recordings: a journal while a scan runs, one HDF5 file when it ends. docs/formats.md has the formats."""

from insonify_daq.store.journal import journal_of
from insonify_daq.store.reader import READER
from insonify_daq.store.recorder import Recorder

__all__ = ["READER", "Recorder", "journal_of"]
