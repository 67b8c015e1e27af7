"""A GRBL gantry's table in a setup."""

from typing import Literal, Self

from pydantic import Field, model_validator

from insonify_daq.errors import InputError
from insonify_daq.instruments.axes import LinearAxis
from insonify_daq.instruments.stages.controller import ControllerOptions, check_distinct
from insonify_daq.options import Time


class GrblAxis(LinearAxis):
    """One axis of a gantry, in machine coordinates. These are negative once it is homed."""

    letter: Literal["X", "Y", "Z"] | None = None
    """Its letter in G-code. By default, the axis's own name."""


class GrblOptions(ControllerOptions):
    """A gantry that runs GRBL 1.1."""

    timeout: Time = Field(4.0, gt=0, le=600)
    """The longest wait for a reply, or for the board to start."""
    baud_rate: int = Field(115200, ge=1200, le=2_000_000)
    """As built into the firmware."""
    accept_power_on_zero: bool = False
    """For a gantry that cannot home: take the place where it stood at power-on or reset as zero."""
    x: GrblAxis | None = None
    """The axis that moves along x."""
    y: GrblAxis | None = None
    """The axis that moves along y."""
    z: GrblAxis | None = None
    """The axis that moves along z."""

    @property
    def letters(self) -> dict[str, str]:
        return {name: axis.letter or name.upper() for name, axis in self.axes.items()}

    @model_validator(mode="after")
    def _check_motors(self) -> Self:
        check_distinct({name: f"letter {letter}" for name, letter in self.letters.items()})
        if len({axis.home for axis in self.axes.values()}) > 1:
            raise InputError("GRBL homes all of its axes together. Set home = true on every axis or on none.")
        return self
