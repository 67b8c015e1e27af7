"""Keeps the wave that goes straight from transmitter to receiver out of the sum.

Where elements face each other it is far stronger than any echo, and would be spread all along its path.
"""

import math
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from insonify import sdk
from insonify_plugins.das.pairs import Pairs

# Up to here, an echo from the centre of a ring keeps cos(45°) of the resolution of a pulse-echo one.
_USUAL_OPENING = math.pi / 2
_PULSE_LENGTH = 3  # in reciprocals of the band's width


class PairOptions(sdk.ApertureOptions):
    """The options of the methods that sum over pairs of transmitter and receiver."""

    opening_angle: sdk.Angle | None = Field(None, gt=0, le=math.pi)
    """The most that a transmitter and a receiver may differ in direction. By default 90° in a ring, else any."""
    direct_wave: Literal["mute", "keep"] | None = None
    """Silence traces until it has passed, or keep it. By default, muted only where elements face each other."""

    def completed(self, scene: sdk.Scene) -> Self:
        options, geometry = super().completed(scene), scene.geometry
        facing = geometry.elements.direction
        sending = np.array([facing[each.elements].sum(axis=0) for each in geometry.transmits])
        sending /= np.maximum(np.linalg.norm(sending, axis=1, keepdims=True), 1e-9)
        cosine = (sending[geometry.trace_transmit] * facing[geometry.trace_receiver]).sum(axis=1)
        if cosine.min() > -0.9:
            return options
        # Two arrays that only face each other have no narrower pairs to keep.
        usual = _USUAL_OPENING if cosine.max() > 0.5 else math.pi
        opening = self.opening_angle or usual
        return options.model_copy(
            update={"opening_angle": opening, "direct_wave": self.direct_wave or "mute"}
        )


def within_opening(pairs: Pairs, elements: sdk.Elements, angle: float | None) -> Pairs:
    """Without the rows whose two elements differ in direction by more than `angle`."""
    if angle is None:
        return pairs
    facing = elements.direction.take(pairs.legs, axis=0, mode="clip")
    kept = (facing[:, 0] * facing[:, 1]).sum(axis=1) >= math.cos(angle) - 1e-9
    kept |= pairs.legs.max(axis=1) >= len(elements)
    if not kept.any():
        raise sdk.InputError("No transmitter and receiver lie within the opening angle. Widen it.")
    return replace(
        pairs,
        legs=pairs.legs[kept],
        advances=pairs.advances[kept],
        traces=pairs.traces[kept],
        weights=pairs.weights[kept],
    )


class Mute:
    """Fades each row of baseband in, from one pulse length after its direct wave to two."""

    def __init__(
        self, scene: sdk.Scene, pairs: Pairs, rays: "sdk.RayTracer", baseband: "sdk.Baseband", width: float
    ) -> None:
        elements = scene.geometry.elements
        first, second = np.sort(pairs.legs, axis=1).T
        single = second < len(elements)
        ends = elements.position[first, None]
        direct = np.empty(len(first))
        if isinstance(scene.medium, sdk.SpeedMap):
            direct[single] = rays(second[single], ends[single]).time[:, 0]
        elif single.any():
            starts = sdk.Elements(elements.position[second[single]])
            direct[single] = sdk.trace_rays(starts, ends[single], scene.medium).time[:, 0]
        arrival = sdk.Wavefronts(elements, pairs.wavefronts, scene.medium, rays)(elements.position)[0]
        direct[~single] = arrival[second[~single] - len(elements), first[~single]]
        self._length = np.float32(_PULSE_LENGTH / width * baseband.rate)
        self._starts = ((direct - baseband.origin) * baseband.rate + self._length).astype(np.float32)

    def apply(self, data: NDArray[Any], rows: slice) -> None:
        samples = np.arange(data.shape[1], dtype=np.float32)
        data[rows] *= np.clip((samples - self._starts[rows, None]) / self._length, 0, 1)
