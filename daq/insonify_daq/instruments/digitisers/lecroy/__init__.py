"""LeCroy WaveSurfer 422 and other X-Stream oscilloscopes, over VICP or VISA."""

from insonify_daq.instruments.digitisers.lecroy.driver import LeCroy
from insonify_daq.instruments.digitisers.lecroy.options import LeCroyOptions
from insonify_daq.instruments.roles import Driver

_EXAMPLE = """\
channel = 1
range = "2 V"
window = "10us:60us"
averages = 4
"""

DRIVER = Driver(
    "lecroy-xstream", "LeCroy WaveSurfer or X-Stream oscilloscope", LeCroyOptions, LeCroy, _EXAMPLE
)

__all__ = ["DRIVER"]
