"""Newton's method on the correlation of reciprocal traces."""

from typing import NamedTuple

import numpy as np

from insonify_daq.model.values import Floats
from insonify_reconstruct.motion.network import Network
from insonify_reconstruct.motion.pairs import Pair, in_time, smoothed

_STEPS = 12
_WINDOW = 4  # samples
_MISMATCH = 0.02  # of an echo's power: what extrapolation gets wrong, however strong the echo is


class Fit(NamedTuple):
    """One row or value for each shot."""

    shifts: Floats
    errors: Floats
    agreement: Floats
    """The mean correlation of its pairs."""


def refined(pairs: list[Pair], network: Network, shifts: Floats, wavelength: float) -> Fit:
    # Weights that followed the fit would favour whatever noise agrees with it, so they are found once.
    weights = list(map(_weights, pairs, network.differences(shifts)))
    spacing = [wavelength / 100] * len(pairs)
    for _ in range(_STEPS):
        terms = map(_expanded, pairs, weights, network.differences(shifts), spacing)
        curvatures, slopes, agreement = (np.array(each) for each in zip(*terms, strict=True))
        sizes, axes = np.linalg.eigh(curvatures)
        step = network.solve((axes * np.abs(sizes)[:, None]) @ axes.transpose(0, 2, 1), slopes)
        longest = np.hypot(*step.T).max()
        shifts = shifts + step / max(longest / (wavelength / 8), 1)
        if longest < wavelength / 1000:
            break
    return Fit(shifts, network.standard_errors(curvatures, slopes), network.mean_by_shot(agreement))


def _traces(pair: Pair, difference: Floats, around: Floats) -> tuple[Floats, Floats]:
    """The two that should match, shape (x, z, time), on a square of differences."""
    x, z = difference[:, None] + around
    there, back = (np.moveaxis(each, 0, -1) for each in (pair.there.over(x, z), pair.back.over(-x, -z)))
    return in_time(there).astype(complex), in_time(back).astype(complex)


def _weights(pair: Pair, difference: Floats) -> Floats:
    """How much each time counts, by its echoes' power over the noise's (Knapp and Carter 1976)."""
    a, b = (each[0, 0] for each in _traces(pair, difference, np.zeros(1)))
    first, second = (smoothed(np.abs(each) ** 2, _WINDOW) for each in (a, b))
    power, inside = np.sqrt(first * second), pair.gate > 0
    floor = np.median((power - np.abs(smoothed(a * b.conj(), _WINDOW)))[inside])
    floor = max(floor, 1e-5 * power.max(), 1e-30)
    echo = np.maximum(power - 2 * floor, 0) + 1e-3 * floor
    noise = 1.3 * floor + _MISMATCH * echo
    return np.asarray(pair.gate * echo / (noise * (2 * echo + noise)))


def _expanded(
    pair: Pair, weights: Floats, difference: Floats, spacing: float
) -> tuple[Floats, Floats, float]:
    """The likelihood's downward curvature and its slope, and the correlation. The two gains may differ."""
    a, b = _traces(pair, difference, np.array([-spacing, 0, spacing]))
    size = np.sqrt((np.abs(a) ** 2 @ weights) * (np.abs(b) ** 2 @ weights)) + 1e-30
    correlation = (a * b.conj()).real @ weights / size
    value = correlation * size[1, 1]
    mean, slope, bend = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]]) / [[1], [spacing], [spacing**2]]
    across = slope @ value @ slope
    curvature = -np.array([[bend @ value @ mean, across], [across, mean @ value @ bend]])
    return curvature, np.array([slope @ value @ mean, mean @ value @ slope]), float(correlation[1, 1])
