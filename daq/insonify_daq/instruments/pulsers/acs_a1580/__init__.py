"""The ACS A1580 pulser/receiver with its own digitiser: SCPI on one TCP port, A-scans on another."""

from insonify_daq.instruments.pulsers.acs_a1580.driver import A1580
from insonify_daq.instruments.pulsers.acs_a1580.options import A1580Options
from insonify_daq.instruments.roles import Driver

_EXAMPLE = """\
mode = "single"
voltage = "20 V"
gain = "40 dB"
window = "10us:60us"
averages = 4
"""

DRIVER = Driver("acs-a1580", "ACS A1580 pulser/receiver and digitiser", A1580Options, A1580, _EXAMPLE)

__all__ = ["DRIVER"]
