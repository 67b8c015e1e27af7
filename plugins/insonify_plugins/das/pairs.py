"""Describes each trace by the two legs of its echo, and folds traces that have the same two."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk


@dataclass(frozen=True)
class Pairs:
    """The rows to sum. Legs number the elements first, and then `wavefronts`."""

    legs: NDArray[np.int64]
    """Shape (rows, 2), sorted."""
    advances: NDArray[np.float64]
    """What a row's echo times add to its two legs: the pulse's delay, and a single element's firing delay."""
    traces: NDArray[np.int64]
    weights: NDArray[np.float32]
    """Shape (rows, terms): a row is the weighted sum of these traces."""
    wavefronts: tuple[sdk.Transmit, ...]
    """The transmit events that are not a single element."""


def fold_pairs(geometry: sdk.Geometry) -> Pairs:
    """By reciprocity, element i to j and j to i share their legs, so they are added before they are delayed.

    A half matrix counts its off-diagonal traces twice, so that it gives the image of the full one.
    """
    sources, advances, gains, wavefronts = _outward_legs(geometry)
    receivers = geometry.trace_receiver
    if _is_half_matrix(sources, receivers):
        gains = gains * np.where(sources == receivers, 1, 2)

    keys = np.stack([np.maximum(sources, receivers), np.minimum(sources, receivers), advances], axis=1)
    rows, row_of_trace, terms = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(row_of_trace, kind="stable")
    place = row_of_trace[order], np.arange(len(order)) - np.repeat(np.cumsum(terms) - terms, terms)
    traces, weights = (
        np.zeros((len(rows), terms.max()), np.int64),
        np.zeros((len(rows), terms.max()), np.float32),
    )
    traces[place], weights[place] = order, gains[order]
    return Pairs(rows[:, :2].astype(np.int64), rows[:, 2], traces, weights, wavefronts)


def pairs_by_receiver(geometry: sdk.Geometry) -> Pairs:
    """A row for each trace, whose first leg is its receiver. A half matrix is filled in by reciprocity."""
    sources, advances, gains, wavefronts = _outward_legs(geometry)
    receivers = geometry.trace_receiver
    legs, traces = np.stack([receivers, sources], axis=1).astype(np.int64), np.arange(len(sources))
    if _is_half_matrix(sources, receivers):
        mirrored = np.flatnonzero(sources != receivers)
        legs, traces = np.concatenate([legs, legs[mirrored, ::-1]]), np.concatenate([traces, mirrored])
    order = np.lexsort(legs.T[::-1])
    traces = traces[order]
    return Pairs(
        legs[order], advances[traces], traces[:, None], gains[traces, None].astype(np.float32), wavefronts
    )


def _outward_legs(
    geometry: sdk.Geometry,
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], tuple[sdk.Transmit, ...]]:
    """For each trace its transmit's leg, its advance and its sign, and then the wavefronts."""
    count = len(geometry.elements)
    wavefronts: list[sdk.Transmit] = []
    source, advance, gain = [], [], []
    for transmit in geometry.transmits:
        firing = np.flatnonzero(transmit.weights)
        single = len(firing) == 1
        source.append(transmit.elements[firing[0]] if single else count + len(wavefronts))
        advance.append(transmit.pulse.peak_delay + (transmit.delays[firing[0]] if single else 0))
        gain.append(np.sign(transmit.weights[firing[0]]) if single else 1)
        if not single:
            wavefronts.append(transmit)
    sources, advances, gains = (np.array(v)[geometry.trace_transmit] for v in (source, advance, gain))
    return sources, advances, gains, tuple(wavefronts)


def _is_half_matrix(sources: NDArray[Any], receivers: NDArray[Any]) -> bool:
    """Whether the same elements fire and listen, and no pair of them occurs both ways round."""
    if not np.array_equal(np.unique(sources), np.unique(receivers)):
        return False
    base = np.int64(receivers.max() + 1)
    apart = sources != receivers
    return not np.isin((sources * base + receivers)[apart], receivers * base + sources).any()
