"""Peak NDT MicroPulse controllers (MP5, MP6, LTPA, MPLT, LT2), over TCP."""

from insonify_daq.instruments.micropulse.conventional import ConventionalMicroPulse
from insonify_daq.instruments.micropulse.driver import MicroPulse
from insonify_daq.instruments.micropulse.options import ConventionalOptions, MicroPulseOptions
from insonify_daq.instruments.roles import Driver

DRIVER = Driver(
    "micropulse",
    "Peak NDT MicroPulse array controller",
    MicroPulseOptions,
    MicroPulse,
    example='sampling_frequency = "50 MHz"\ngain = "45 dB"\nvoltage = "100 V"\nwindow = "0us:60us"\n',
)
CONVENTIONAL_DRIVER = Driver(
    "micropulse-conventional",
    "Peak NDT MicroPulse's conventional channels, as pulser and digitiser",
    ConventionalOptions,
    ConventionalMicroPulse,
    example='filter = 4\ngain = "45 dB"\nvoltage = "100 V"\nwindow = "0us:60us"\n',
)

__all__ = ["CONVENTIONAL_DRIVER", "DRIVER"]
