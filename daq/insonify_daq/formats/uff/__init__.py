"""The Ultrasound File Format of the UltraSound ToolBox (USTB): channel data in HDF5."""

from insonify_daq.formats.reader import Reader
from insonify_daq.formats.uff.reading import UffOptions, open_uff
from insonify_daq.formats.uff.survey import recognises
from insonify_daq.formats.uff.writing import write_example, write_uff
from insonify_daq.formats.writer import Writer

READER = Reader(
    "uff",
    "USTB Ultrasound File Format (channel data, RF or IQ)",
    recognises,
    open_uff,
    UffOptions,
    write_example,
)
WRITER = Writer("uff", (".uff",), write_uff)

__all__ = ["READER", "WRITER"]
