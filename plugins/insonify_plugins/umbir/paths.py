"""What happens to sound between the transmitter, a pixel and a receiver.

    G(f) = gain · exp(-loss · f - 2πj f · delay) · ringing(f)

The gain is the beam, cos^β at the transmitter and cos² at the receiver, times the transmission coefficients
of the interfaces on the way in and out. The loss grows with frequency, so the pulse spreads as it travels.
The ringing is that of the lining.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.umbir.lining import Lining
from insonify_plugins.umbir.options import UmbirOptions
from insonify_plugins.umbir.tool import Tool

_NUDGE = 2e-3


@dataclass(frozen=True)
class Paths:
    """Each array has shape (receivers, points)."""

    delay: NDArray[Any]
    loss: NDArray[Any]
    """In nepers per hertz."""
    gain: NDArray[Any]
    lining: Lining | None = None

    def transfer(self, receiver: int, frequencies: NDArray[Any]) -> NDArray[np.complex64]:
        """G at evenly spaced frequencies, shape (frequencies, points)."""
        exponent = -self.loss[receiver] - 2j * np.pi * self.delay[receiver].astype(np.float64)
        values = np.empty((len(frequencies), len(exponent)), np.complex64)
        values[0] = self.gain[receiver] * np.exp(exponent * frequencies[0])
        factor = np.exp(exponent * (frequencies[1] - frequencies[0])).astype(np.complex64)
        for row in range(1, len(values)):
            np.multiply(values[row - 1], factor, out=values[row])
        if self.lining is not None:
            values *= self.lining.ringing(frequencies)[:, None].astype(np.complex64)
        return values


def echo_paths(
    elements: sdk.Elements, tool: Tool, medium: sdk.Layered, points: NDArray[Any], options: UmbirOptions
) -> Paths:
    """The paths by way of each of `points`, of shape (points, 3)."""
    used = [tool.transmitter, *tool.receivers]
    elements = sdk.Elements(elements.position[used], elements.direction[used])
    rays = sdk.trace_rays(elements, points, medium)
    loss = _losses(elements, points, medium, rays.time, options)
    facing = np.clip(rays.cosine, 0, 1)
    fluid = np.searchsorted(medium.interfaces, elements.position[0, 2], side="right")
    beam = (facing[0] > 0) * facing[0] ** options.beam_exponent * facing[1:] ** 2

    impedance = _by_layer(options.densities, 1.0, "densities", medium) * medium.speeds
    both_ways = 4 * impedance[1:] * impedance[:-1] / (impedance[1:] + impedance[:-1]) ** 2
    crossed = np.concatenate([[0], np.cumsum(np.log(both_ways))])
    transmission = np.exp(-np.abs(crossed[np.searchsorted(medium.interfaces, points[:, 2])] - crossed[fluid]))
    lining = Lining(impedance[fluid:], np.diff(medium.interfaces[fluid:]) / medium.speeds[fluid + 1 : -1])
    return Paths(rays.time[0] + rays.time[1:], loss[0] + loss[1:], beam * transmission, lining)


def direct_paths(elements: sdk.Elements, tool: Tool, medium: sdk.Layered, options: UmbirOptions) -> Paths:
    """The straight paths through the fluid around the tool, as one point for each receiver."""
    source = elements.position[tool.transmitter]
    layer = np.searchsorted(medium.interfaces, source[2], side="right")
    distance = np.linalg.norm(elements.position[tool.receivers] - source, axis=1, keepdims=True)
    loss = distance * _attenuations(options, medium)[layer]
    return Paths(distance / medium.speeds[layer], loss, np.ones_like(distance))


def _losses(
    elements: sdk.Elements,
    points: NDArray[Any],
    medium: sdk.Layered,
    time: NDArray[Any],
    options: UmbirOptions,
) -> NDArray[Any]:
    """Σ attenuation · length over the layers of each ray.

    By Fermat's principle a ray's length in a layer is the derivative of its time by that layer's slowness.
    So the sum is the change in time when each slowness is nudged in proportion to its attenuation.
    """
    attenuation, speeds = _attenuations(options, medium), np.array(medium.speeds)
    if not attenuation.any():
        return np.zeros_like(time)
    step = _NUDGE / (attenuation * speeds).max()
    nudged = sdk.Layered(1 / (1 / speeds + step * attenuation), medium.interfaces)
    return np.asarray(np.maximum(sdk.trace_rays(elements, points, nudged).time - time, 0) / step)


def _attenuations(options: UmbirOptions, medium: sdk.Layered) -> NDArray[Any]:
    return _by_layer(options.attenuations, 0.0, "attenuations", medium) * 1e-6


def _by_layer(values: tuple[float, ...] | None, usual: float, name: str, medium: sdk.Layered) -> NDArray[Any]:
    count = len(medium.speeds)
    if values is not None and len(values) != count:
        raise sdk.InputError(f"umbir was given {len(values)} {name} for {count} layers. Give one for each.")
    return np.array(values or [usual] * count)
