"""The formats that are built in. A file goes to the first reader that recognises it."""

from insonify_daq import store
from insonify_daq.formats import brain, mfmc, picmus, plain, segy, uff, verasonics
from insonify_daq.formats.reader import Reader
from insonify_daq.formats.scopes import csv, isf, trc, wfm
from insonify_daq.formats.writer import Writer

READERS: list[Reader] = [
    store.READER,
    plain.READER,
    brain.READER,
    picmus.READER,
    trc.READER,
    isf.READER,
    wfm.READER,
    verasonics.READER,
    uff.READER,
    mfmc.READER,
    segy.READER,
    csv.READER,  # last, since text has no signature
]
WRITERS: list[Writer] = [
    *plain.WRITERS,
    uff.WRITER,
    mfmc.WRITER,
    segy.WRITER,
]
