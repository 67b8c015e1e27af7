"""What every stage's axis has in common in a setup. A driver's own axis options extend these."""

import math
from typing import Annotated, ClassVar

from pydantic import Field

from insonify_daq.options import Angle, Length, Options, Speed, Time, Unit

AXIS_NAMES = ("x", "y", "z", "azimuth")


class _AxisOptions(Options):
    home: bool = False
    """Whether to home the axis before the scan. Nothing else ever homes it."""
    reverse: bool = False
    """Whether the stage counts against the scan's direction."""
    settle: Time = Field(0.0, ge=0, le=600)
    """How long to wait after a move, for vibration to die down."""


class LinearAxis(_AxisOptions):
    """A linear axis: x, y or z."""

    unit: ClassVar[str] = "m"

    limits: Annotated[tuple[float, float], Unit("m", "interval")]
    """The travel that is safe on your bench, in the stage's own coordinates."""
    origin: Length = 0.0
    """The stage's coordinate at which the scan's is zero."""
    speed: Speed = Field(5e-3, gt=0)
    """How fast to move."""
    run_up: Length = Field(0.0, ge=0)
    """If not zero, a backward move overshoots by this much and returns, which takes up backlash."""
    tolerance: Length = Field(20e-6, gt=0)
    """How far from its target a move may end."""


class RotaryAxis(_AxisOptions):
    """A rotary axis: azimuth."""

    unit: ClassVar[str] = "rad"

    limits: Annotated[tuple[float, float], Unit("rad", "interval")]
    """The turn that is safe on your bench, in the stage's own coordinates."""
    origin: Angle = 0.0
    """The stage's coordinate at which the scan's is zero."""
    speed: Annotated[float, Unit("rad/s")] = Field(math.radians(20), gt=0)
    """How fast to turn."""
    run_up: Angle = Field(0.0, ge=0)
    """If not zero, a backward move overshoots by this much and returns, which takes up backlash."""
    tolerance: Angle = Field(math.radians(0.05), gt=0)
    """How far from its target a move may end."""


AxisOptions = LinearAxis | RotaryAxis
