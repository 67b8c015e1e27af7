"""The tables of a layout file, and the rules that hold whatever the data file is."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from insonify_daq import limits
from insonify_daq.errors import InputError, suggest
from insonify_daq.formats.arrays import placeholders
from insonify_daq.formats.traces import TRACE_AXES
from insonify_daq.options import Angles, Frequency, Length, Lengths, Options, Time, Unit, Voltage

Times = Annotated[tuple[float, ...], Unit("s", "series")]
Speeds = Annotated[tuple[float, ...], Unit("m/s", "series")]
_AXES = ("time", "frame", *TRACE_AXES)


def _check_keys(table: Options, kind: str, needed: Mapping[str, str], allowed: Mapping[str, str]) -> None:
    """Check the keys that belong to some kinds only. The mappings give each kind's keys as words."""
    special = set(" ".join([*needed.values(), *allowed.values()]).split())
    for key in needed.get(kind, "").split():
        if getattr(table, key) is None:
            raise InputError(f'kind = "{kind}" needs {key}. {_ADVICE.get(key, "Add it.")}')
    own = f"{needed.get(kind, '')} {allowed.get(kind, '')}".split()
    if unused := sorted((table.model_fields_set & special) - set(own)):
        raise InputError(f'kind = "{kind}" has no {unused[0]}. Remove it.')


_ADVICE = {
    "time_zero": 'Say when t = 0 is: at the "first-firing" of an element, or as the wave crosses the '
    '"origin" (x = z = 0) or the "array-center".',
}


