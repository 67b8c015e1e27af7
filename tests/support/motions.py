"""How well `correct-motion` does on the simulated breast."""

import numpy as np

import breasts
import insonify
from insonify import sdk
from insonify_sim.samples.breast_tissues import Breast

SHIFT = 2e-3
_WATER_ROUND = 3e-3


def worst_error(motion, size, shift=SHIFT, seed=0):
    true = breasts.shifts(size, shift, seed)
    return np.hypot(*(motion.shifts - (true - true.mean(axis=0))).T).max()


def pixels(size):
    """The square that holds the breast, with five pixels in a wavelength."""
    step = breasts.WATER / breasts.RINGS[size].pulse.center_frequency / 5
    half = round((1.08 * breasts.options(size).radius + _WATER_ROUND) / step)
    axis = np.arange(-half, half + 1) * step
    return sdk.Grid(axis, axis)


def envelope(method, size, shift=SHIFT, seed=0, corrected=False):
    """Through water alone, on pixels that are centred on the breast's mean place, which no data can undo."""
    frame, grid = breasts.scan(size, shift=shift, seed=seed), pixels(size)
    x, z = breasts.shifts(size, shift, seed).mean(axis=0)
    steps = [{"name": "correct-motion"}] if corrected else []
    return insonify.prepare(method, frame, grid=sdk.Grid(grid.x + x, grid.z + z), processing=steps)(
        frame
    ).envelope


def correlation(size, first, second):
    """Over the breast and 3 mm round it. Empty water would flatter both images."""
    grid = pixels(size)
    near = Breast(breasts.options(size)).depth(grid.x[None], grid.z[:, None]) > -_WATER_ROUND
    return np.corrcoef(first[near], second[near])[0, 1]
