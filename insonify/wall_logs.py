"""The "wall" measurement as a table (CSV), a well log (LAS 2.0) or a map."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from insonify_daq.errors import InputError
from insonify_reconstruct.measure.wall import WallLog
from insonify_reconstruct.model import Image


def wall_log(values: Mapping[str, Any], suffix: str, simulated: bool) -> str:
    if "wall_radius_mm" not in values:
        raise InputError(f"Only the wall measurement can be written as {suffix}. End the name in .json.")
    return _csv(values) if suffix == ".csv" else _las(values, simulated)


def wall_map(values: Mapping[str, Any]) -> Image | None:
    """The wall unrolled, if the values are those of a survey of several stations."""
    stations = values.get("stations", ())
    if len(stations) < 2:
        return None
    radii = [np.array(station["wall_radius_mm"], float) / 1e3 for station in stations]
    return WallLog(
        np.radians(values["azimuth_deg"]), [station["station_mm"] / 1e3 for station in stations], [], radii
    ).image()


def _flags(values: Mapping[str, Any], station: Mapping[str, Any]) -> list[str]:
    """The kind of anomaly at each azimuth of a station, or nothing."""
    azimuths, flags = values["azimuth_deg"], [""] * len(values["azimuth_deg"])
    for anomaly in values["anomalies"]:
        if anomaly["station_mm"] == station["station_mm"]:
            first, last = azimuths.index(anomaly["from_deg"]), azimuths.index(anomaly["to_deg"])
            for step in range((last - first) % len(flags) + 1):
                flags[(first + step) % len(flags)] = anomaly["kind"]
    return flags


def _csv(values: Mapping[str, Any]) -> str:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["station_mm", "height_mm", "azimuth_deg", "wall_radius_mm", "anomaly"])
    for station in values["stations"]:
        for row in zip(
            values["azimuth_deg"], station["wall_radius_mm"], _flags(values, station), strict=True
        ):
            table.writerow([station["station_mm"], station["height_mm"], *row])
    return text.getvalue()


def _las(values: Mapping[str, Any], simulated: bool) -> str:
    import lasio

    stations = sorted(values["stations"], key=lambda station: station["station_mm"])
    radii = np.array([station["wall_radius_mm"] for station in stations], float)
    depths = np.array([station["station_mm"] for station in stations]) / 1e3
    log = lasio.LASFile()
    log.append_curve("DEPT", depths, "m", "Station, the x of the transmitter")
    log.append_curve(
        "HGHT",
        [station["height_mm"] / 1e3 for station in stations],
        "m",
        "The x at which the beam met the wall",
    )
    log.append_curve(
        "ANOM", [sum(map(bool, _flags(values, station))) for station in stations], "", "Azimuths flagged"
    )
    for number, azimuth in enumerate(values["azimuth_deg"]):
        log.append_curve(
            f"RAD{number + 1:03}", radii[:, number], "mm", f"Wall radius at azimuth {azimuth:g} deg"
        )
    log.other = "Wall radius from insonify." + " SIMULATED data." * simulated
    steps = np.diff(depths)
    even = steps.size > 0 and np.ptp(steps) < 1e-5
    text = io.StringIO()
    log.write(text, version=2.0, STEP=round(float(steps.mean()), 5) if even else 0)
    return text.getvalue()
