"""The `[probe]` and `[sequence]` tables of a setup: the transducers, and how they are fired."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from insonify_daq.errors import InputError
from insonify_daq.model import Elements, Firing, Pose, Pulse, Transmit
from insonify_daq.options import Angle, Angles, Frequency, Length, Options, Time

# For each kind of probe, the keys that it needs and the further ones that it allows.
_SHAPE_KEYS = {
    "linear": (frozenset({"elements", "pitch"}), frozenset[str]()),
    "ring": (frozenset({"elements", "radius"}), frozenset[str]()),
    "single": (frozenset[str](), frozenset({"elements", "standoff"})),
    "pitch-catch": (
        frozenset({"offset"}),
        frozenset({"elements", "pitch", "tilt", "transmitter_width", "standoff"}),
    ),
}


class Probe(Options):
    """The transducers and their pulse-echo response."""

    kind: Literal["linear", "ring", "single", "pitch-catch"]
    """Linear arrays, rings and single transducers are centred on x = 0. So is a pitch-catch transmitter."""
    elements: int = Field(1, ge=1, le=4096)
    """How many elements an array has, or how many receivers a pitch-catch probe has."""
    pitch: Length | None = Field(None, gt=0)
    """Distance between the centres of a linear array's elements, or of pitch-catch receivers."""
    radius: Length | None = Field(None, gt=0)
    """Radius of a ring."""
    offset: Length | None = None
    """The x of the first pitch-catch receiver. The others follow towards +x."""
    tilt: Angle = Field(0.0, gt=-math.pi / 2, lt=math.pi / 2)
    """How far a pitch-catch transmitter leans from +z towards +x."""
    transmitter_width: Length | None = Field(None, ge=0)
    """Width of a pitch-catch transmitter, if it is not that of the receivers."""
    standoff: Length = 0.0
    """The z of a single or pitch-catch probe's face. On a turning tool, its distance from the axis."""
    width: Length | None = Field(None, ge=0)
    """Width of an element. By default an array's elements touch, and a lone one is a point."""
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
        needed, allowed = _SHAPE_KEYS[self.kind]
        if self.kind == "pitch-catch" and self.elements > 1:
            needed |= {"pitch"}
        given = self.model_fields_set & {key for keys in _SHAPE_KEYS.values() for key in keys[0] | keys[1]}
        if missing := sorted(key for key in needed if key not in given or getattr(self, key) is None):
            raise InputError(f"a {self.kind} probe needs {' and '.join(missing)}. Add what is missing.")
        if unused := sorted(given - needed - allowed):
            raise InputError(f"a {self.kind} probe has no {unused[0]}. Remove it.")
        if self.kind == "single" and self.elements > 1:
            raise InputError('a single probe has one element. For more, use kind = "linear".')
        if self.elements > 1 and (self.width or 0) > self._spacing * (1 + 1e-9):
            raise InputError("the elements are wider than their spacing. Check the width.")
        return self

    @property
    def _spacing(self) -> float:
        return self.pitch or 2 * math.pi * (self.radius or 0) / self.elements

    @property
    def receivers(self) -> range:
        """The elements that can listen. Element 0 of a pitch-catch probe only transmits."""
        return range(1, self.elements + 1) if self.kind == "pitch-catch" else range(self.elements)

    def build_elements(self) -> Elements:
        return self._elements_at_origin().placed(Pose(z=self.standoff))

    def _elements_at_origin(self) -> Elements:
        width = self._spacing if self.width is None else self.width
        if self.radius is not None:
            return Elements.ring(self.elements, self.radius, width, self.height)
        if self.offset is None:
            return Elements.linear(self.elements, self._spacing, width, self.height)
        receivers = [(self.offset + number * self._spacing, 0.0, 0.0) for number in range(self.elements)]
        first = width if self.transmitter_width is None else self.transmitter_width
        return Elements(
            [(0.0, 0.0, 0.0), *receivers],
            [(math.sin(self.tilt), 0.0, math.cos(self.tilt)), *[(0.0, 0.0, 1.0)] * self.elements],
            [(first, self.height), *[(width, self.height)] * self.elements],
        )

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
