"""The wall of a borehole, at every azimuth of every station, and where it departs from the rest."""

import math
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from statistics import median
from typing import Any

import numpy as np
from pydantic import Field

from insonify_daq.errors import InputError
from insonify_daq.model.values import Floats
from insonify_daq.options import Length, Options
from insonify_reconstruct.measure.contract import Findings, Measurement, Subject, millimetres
from insonify_reconstruct.methods.contract import Scene
from insonify_reconstruct.methods.plan import Plan
from insonify_reconstruct.model import Image, Layered
from insonify_reconstruct.model.image import WALL_RADIUS

_millimetres = partial(millimetres, decimals=2)


class WallOptions(Options):
    radius: Length | None = Field(None, gt=0)
    """Where the wall should be. By default, the median of where it is found, if it is found mostly."""
    tolerance: Length = Field(10e-3, gt=0)
    """How far from that it may be before it is flagged."""


@dataclass
class WallLog:
    """One row of radii for each station. It is all that is kept of a survey as it is processed."""

    azimuths: Floats = field(default_factory=lambda: np.zeros(0))
    stations: list[float] = field(default_factory=list)
    heights: list[float] = field(default_factory=list)
    """The x at which the beam met the wall, for each station."""
    radii: list[Floats] = field(default_factory=list)
    """NaN where no wall stands out, or the turn was cut short."""

    def add(self, image: Image, scene: Scene, station: float) -> None:
        """`image` is a turn's, and `scene` that of its sections."""
        from insonify_reconstruct.measure.wall_pick import pick_wall

        if list(image.axes) != ["radius", "azimuth", "x"] or len(scene.geometry.elements) < 2:
            raise InputError(
                "A wall is measured in a survey: a pitch-catch tool turned through several azimuths."
            )
        if not isinstance(scene.medium, Layered):
            raise InputError("A wall is measured through layers, not a map. Give --layers.")
        axes, turned = {"z": image.axes["radius"], "x": image.x - station}, image.axes["azimuth"]
        picks = [
            pick_wall(Image(image.values[:, n], axes), scene.geometry, scene.medium)
            for n in range(len(turned))
        ]
        if not self.stations:
            self.azimuths = turned
        row = np.full(len(self.azimuths), np.nan)
        for azimuth, pick in zip(turned, picks, strict=True):
            # Azimuths as read back differ a little from turn to turn.
            apart = np.abs(np.angle(np.exp(1j * (self.azimuths - azimuth))))
            row[(apart + 1e-6 * np.abs(self.azimuths - azimuth)).argmin()] = pick.radius or np.nan
        self.stations.append(station)
        self.heights.append(station + float(np.median([pick.height for pick in picks])))
        self.radii.append(row)

    def image(self) -> Image:
        """The wall unrolled: its radius by station and azimuth. A station visited again shows its latest turn."""
        latest = {round(station, 5): row for station, row in zip(self.stations, self.radii, strict=True)}
        stations = sorted(latest)
        return Image(
            np.array([latest[x] for x in stations]),
            {"x": np.array(stations), "azimuth": self.azimuths},
            WALL_RADIUS,
        )


def measure_wall(subject: Subject, options: WallOptions) -> Findings:
    log, plan, shown = WallLog(), None, 0
    for frame in subject.frames:
        if frame.index == subject.frame.index:
            image, shown = subject.first_image, len(log.stations)
        else:
            if plan is None or not plan.accepts(frame.geometry):
                plan = Plan(subject.catalogue, subject.recipe, frame.geometry)
            image = plan(frame)
        if log.stations and "azimuth" not in image.axes:
            continue  # a survey that was stopped at the first azimuth of a station
        log.add(image, subject.scene, frame.pose.x)
    radii, shown = np.array(log.radii), min(shown, len(log.stations) - 1)  # it may be the one left out
    nominal, anomalies = judge(log, options)
    values: dict[str, Any] = {
        "nominal_radius_mm": _millimetres(nominal),
        "anomalies": anomalies,
        "station_mm": _millimetres(log.stations[shown]),
        "azimuth_deg": np.degrees(log.azimuths).round(3).tolist(),
        "wall_radius_mm": [_millimetres(radius) for radius in radii[shown]],
        "stations": [
            {
                "station_mm": _millimetres(x),
                "height_mm": _millimetres(height),
                "wall_radius_mm": list(map(_millimetres, row)),
            }
            for x, height, row in zip(log.stations, log.heights, radii, strict=True)
        ],
    }
    return Findings(values)


def judge(log: WallLog, options: WallOptions) -> tuple[float | None, list[dict[str, Any]]]:
    """The nominal radius, and the anomalies of every station."""
    radii = np.array(log.radii)
    nominal = options.radius or (float(np.nanmedian(radii)) if np.isfinite(radii).mean() > 0.5 else None)
    # The page judges the whole log at every station, and most stations have nothing to list.
    plain = np.isnan(radii) if nominal is None else np.abs(radii - nominal) <= options.tolerance
    odd = np.flatnonzero(~plain.all(axis=-1)).tolist()
    degrees = np.degrees(log.azimuths).round(3).tolist()
    return nominal, [
        each
        for n in odd
        for each in _anomalies(log.stations[n], radii[n].tolist(), degrees, nominal, options.tolerance)
    ]


def _anomalies(
    station: float, radii: list[float], degrees: list[float], nominal: float | None, tolerance: float
) -> list[dict[str, Any]]:
    """Runs of azimuths where the wall is too near, too far or missing; or, with no wall, where anything is."""

    def kind(number: int) -> str | None:
        if math.isnan(radii[number]):
            return None if nominal is None else "no echo"
        if nominal is None:
            return "reflector"
        if abs(radii[number] - nominal) <= tolerance:
            return None
        return "near" if radii[number] < nominal else "far"

    runs = [(name, list(numbers)) for name, numbers in groupby(range(len(radii)), kind)]
    whole = len(degrees) > 2 and max(degrees) - min(degrees) + 1.5 * (degrees[1] - degrees[0]) > 360
    if whole and len(runs) > 1 and runs[0][0] == runs[-1][0]:
        runs[0] = (runs[0][0], runs.pop()[1] + runs[0][1])
    return [
        {
            "station_mm": _millimetres(station),
            "kind": name,
            "from_deg": degrees[numbers[0]],
            "to_deg": degrees[numbers[-1]],
            "radius_mm": _millimetres(median(radii[number] for number in numbers)),
        }
        for name, numbers in runs
        if name
    ]


WALL = Measurement(
    "wall", "A borehole's wall radius by station and azimuth, and its anomalies", measure_wall, WallOptions
)
