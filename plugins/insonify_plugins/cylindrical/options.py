"""The options of `cylindrical`, and the azimuths of its image."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from insonify import sdk
from insonify_plugins.blocks.arrays import Floats

TURN = 2 * math.pi
_FINEST = math.radians(0.01)


class Eccentricity(sdk.Options):
    """Where the tool's axis lies, seen from the pipe's."""

    distance: sdk.Length = Field(0.0, ge=0, le=10)
    """How far apart the two axes are."""
    bearing: sdk.Angle = Field(0.0, ge=-TURN, le=TURN)
    """The azimuth towards which the tool is displaced, where the wall is nearest."""

    @model_validator(mode="before")
    @classmethod
    def _read_text(cls, value: object) -> object:
        """The command line cannot give a table."""
        if not isinstance(value, str):
            return value
        if value.count(":") != 1:
            raise sdk.InputError('give the distance and the bearing, such as "3mm:90deg".')
        return dict(zip(("distance", "bearing"), value.split(":"), strict=True))

    def __str__(self) -> str:
        return f"{self.distance * 1e3:.6g} mm:{math.degrees(self.bearing):.6g} deg"


class CylindricalOptions(sdk.ApertureOptions):
    eccentricity: Eccentricity | None = None
    """An off-centre tool, as a table or as distance:bearing. The image is about the pipe's axis."""
    azimuth_step: sdk.Angle | None = Field(None, ge=_FINEST, le=math.pi)
    """The spacing of the image's azimuths. By default, that of the scan."""

    def completed(self, scene: sdk.Scene) -> Self:
        step = self.azimuth_step or max(float(np.median(np.diff(_stops(scene.geometry)))), _FINEST)
        return super().completed(scene).model_copy(update={"azimuth_step": step})


def image_azimuths(geometry: sdk.Geometry, step: float) -> Floats:
    """Even, rising azimuths about `step` apart over what was scanned. A whole turn begins at 0."""
    stops = _stops(geometry)
    span = stops[-1] - stops[0]
    if TURN - span < 1.5 * np.median(np.diff(stops)) and len(stops) > 2:
        return np.linspace(0, TURN, round(TURN / step), endpoint=False)
    return np.linspace(stops[0], stops[-1], max(round(span / step), 1) + 1)


def _stops(geometry: sdk.Geometry) -> Floats:
    """The rising azimuths at which the tool stopped, with those that differ only by jitter taken as one."""
    _, y, z = geometry.elements.direction[geometry.trace_receiver].T
    azimuths = np.sort(np.arctan2(y, z) % TURN)
    first = int(np.argmax(np.diff(azimuths, prepend=azimuths[-1] - TURN)))
    azimuths = np.append(azimuths[first:] - TURN * (first > 0), azimuths[:first])
    intervals = np.diff(azimuths)
    # The usual interval is both long and common, unlike jitter (short) or a gap (rare).
    longest = np.sort(intervals)[::-1]
    usual = longest[np.argmax(longest * np.arange(1, len(azimuths)) ** 1.2)]
    stop = np.append(0, np.cumsum(intervals > usual / 3))
    return np.asarray(np.bincount(stop, azimuths) / np.bincount(stop), np.float64)
