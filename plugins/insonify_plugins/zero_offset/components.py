"""Kernels that follow the plane waves of one lateral wavenumber k, at all frequencies, down through layers.

A wave's state is its phase in turns, its group delay, its spread (times k, how far it has gone sideways) and
its weight. A wave fades out where its delay passes the record's end or it strays beyond the scan. There it could
only pick up echoes that have wrapped round, so little padding is needed and no ghost is left.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from insonify import sdk

PHASE, DELAY, SPREAD, WEIGHT = range(4)
FADE = 0.25  # of the record's length, and of the sideways reach
LANES = 16  # the frequencies are padded to a multiple, so that vector loops have no remainder
_ZERO, _ONE = np.float32(0), np.float32(1)


class Waves(NamedTuple):
    """What all wavenumbers share. Delays are counted in lengths of the fade."""

    frequencies: NDArray[np.float32]
    phase: NDArray[np.float32]
    """At the transducer."""
    aperture: NDArray[np.float32]
    """Weights at evenly spaced values of k / frequency, ending in zero."""
    aperture_scale: np.float32
    per_second: np.float32
    latest: np.float32
    """The delay at which waves have faded out."""


@sdk.kernel
def launch(waves: Any, k: Any, state: Any) -> None:
    frequencies, aperture, last = waves.frequencies, waves.aperture, np.float32(len(waves.aperture) - 1)
    for f in range(len(frequencies)):
        state[PHASE, f], state[DELAY, f], state[SPREAD, f] = waves.phase[f], 0, 0
        state[WEIGHT, f] = aperture[np.uint32(min(k * waves.aperture_scale / frequencies[f], last))]


@sdk.kernel
def enter(waves: Any, k: Any, speed: Any, state: Any, slopes: Any) -> None:
    """Finds how the state changes with depth in a layer, and drops the waves that cannot travel in it."""
    frequencies, slowness = waves.frequencies, np.float32(2) / speed
    for f in range(len(frequencies)):
        total = frequencies[f] * slowness
        square = total * total - k * k
        kz = np.sqrt(max(square, np.float32(1e-6) * total * total))
        slopes[PHASE, f], slopes[SPREAD, f] = kz, _ONE / kz
        slopes[DELAY, f] = waves.per_second * slowness * total / kz
        state[WEIGHT, f] *= np.float32(square > 0)


@sdk.kernel
def descend(state: Any, slopes: Any, depth: Any) -> None:
    for part in range(WEIGHT):
        for f in range(state.shape[1]):
            state[part, f] += slopes[part, f] * depth


@sdk.kernel
def lasting(delay: Any, strayed: Any, latest: Any) -> Any:
    """At most zero once a wave is too late or too far, and below one while it fades. `strayed` is in fades."""
    return min(latest - delay, np.float32(1 / FADE + 1) - strayed)


@sdk.kernel
def clamp(value: Any) -> Any:
    return max(min(value, _ONE), _ZERO)
