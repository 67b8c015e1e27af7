"""The drivers that come with insonify."""

from insonify_daq.instruments import micropulse
from insonify_daq.instruments.digitisers import keysight_infiniivision, lecroy
from insonify_daq.instruments.pulsers import acs_a1580, hand_set, keysight_33500b, ultratek
from insonify_daq.instruments.roles import Driver
from insonify_daq.instruments.stages import grbl, newport_esp, zaber
from insonify_daq.instruments.switches import keysight_34972a

_MODULES = (
    micropulse, acs_a1580, hand_set, keysight_33500b, ultratek, keysight_infiniivision, lecroy, grbl, newport_esp,
    zaber, keysight_34972a,
)  # fmt: skip
DRIVERS: tuple[Driver, ...] = (*(module.DRIVER for module in _MODULES), micropulse.CONVENTIONAL_DRIVER)
