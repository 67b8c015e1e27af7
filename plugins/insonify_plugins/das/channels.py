"""Delayed channel data, for the beamformers that do more with it than add it up.

A channel is what one receiving element heard from a pixel, compounded coherently over the transmits. Only one
tile's channels exist at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.das.pairs import pairs_by_receiver
from insonify_plugins.das.tiles import TileSum
from insonify_plugins.das.transmission import PairOptions


@dataclass(frozen=True)
class Channels:
    """The channels that reach one tile. Delay-and-sum would be the sum of `weight * signal` over them."""

    elements: NDArray[np.int64]
    signal: NDArray[np.float32]
    """Analytic, and not yet weighted: (channels, real and imaginary, points). Points fill whole lanes."""
    weight: NDArray[np.float32]
    """The receiving aperture: (channels, points)."""
    places: NDArray[np.int64] | None
    """If other depths were asked for, the point of each pixel at each: (depths, pixels)."""


Combination = Callable[[Channels], NDArray[np.float32]]
"""Makes a tile's pixels from its channels: (real and imaginary, at least as many as there are pixels)."""


class ChannelSum(TileSum):
    """`depths` is as for `Tables`. Without it, a tile's points are its pixels."""

    def __init__(
        self,
        scene: sdk.Scene,
        options: PairOptions,
        combine: Combination,
        depths: NDArray[Any] | None = None,
    ) -> None:
        super().__init__(scene, options, pairs_by_receiver(scene.geometry), depths)
        self._combine, self._has_depths = combine, depths is not None
        self._listens = np.isin(np.arange(self._leg_count), self._pairs.legs[:, 0])

    def _pixels(self, number: int) -> NDArray[np.float32]:
        legs, _, weight = table = self._tables[number]
        signal, heard = self._sums(table, apart=True), self._listens[legs]
        count = np.count_nonzero(heard)
        # Elements come before wavefronts, so there is usually nothing to copy.
        kept = slice(count) if heard[:count].all() else heard
        places = self._tables.places(self._tables.tiles[number]) if self._has_depths else None
        return self._combine(Channels(legs[kept], signal[kept], weight[kept], places))
