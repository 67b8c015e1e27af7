"""The `[probe]` and `[sequence]` tables of a setup: the transducers, and how they are fired."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from insonify_daq.errors import InputError
from insonify_daq.model import Elements, Firing, Pulse, Transmit
from insonify_daq.options import Angles, Frequency, Length, Options, Time


class Probe(Options):
    """The transducers and their pulse-echo response."""

    kind: Literal["linear", "ring"]
    """A linear array lies along x, centred on x = 0. A ring is centred on x = z = 0."""
    elements: int = Field(ge=1, le=4096)
    """How many elements there are."""
    pitch: Length | None = Field(None, gt=0)
    """Distance between the centres of a linear array's elements."""
    radius: Length | None = Field(None, gt=0)
    """Radius of a ring."""
    width: Length | None = Field(None, ge=0)
    """Width of an element. By default the elements touch."""
    height: Length = Field(0.0, ge=0)
    """Size of an element across the image plane."""
    center_frequency: Frequency = Field(gt=0)
    """Centre of the pulse-echo response."""
    bandwidth: float = Field(0.6, gt=0, le=2)
    """Width of that response at -6 dB, as a fraction of its centre."""
    delay: Time = 0.0
    """What the probe, its lens and the electronics add to the time of an echo's peak. Calibrate it."""

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        needed, unused = ("pitch", "radius") if self.kind == "linear" else ("radius", "pitch")
        if getattr(self, needed) is None:
            raise InputError(f"a {self.kind} probe needs a {needed}.")
        if getattr(self, unused) is not None:
            raise InputError(f"a {self.kind} probe has no {unused}. Remove it.")
        if self.width is not None and self.width > self._spacing * (1 + 1e-9):
            raise InputError("the elements are wider than their spacing. Check the width.")
        return self

    @property
    def _spacing(self) -> float:
        return self.pitch or 2 * math.pi * (self.radius or 0) / self.elements

    def build_elements(self) -> Elements:
        width = self._spacing if self.width is None else self.width
        if self.radius is not None:
            return Elements.ring(self.elements, self.radius, width, self.height)
        return Elements.linear(self.elements, self._spacing, width, self.height)

    def build_pulse(self) -> Pulse:
        """The probe's response alone. A pulser adds its drive's part."""
        return Pulse(self.center_frequency, self.bandwidth, self.delay)


class Sequence(Options):
    """The firings that make up one frame."""

    kind: Literal["plane-waves", "full-matrix", "half-matrix"] = "full-matrix"
    """Steered plane waves, or each element in turn. A half matrix leaves out reciprocal pairs."""
    angles: Angles | None = Field(None, max_length=1024)
    """Steering of the plane waves in the first layer of the medium. Positive is towards +x."""
    every: int = Field(1, ge=1)
    """In a full matrix, fire only every so many elements."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if (self.kind == "plane-waves") != (self.angles is not None):
            raise InputError('kind = "plane-waves" and a list of angles go together. Give both or neither.')
        if any(abs(angle) >= math.pi / 2 for angle in self.angles or ()):
            raise InputError("angles must lie between -90 deg and 90 deg.")
        if self.every > 1 and self.kind != "full-matrix":
            raise InputError('every is for kind = "full-matrix" only. Remove it.')
        return self

    def build_firings(self, probe: Probe, speed: float) -> list[Firing]:
        """The firings, with plane waves steered for a medium of sound speed `speed`."""
        elements, pulse = probe.build_elements(), probe.build_pulse()
        everyone = range(len(elements))
        if self.angles is not None:
            if probe.kind != "linear":
                raise InputError(f"Plane waves need a linear probe, not a {probe.kind}.")
            return [Firing(Transmit.plane_wave(elements, pulse, a, speed), everyone) for a in self.angles]
        return [
            Firing(Transmit([element], pulse), everyone[element:] if self.kind == "half-matrix" else everyone)
            for element in everyone[:: self.every]
        ]
