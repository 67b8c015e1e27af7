"""Finds the shifts to within a fraction of a wavelength, by trying every difference for every pair."""

import math

import numpy as np
from scipy import fft
from scipy.ndimage import map_coordinates

from insonify_daq.model.values import Floats
from insonify_reconstruct.compute import chunks, parallel
from insonify_reconstruct.motion.network import Network
from insonify_reconstruct.motion.pairs import Pair, Waves, in_time, smoothed

_PER_WAVELENGTH = 6  # a shift changes an echo's path twice, so this is three steps in a cycle
_SHARPNESS = 12  # a difference whose correlation is 1 / this below the best is e times less likely
_SWEEPS = 4


class Search:
    """Holds each pair's correlation for all differences up to `reach` along x and z."""

    def __init__(self, pairs: list[Pair], network: Network, wavelength: float, reach: float) -> None:
        self._network, self._wavelength, self._step = network, wavelength, wavelength / _PER_WAVELENGTH
        self._half = math.ceil(reach / self._step)
        axis = np.arange(-self._half, self._half + 1, dtype=np.float64) * self._step
        self._offsets = np.stack(np.meshgrid(axis, axis, indexing="ij")).reshape(2, -1)
        self._maps = parallel(lambda pair: _correlations(pair, axis), pairs)

    def best(self) -> Floats:
        """A robust fit to the pairs' own best differences, after which each shot may move to a better place."""
        centres, weights = (np.array(each) for each in zip(*map(self._peak, self._maps), strict=True))
        trust = np.ones(len(centres))
        for _ in range(20):
            trusted = weights * trust[:, None, None]
            shifts = self._network.solve(trusted, np.einsum("pab,pb->pa", trusted, centres))
            miss = self._network.differences(shifts) - centres
            trust = 1 / (1 + np.einsum("pa,pab,pb->p", miss, weights, miss))
        for _ in range(_SWEEPS):
            before = shifts.copy()
            for shot in range(len(shifts)):
                shifts[shot] += self._offsets[:, self._scores(shifts, shot).argmax()]
            if np.array_equal(before, shifts):
                break
        return np.asarray(shifts - shifts.mean(axis=0))

    def rivals(self, shifts: Floats) -> Floats:
        """For each shot, its best score more than half a wavelength away, as a fraction of its score here."""
        far = np.hypot(*self._offsets) > self._wavelength / 2
        scores = (self._scores(shifts, shot) for shot in range(len(shifts)))
        return np.array([each[far].max(initial=0) / max(each[~far].max(), 1e-9) for each in scores])

    def _peak(self, correlation: Floats) -> tuple[Floats, Floats]:
        """The likely difference, and the inverse of its covariance, which is long for a ridge or two peaks."""
        odds = np.exp(_SHARPNESS * correlation.ravel().astype(float))
        odds = np.maximum(odds / odds.max() - 0.05, 0)
        centre = self._offsets @ odds / odds.sum()
        spread = self._offsets - centre[:, None]
        return centre, np.linalg.inv((spread * odds) @ spread.T / odds.sum() + self._step**2 / 4 * np.eye(2))

    def _scores(self, shifts: Floats, shot: int) -> Floats:
        """The sum of a shot's correlations if it alone moved by each of the offsets."""
        links, differences = self._network.links, self._network.differences(shifts)
        total = np.zeros(self._offsets.shape[1])
        for pair, side in np.argwhere(links == shot):
            places = differences[pair, :, None] + (1 - 2 * side) * self._offsets
            total += map_coordinates(self._maps[pair], places / self._step + self._half, order=1)
        return total


def _correlations(pair: Pair, axis: Floats) -> Floats:
    there, back = _levelled(pair.there, pair.gate), _levelled(pair.back, pair.gate)
    sums = np.zeros((3, len(axis), len(axis)), np.float32)
    for bins in chunks(len(there.amplitudes), 8):
        a, b = there.over(axis, axis, bins), back.over(-axis, -axis, bins)
        for total, (left, right) in zip(sums, ((a, b), (a, a), (b, b)), strict=True):
            total += (left * right.conj()).real.sum(axis=0)
    return np.asarray(sums[0] / (np.sqrt(sums[1]) * np.sqrt(sums[2]) + 1e-20))


def _levelled(waves: Waves, gate: Floats) -> Waves:
    """With strong echoes turned down. The skin's alone would fix the difference in only one direction."""
    traces = in_time(waves.amplitudes.T)
    power = smoothed(np.square(np.abs(traces)).sum(axis=0), 4)
    floor = 1e-3 * power.max() + 3 * np.quantile(power[gate > 0], 0.2)
    spectra = fft.fft(traces / np.sqrt(power + floor))[:, : len(waves.amplitudes)]
    return Waves(np.ascontiguousarray(spectra.T, np.complex64), waves.vectors)
