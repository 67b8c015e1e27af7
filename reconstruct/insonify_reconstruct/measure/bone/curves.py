"""Picking peaks and ridges, and fitting a smooth curve to picks of which some are wrong."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from insonify_daq.model.values import Floats


def spread(values: Floats) -> float:
    """The standard deviation about zero, unmoved by outliers."""
    return 1.4826 * float(np.median(np.abs(values)))


def ridge(rows: Floats, toll: float) -> NDArray[np.intp]:
    """An index in each row, along the path of greatest sum when each index of sidestep costs `toll`."""
    tolls = toll * np.arange(rows.shape[1])
    totals = np.array(rows, float)
    for number in range(1, len(rows)):
        last = totals[number - 1]
        from_below = np.maximum.accumulate(last + tolls) - tolls
        from_above = np.maximum.accumulate((last - tolls)[::-1])[::-1] + tolls
        totals[number] += np.maximum(from_below, from_above)
    path = [totals[-1].argmax()]
    for total in totals[-2::-1]:
        path.append((total - np.abs(tolls - tolls[path[-1]])).argmax())
    return np.array(path[::-1])


def simplest_curve(
    x: Floats, picks: Floats, usable: NDArray[np.bool_], tolerance: float, reach: float
) -> tuple[Floats, str]:
    """The simplest curve through the picks, and its shape: "flat", "tilted", "curved" or "uneven".

    A curve will do if most picks are within `tolerance` of it, or within their own scatter. An uneven one
    follows what is longer than a few times `reach`.
    """
    scatter = spread(np.diff(picks[usable], 2)) / np.sqrt(6)
    allowed = max(tolerance, 1.3 * scatter)
    start = np.interp(x, x[usable], ndimage.median_filter(picks[usable], 5, mode="nearest"))
    trusted = usable & (np.abs(picks - start) < 6 * allowed)
    for degree, shape in enumerate(("flat", "tilted", "curved")):
        basis = np.vander((x - x.mean()) / np.ptp(x), degree + 1)

        def polynomial(weights: Floats, basis: Floats = basis) -> Floats:
            return basis @ np.linalg.lstsq(basis * weights[:, None], picks * weights)[0]

        curve = _reweighted(polynomial, picks, trusted, allowed)
        if np.percentile(np.abs(picks - curve)[trusted], 68) < allowed:
            return curve, shape
    return _reweighted(lambda weights: _smoothed(x, picks, weights, reach), picks, trusted, allowed), "uneven"


def _reweighted(
    fit: Callable[[Floats], Floats], picks: Floats, trusted: NDArray[np.bool_], floor: float
) -> Floats:
    curve = fit(trusted.astype(float))
    for _ in range(8):
        misfit = picks - curve
        curve = fit(trusted / (1 + (misfit / max(2 * spread(misfit[trusted]), floor)) ** 2))
    return curve


def _smoothed(x: Floats, picks: Floats, weights: Floats, reach: float) -> Floats:
    from scipy.interpolate import make_smoothing_spline

    stiffness = float(np.median(np.diff(x))) ** -1 * reach
    return make_smoothing_spline(x / reach, picks, weights**2 + 1e-6, stiffness)(x / reach)
