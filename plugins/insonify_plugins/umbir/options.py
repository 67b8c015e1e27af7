"""The options of `umbir`, and those that it shares with `compress-pulse`."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from insonify import sdk


class PulseOptions(sdk.Options):
    burst: int | None = Field(None, ge=1)
    """Use only this burst, counted from 1. By default, all of them."""
    phase: sdk.Angle = Field(math.pi / 4, ge=-2 * math.pi, le=2 * math.pi)
    """How far the echo of one pixel leads the commanded pulse: 45 deg more than a flat wall's echo does."""

    def chosen(self, count: int) -> list[int]:
        """The indices of the bursts to use, out of `count`."""
        if self.burst is None:
            return list(range(count))
        if self.burst > count:
            raise sdk.InputError(f"There is no burst {self.burst}. Choose one from 1 to {count}.")
        return [self.burst - 1]


class UmbirOptions(PulseOptions):
    densities: Annotated[tuple[float, ...], sdk.Unit("kg/m^3", "series")] | None = None
    """Density of each layer, for the transmission coefficients. By default they are all alike."""
    attenuations: Annotated[tuple[float, ...], sdk.Unit("Np/m/MHz", "series")] | None = None
    """Attenuation of each layer, which grows in step with frequency. By default there is none."""
    beam_exponent: float = Field(8.0, ge=0, le=1000)
    """The β of the transmitter's cos^β beam. Higher is narrower."""
    direct_wave: Literal["subtract", "subtract-in-phase", "keep"] = "subtract"
    """Fit its gain and phase in each trace and subtract it; do so with only the gain fitted; or keep it."""
    reference: str | None = None
    """A recording of the same tool facing a known air-backed wall. The pulses are then measured from it."""
    reference_radius: sdk.Length | None = Field(None, gt=0)
    """The radius of that wall."""
    reference_blank: str | None = None
    """A recording in the same hole with no wall in reach. It is taken from the reference, to leave its echo."""
    noise: float | None = Field(None, gt=1e-30, lt=1e30)
    """The σ of one sample, in the signal's unit. By default, from what no image could explain."""
    prior_scale: float | None = Field(None, gt=1e-30, lt=1e30)
    """The prior's σ0, in the image's unit. Lower is smoother. By default, from a first linear image."""
    edge_exponent: float = Field(1.1, gt=1, le=2)
    """The prior's p. Near 1 it keeps edges, and at 2 it is Gaussian."""
    edge_threshold: float = Field(1.0, ge=1e-6, le=1e6)
    """The prior's T: differences above this many σ count as edges."""
    sparsity: float = Field(0.1, ge=0, le=100)
    """How strongly the prior ties a pixel to zero, where its eight neighbours together count 1."""
    far_variance: float = Field(10.0, ge=1e-3, le=1e3)
    """The prior's ν: how many times its scale grows from the tool to the farthest pixel."""
    far_exponent: float = Field(2.0, gt=0, le=10)
    """The prior's a: the power of distance with which it grows."""
    tolerance: float = Field(2e-3, ge=0, lt=1)
    """Stop when an iteration changes the image by less than this fraction."""
    iterations: int = Field(200, ge=1, le=100_000)
    """Stop after this many iterations at most."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not all(0.01 <= density <= 30_000 for density in self.densities or ()):
            raise sdk.InputError("densities must lie between 0.01 and 30000 kg/m^3. Check their unit.")
        if not all(0 <= attenuation <= 1e5 for attenuation in self.attenuations or ()):
            raise sdk.InputError("attenuations must lie between 0 and 100000 Np/m/MHz. Check their unit.")
        if (self.reference is None) != (self.reference_radius is None):
            raise sdk.InputError("reference and reference_radius go together. Give both or neither.")
        if self.reference_blank is not None and self.reference is None:
            raise sdk.InputError("reference_blank is taken from a reference. Give that too.")
        return self
