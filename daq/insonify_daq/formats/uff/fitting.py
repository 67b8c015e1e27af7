"""Finds the plane or spherical wave that a transmit's firing delays make."""

import math
from dataclasses import replace

import numpy as np

from insonify_daq.formats.uff.waves import SAME_PLACE, Wave, Wavefront, angles_of
from insonify_daq.model import Elements, Transmit
from insonify_daq.model.values import Floats

MOST_MISFIT = 0.05
"""In periods. Instruments round their delays to a clock."""


def fit_wave(elements: Elements, transmit: Transmit, speed: float) -> tuple[Wave, float]:
    """The nearest wave, and by how many periods it misses the worst firing delay.

    The pulse's delay to its peak is part of the wave's delay, because in UFF it is the peak that travels.
    """
    pulse, fires = transmit.pulse, transmit.weights != 0
    if not fires.any():
        return Wave(Wavefront.PHOTOACOUSTIC, 0, 0, 0, speed, -pulse.peak_delay), 0.0
    firing, peaks = transmit.elements[fires], transmit.delays[fires] + pulse.peak_delay
    weights = np.zeros(len(elements))
    weights[firing] = transmit.weights[fires]
    implied = len(firing) in (1, len(elements)) and (weights[firing] == 1).all()

    def timed(wavefront: Wavefront, vector: Floats) -> tuple[Wave, float]:
        distance = math.inf if wavefront is Wavefront.PLANE else float(np.linalg.norm(vector))
        azimuth, elevation = angles_of(vector)
        wave = Wave(wavefront, distance, float(azimuth), float(elevation), speed)
        delays = wave.paths(elements)[firing] / speed - peaks
        wave = replace(wave, delay=float(delays.mean()), weights=() if implied else tuple(weights.tolist()))
        return wave, float(np.abs(delays - wave.delay).max() * pulse.center_frequency)

    position = elements.position[firing]
    if len(firing) == 1:
        return timed(Wavefront.SPHERICAL, position[0])
    center, paths = position.mean(axis=0), speed * (peaks - peaks.mean())
    span, ahead = _axes(position - center, elements.direction[firing].mean(axis=0))
    within = (position - center) @ span.T
    plane = timed(Wavefront.PLANE, _direction(within, paths, span, ahead))
    if plane[1] < 1e-6:
        return plane
    sources = (_source(position - center, paths, span, ahead, side) for side in (-1, 1))
    sphere = min((timed(Wavefront.SPHERICAL, center + source) for source in sources), key=lambda fit: fit[1])
    # A very distant source always fits rounded delays a little better.
    return plane if plane[1] <= min(MOST_MISFIT, 4 * sphere[1]) or plane[1] <= sphere[1] else sphere


def _axes(offsets: Floats, facing: Floats) -> tuple[Floats, Floats]:
    """Unit vectors along which the elements spread, and the one out of them that they face, or else zeros."""
    axes = np.linalg.svd(offsets, full_matrices=False)[2]
    span = axes[np.ptp(offsets @ axes.T, axis=0) > SAME_PLACE]
    ahead = facing - facing @ span.T @ span
    length = np.linalg.norm(ahead)
    return span, ahead / length if length > 1e-3 else np.zeros(3)


def _direction(within: Floats, paths: Floats, span: Floats, ahead: Floats) -> Floats:
    gradient = np.linalg.lstsq(within, paths, rcond=None)[0]
    direction: Floats = gradient @ span + math.sqrt(max(1 - float(gradient @ gradient), 0)) * ahead
    return direction


def _source(offsets: Floats, paths: Floats, span: Floats, ahead: Floats, side: int) -> Floats:
    """The point s behind (side -1) or before (+1) the elements e for which path = start - side |e - s|."""
    # Squared, this is linear in s, in the start, and in start² - |s|².
    terms = np.column_stack([2 * offsets @ span.T, -2 * paths, np.ones(len(paths))])
    solution = np.linalg.lstsq(terms, np.square(offsets).sum(axis=1) - paths**2, rcond=None)[0]
    along, start, rest = solution[:-2], solution[-2], solution[-1]
    source: Floats = along @ span + side * math.sqrt(max(start**2 - rest - along @ along, 0)) * ahead
    # Squaring weighs rounded delays unevenly, which a few Gauss-Newton steps undo.
    for _ in range(4):
        lengths = np.maximum(np.linalg.norm(source - offsets, axis=1), 1e-12)
        slopes, errors = (source - offsets) / lengths[:, None], lengths + side * paths
        source = source - np.linalg.lstsq(slopes - slopes.mean(axis=0), errors - errors.mean(), rcond=1e-6)[0]
    return source
