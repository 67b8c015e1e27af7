"""Gantries that run GRBL 1.1."""

from insonify_daq.instruments.roles import Driver
from insonify_daq.instruments.stages.grbl.driver import Grbl
from insonify_daq.instruments.stages.grbl.options import GrblOptions

_EXAMPLE = """\
x = { limits = "-150mm:-1mm", origin = "-60mm", speed = "50mm/s", home = true }
"""

DRIVER = Driver("grbl", "Gantry that runs GRBL 1.1", GrblOptions, Grbl, _EXAMPLE)

__all__ = ["DRIVER"]
