"""Delay-and-sum weighted by the coherence factor (Mallart and Fink 1994).

For channels s with aperture weights w, the factor is the share of their energy that adds up in phase:

    factor = |Σ w s|² / (Σ w · Σ w |s|²)        image = factor · Σ w s
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.lanes import WIDTH, load, splat, store
from insonify_plugins.das.channels import Channels


def weight_by_coherence(channels: Channels) -> NDArray[np.float32]:
    sums = np.empty((3, channels.weight.shape[1]), np.float32)
    _moments(channels.signal, channels.weight, sums)
    total, bound = sums[:2], sums[2]
    total *= np.minimum(np.square(total).sum(axis=0) / np.maximum(bound, np.float32(1e-37)), 1)
    return total


@sdk.kernel
def _moments(signal: Any, weight: Any, out: Any) -> None:
    """The real and imaginary parts of Σ w s, and Σ w · Σ w |s|²."""
    count, points = weight.shape
    for p in range(0, points, WIDTH):
        real = imaginary = energy = aperture = splat(0)
        for channel in range(count):
            at = 2 * channel * points + p
            re, im, w = load(signal, at), load(signal, at + points), load(weight, channel * points + p)
            real, imaginary = real + w * re, imaginary + w * im
            energy, aperture = energy + w * (re * re + im * im), aperture + w
        store(out, p, real)
        store(out, points + p, imaginary)
        store(out, 2 * points + p, aperture * energy)
