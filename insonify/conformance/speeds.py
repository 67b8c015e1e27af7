"""The truth for methods that estimate sound speed: a disc in a ring, too weak to bend the rays much."""

import numpy as np

from insonify.conformance.cases import Case
from insonify.conformance.echoes import as_frame, direct_arrivals, direct_paths
from insonify.conformance.results import Check
from insonify.conformance.trial import Rows
from insonify_daq.model import Frame
from insonify_reconstruct.model import Image

DISC_CASE = "ring"
_CENTRE, _RADIUS = np.array([4.2, 0, -2.4]), 4.5  # in wavelengths
_CONTRAST = 0.02
_MOST_SHIFT = 1.0  # in wavelengths


def through_disc(case: Case) -> Frame:
    """The direct arrivals, each early by the time that it saves on its chord of the disc."""
    start, end = (points / case.wavelength for points in direct_paths(case.geometry))
    length = np.maximum(np.linalg.norm(end - start, axis=1), 1)
    miss = np.linalg.norm(np.cross(end - start, _CENTRE - start), axis=1) / length
    chord = 2 * np.sqrt(np.maximum(_RADIUS**2 - miss**2, 0)) * (length > 1) * case.wavelength
    saved = chord / case.geometry.sound_speeds[0] * _CONTRAST / (1 + _CONTRAST)
    return as_frame(direct_arrivals(case.geometry, -saved) / np.sqrt(length[:, None]), case.geometry)


def check_disc(rows: Rows, image: Image, case: Case) -> Check:
    bath = case.geometry.sound_speeds[0]
    excess = (image.values.real / bath - 1) / _CONTRAST  # 1 in the disc and 0 outside it
    x, z = np.meshgrid(image.x / case.wavelength - _CENTRE[0], image.z / case.wavelength - _CENTRE[2])
    distance = np.hypot(x, z) / _RADIUS
    inside, outside = excess[distance < 0.6].mean(), np.sqrt(np.mean(excess[distance > 1.5] ** 2))
    bright = excess >= (excess.max() + np.median(excess[distance > 1.5])) / 2
    shift = np.hypot(x[bright].mean(), z[bright].mean())
    found = f"a disc of {bath * (1 + _CONTRAST):.0f} m/s shows as {bath * (1 + _CONTRAST * inside):.0f} m/s"
    fault = None
    if inside < -0.25:
        fault = f"{found} in a bath of {bath:.0f} m/s: the delays probably have the wrong sign"
    elif not 0.5 < inside < 1.5:
        fault = f"{found} in a bath of {bath:.0f} m/s"
    elif outside > 0.25:
        fault = f"the bath round a disc is wrong by {bath * _CONTRAST * outside:.0f} m/s RMS"
    elif shift > _MOST_SHIFT:
        fault = f"a disc shows {shift:.1f} wavelengths from its place"
    return rows.verdict("speeds are right", fault, f"{found}, within {shift:.2f} wavelengths")
