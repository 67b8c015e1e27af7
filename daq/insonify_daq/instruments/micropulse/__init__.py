"""Peak NDT MicroPulse array controllers (MP5, MP6, LTPA), over TCP."""

from insonify_daq.instruments.micropulse.driver import MicroPulse
from insonify_daq.instruments.micropulse.options import MicroPulseOptions
from insonify_daq.instruments.roles import Driver

DRIVER = Driver("micropulse", "Peak NDT MicroPulse array controller", MicroPulseOptions, MicroPulse)

__all__ = ["DRIVER"]
