"""One sideways axis of a Fourier method: from the lattice to wavenumbers, and from those to pixels."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk


class Lateral:
    """Keeps wavenumbers up to `highest`. Nothing wraps round that travels no further sideways than `travel`.

    `shift` is how far beyond the data's wavenumbers a steered wave puts the image's.
    """

    def __init__(
        self, nodes: NDArray[Any], pixels: NDArray[Any], travel: float, highest: float, shift: float = 0.0
    ) -> None:
        self.padded, self.orders, self.wavenumbers = 1, np.zeros(1, np.int64), np.zeros(1)
        if len(nodes) == 1:
            return
        step, margin = nodes[1] - nodes[0], sdk.Resampler.MARGIN
        reached = np.clip(pixels, nodes[0] - travel, nodes[-1] + travel)
        self.padded = sdk.fast_length(max((farthest(nodes, reached) + travel) / step + 1, len(nodes)))
        most = min((self.padded - 1) // 2, math.ceil(highest * self.padded * step))
        most += math.ceil(shift * self.padded * step)
        self.orders = np.arange(-most, most + 1)
        self.wavenumbers = self.orders / (self.padded * step)

        places = (reached - nodes[0]) / step
        self._fine = sdk.fast_length(1.45 * len(self.orders))
        if np.abs(places - np.rint(places)).max() < 1e-5 and len(self.orders) <= self.padded:
            self._fine = self.padded
        places *= self._fine / self.padded
        columns = np.arange(math.floor(places.min()) - margin, math.ceil(places.max()) + margin + 1)
        self._columns = columns % self._fine
        self._resample = sdk.Resampler(places - columns[0], len(columns))
        self._beyond = reached != pixels

    def to_pixels(self, spectrum: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """Turns the first axis from `wavenumbers` into pixels, without normalising."""
        if self.padded == 1:
            return spectrum
        fine = np.zeros((self._fine, *spectrum.shape[1:]), np.complex64)
        fine[self.orders] = spectrum
        sdk.fft_in_place(fine.reshape(self._fine, -1), 0, False)
        values = self._resample(fine[self._columns])
        values[self._beyond] = 0
        return values


def farthest(nodes: NDArray[Any], pixels: NDArray[Any]) -> float:
    """The greatest distance from a node to a pixel."""
    return float(max(pixels.max() - nodes[0], nodes[-1] - pixels.min()))
