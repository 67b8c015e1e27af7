"""The formats that are built in. A file goes to the first reader that recognises it."""

from insonify_daq import store
from insonify_daq.formats import brain, picmus, uff, verasonics
from insonify_daq.formats.reader import Reader
from insonify_daq.formats.writer import Writer

READERS: list[Reader] = [
    store.READER,
    brain.READER,
    picmus.READER,
    verasonics.READER,
    uff.READER,
]
WRITERS: list[Writer] = [
    uff.WRITER,
]
