"""The drivers that come with insonify."""

from insonify_daq.instruments import micropulse
from insonify_daq.instruments.roles import Driver

DRIVERS: tuple[Driver, ...] = (micropulse.DRIVER,)