class Samples(Options):
    """Where the samples are, and how they were taken."""

    source: str = Field(alias="from", min_length=1, max_length=500)
    axes: tuple[str, ...]
    imaginary: str | None = Field(None, min_length=1, max_length=500)
    sampling_frequency: Frequency | None = Field(None, gt=0)
    start_time: Time | None = None
    times: Times | None = None
    demodulation_frequency: Frequency | None = Field(None, gt=0)
    phase_zero: Literal["time-zero", "first-sample"] = "time-zero"
    conjugate: bool = False
    scale: Voltage | None = None
    offset: Voltage | None = None

    @property
    def all_axes(self) -> list[str]:
        return [*self.axes, *placeholders(self.source)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        axes = self.all_axes
        for axis in axes:
            if axis not in _AXES:
                raise InputError(f"there is no axis called {axis!r}. {suggest(axis, _AXES)}")
            if axes.count(axis) > 1:
                raise InputError(f"the axis {axis!r} is named twice, in axes or in from. Name it once.")
        if "time" not in self.axes:
            raise InputError('axes must include "time".')
        if "trace" in axes and {"transmit", "receiver", "x", "y"} & set(axes):
            raise InputError('a "trace" axis numbers all of the traces. Only "time" and "frame" go with it.')
        if self.imaginary and sorted(placeholders(self.imaginary)) != sorted(placeholders(self.source)):
            raise InputError("imaginary and from must have the same words in braces.")
        stated = [value is not None for value in (self.sampling_frequency, self.start_time)]
        if any(stated) if self.times else not all(stated):
            raise InputError(
                'give sampling_frequency and start_time (the time of the first sample, such as "0 us"), '
                "or else only times."
            )
        of_iq = sorted(self.model_fields_set & {"imaginary", "phase_zero", "conjugate"})
        if of_iq and self.demodulation_frequency is None:
            raise InputError(f"{of_iq[0]} is for IQ samples, which need a demodulation_frequency. Add it.")
        if self.scale == 0 or (self.scale is None and self.offset is not None):
            raise InputError('give the scale as the volts of one count, such as "0.5 mV".')
        return self


class Probe(Options):
    """The elements and their pulse."""

    kind: Literal["linear", "ring", "positions", "single"]
    elements: int | None = Field(None, ge=1, le=limits.SCAN_POSITIONS)
    pitch: Length | None = Field(None, gt=0)
    origin: Literal["center", "first-element"] = "center"
    radius: Length | None = Field(None, gt=0)
    x: Lengths | None = None
    y: Lengths | None = None
    z: Lengths | None = None
    facing: Literal["z", "center"] = "z"
    width: Length | None = Field(None, ge=0)
    height: Length | None = Field(None, ge=0)
    center_frequency: Frequency = Field(gt=0)
    bandwidth: float | None = Field(None, gt=0, le=2)
    delay: Time = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed = {"linear": "pitch", "ring": "radius", "positions": "x"}
        allowed = {"linear": "origin elements", "ring": "elements", "positions": "y z facing"}
        _check_keys(self, self.kind, needed, allowed)
        for key, values in (("y", self.y), ("z", self.z)):
            if self.x and values and len(values) not in (1, len(self.x)):
                raise InputError(
                    f"x has {len(self.x)} values and {key} has {len(values)}. Give as many, or one."
                )
        if self.pitch and self.width and self.width > self.pitch * (1 + 1e-6):
            raise InputError("the elements are wider than their pitch. Check the units of both.")
        return self


class Sequence(Options):
    """What fired for each trace."""

    kind: Literal["plane-waves", "delays", "full-matrix", "half-matrix", "pairs"]
    angles: Angles | None = None
    time_zero: Literal["first-firing", "origin", "array-center"] | None = None
    delays: tuple[tuple[Time | None, ...], ...] | None = Field(None, min_length=1)
    transmitters: tuple[int, ...] | None = Field(None, min_length=1)
    receivers: tuple[int, ...] | None = Field(None, min_length=1)
    numbered_from: Literal[0, 1] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed = {"plane-waves": "angles time_zero", "delays": "delays", "pairs": "transmitters receivers"}
        allowed = {"full-matrix": "transmitters numbered_from", "pairs": "numbered_from"}
        _check_keys(self, self.kind, needed, allowed)
        if self.transmitters and self.numbered_from is None:
            raise InputError("say which number the first element has: numbered_from = 1, or 0.")
        if any(abs(number) > 2**31 for number in (*(self.transmitters or ()), *(self.receivers or ()))):
            raise InputError("an element's number is absurdly large. Check transmitters and receivers.")
        if any(abs(angle) >= math.pi / 2 for angle in self.angles or ()):
            raise InputError("angles must lie between -90 deg and 90 deg. Check their unit.")
        return self


class Scan(Options):
    """Where a single transducer was for each trace."""

    x_step: Length | None = None
    y_step: Length | None = None
    x: Lengths | None = None
    y: Lengths | None = None


class Medium(Options):
    """One sound speed, or one for each layer."""

    speed: Speeds
    interfaces: Lengths | None = None
    thicknesses: Lengths | None = None

    @property
    def depths(self) -> tuple[float, ...]:
        """The z of each interface. The last layer has no end, whatever its stated thickness."""
        layers = (self.thicknesses or ())[: len(self.speed) - 1]
        return self.interfaces or tuple(math.fsum(layers[: count + 1]) for count in range(len(layers)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.speed)
        if min(self.speed) <= 0 or count > 1000:
            raise InputError("speed must be one positive speed, or one for each of up to 1000 layers.")
        if self.interfaces and self.thicknesses:
            raise InputError("give interfaces or thicknesses, not both.")
        if len(self.depths) != count - 1 or len(self.thicknesses or ()) > count:
            raise InputError(f"{count} sound speeds need {count - 1} interfaces, or the layers' thicknesses.")
        if list(self.depths) != sorted(set(self.depths)) or min(self.thicknesses or (1,)) <= 0:
            raise InputError("each interface must lie deeper than the one before it.")
        return self


class Layout(Options):
    """A whole layout file."""

    simulated: bool = False
    samples: Samples
    probe: Probe
    sequence: Sequence | None = None
    scan: Scan | None = None
    medium: Medium | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        axes = set(self.samples.all_axes)
        if self.probe.kind == "single":
            if self.sequence or axes & {"transmit", "receiver", "trace"}:
                raise InputError(
                    'a single transducer has no [sequence], and its samples have only the axes "time", '
                    '"x", "y" and "frame".'
                )
        elif self.scan or axes & {"x", "y"}:
            raise InputError('[scan] and the axes "x" and "y" are for a probe of kind = "single".')
        elif self.sequence is None:
            raise InputError('[sequence] is missing. Add it, with a kind such as "full-matrix".')
        elif self.sequence.kind == "plane-waves":
            if self.medium is None:
                raise InputError("plane waves need the speed that steered them. Add [medium] and speed.")
            if self.probe.kind == "ring":
                raise InputError('a ring fires no plane waves. Give its delays, with kind = "delays".')
        elif self.sequence.kind in ("half-matrix", "pairs") and axes & {"transmit", "receiver"}:
            raise InputError(f'samples.axes: kind = "{self.sequence.kind}" needs one "trace" axis.')
        return self
