"""Where a sampled curve peaks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model.values import Floats


def vertex(rows: NDArray[Any], peaks: NDArray[Any]) -> Floats:
    """The fractional index of each row's peak, from a parabola through the samples around `peaks`."""
    peaks = np.clip(peaks, 1, rows.shape[1] - 2)
    before, top, after = (rows[np.arange(len(rows)), peaks + shift].astype(float) for shift in (-1, 0, 1))
    bend = before - 2 * top + after
    return peaks + np.clip((before - after) / (2 * np.where(bend < 0, bend, -np.inf)), -1, 1)


def sharpest(speeds: Floats, focus: Floats) -> tuple[float, float] | None:
    """The speed at which `focus` peaks and its uncertainty, or None unless it falls by 10 % to both ends.

    The speeds rise. The uncertainty is half the range in which the focus is within 5 % of its best, and no
    less than half a step.
    """
    best = int(focus.argmax())
    if not max(focus[0], focus[-1]) <= 0.9 * focus[best] or focus[best] <= 0:
        return None
    fine = np.union1d(np.linspace(speeds[0], speeds[-1], 201), speeds)
    sharp = fine[np.interp(fine, speeds, focus) > 0.95 * focus[best]]
    speed = np.interp(vertex(focus[None], np.array([best]))[0], np.arange(len(speeds)), speeds)
    return float(speed), float(max(np.ptp(sharp), speeds[best] - speeds[best - 1]) / 2)
