"""The sum over frequency at each depth, for the phase-shift method."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.arrays import Complex
from insonify_plugins.blocks.phasor import phasor
from insonify_plugins.zero_offset.components import (
    DELAY,
    LANES,
    PHASE,
    SPREAD,
    WEIGHT,
    clamp,
    descend,
    enter,
    lasting,
    launch,
)
from insonify_plugins.zero_offset.descent import Descent, Sampling


class PhaseShift(Descent):
    fades_with_depth = True

    def sample(self, number: int) -> Sampling:
        layer, margin = self.layers[number], sdk.Resampler.MARGIN
        low, high = self.lowest_kz(layer.speed), 2 * self.band[1] / layer.speed
        step = 0.7 / (high - low)
        count = math.ceil(np.ptp(layer.depths) / step) + 2 * margin + 1
        if count >= len(layer.depths):
            return Sampling(layer.depths)
        return Sampling(layer.depths.min() + step * (np.arange(count) - margin), (low + high) / 2)

    def migrate(self, data: Complex, pairs: tuple[NDArray[Any], ...], out: Complex) -> None:
        _migrate(data, pairs, self.waves, self.speeds, self.thicknesses, self.starts, self.depths, out)


@sdk.kernel
def _migrate(
    data: Any, pairs: Any, waves: Any, speeds: Any, thicknesses: Any, starts: Any, depths: Any, out: Any
) -> None:
    sources, targets, magnitudes, straying = pairs
    count = data.shape[1]
    work = np.empty((3, 4, count), np.float32)
    state, slopes, parts = work[0], work[1], work[2]
    for pair in range(len(sources)):
        launch(waves, magnitudes[pair], state)
        for layer in range(len(speeds)):
            enter(waves, magnitudes[pair], speeds[layer], state, slopes)
            for side in range(2):
                source = data[sources[pair, side]]
                for f in range(count):
                    parts[2 * side, f] = source[f].real * state[WEIGHT, f]
                    parts[2 * side + 1, f] = source[f].imag * state[WEIGHT, f]
            first = 0
            while first < count and state[WEIGHT, first] == 0:
                first += 1
            rows = slice(starts[layer], starts[layer + 1])
            one, other = out[targets[pair, 0], rows], out[targets[pair, 1], rows]
            first -= first % LANES
            _sum(parts, state, slopes, first, straying[pair], waves, depths[rows], one, other)
            descend(state, slopes, thicknesses[layer])


@sdk.kernel
def _sum(
    parts: Any,
    state: Any,
    slopes: Any,
    first: int,
    straying: Any,
    waves: Any,
    depths: Any,
    one: Any,
    other: Any,
) -> None:
    latest = waves.latest
    for row in range(len(depths)):
        depth = depths[row]
        below = max(depth, np.float32(0))  # rows above the layer serve only the resampling
        a = b = c = d = np.float32(0)
        for f in range(np.uint64(first), np.uint64(parts.shape[1])):
            delay = state[DELAY, f] + slopes[DELAY, f] * below
            strayed = (state[SPREAD, f] + slopes[SPREAD, f] * below) * straying
            weight = clamp(lasting(delay, strayed, latest))
            cosine, sine = phasor(state[PHASE, f] + slopes[PHASE, f] * depth)
            cosine, sine = cosine * weight, sine * weight
            a += parts[0, f] * cosine - parts[1, f] * sine
            b += parts[0, f] * sine + parts[1, f] * cosine
            c += parts[2, f] * cosine - parts[3, f] * sine
            d += parts[2, f] * sine + parts[3, f] * cosine
        one[row], other[row] = complex(a, b), complex(c, d)
