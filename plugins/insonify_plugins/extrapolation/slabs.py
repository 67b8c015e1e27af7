"""A speed map as the split-step method sees it: thin slabs, each a blend of a few reference speeds."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk

_RUNG = 0.06  # speeds within this fraction of each other share a reference
_RARE = 0.01  # of the map


def reference_speeds(medium: sdk.SpeedMap) -> NDArray[Any]:
    """The map's slowest and fastest materials and all that are common, in falling order."""
    speeds = np.sort(medium.speed, axis=None).astype(np.float64)
    rungs = np.arange(1, math.floor(math.log(speeds[-1] / speeds[0]) / _RUNG) + 1)
    groups = np.split(speeds, np.searchsorted(speeds, speeds[0] * np.exp(_RUNG * rungs)))
    groups = [group for group in groups if len(group)]
    kept = [g for n, g in enumerate(groups) if n in (0, len(groups) - 1) or len(g) >= _RARE * len(speeds)]
    return np.array([group[len(group) // 2] for group in reversed(kept)])


def blend(slowness: NDArray[Any], references: NDArray[Any], most: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Which of the rising reference slownesses a slab uses, at most `most`, and their weights at each x."""
    chosen = np.flatnonzero(_hats(slowness, references).max(axis=1) > 0.01)
    if most == 1:
        chosen = np.abs(references - slowness.mean()).argmin(keepdims=True)
    while len(chosen) > most:
        use = _hats(slowness, references[chosen]).sum(axis=1)
        chosen = np.delete(chosen, 1 + use[1:-1].argmin())
    return chosen, _hats(slowness, references[chosen])


def _hats(slowness: NDArray[Any], references: NDArray[Any]) -> NDArray[Any]:
    return np.array([np.interp(slowness, references, row) for row in np.eye(len(references))])
