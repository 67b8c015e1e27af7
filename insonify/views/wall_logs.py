"""The "wall" measurement as a table (CSV), a well log (LAS 2.0) or a map."""

import io
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify.exports.tables import as_csv
from insonify.views.labels import labelled_edges
from insonify_daq.errors import InputError
from insonify_reconstruct.measure.wall import WallLog, WallOptions, judge
from insonify_reconstruct.model import Image

_LEAST_RANGE = 20.0  # mm


def wall_log(values: Mapping[str, Any], suffix: str, simulated: bool) -> str:
    if "wall_radius_mm" not in values:
        raise InputError(
            f"Only the wall measurement can be written as {suffix}. End the name in .csv or .json."
        )
    return _csv(values, simulated) if suffix == ".csv" else _las(values, simulated)


def wall_map(values: Mapping[str, Any]) -> Image | None:
    """The wall unrolled, if the values are those of a survey of several stations."""
    stations = values.get("stations", ())
    if len({station["station_mm"] for station in stations}) < 2:
        return None
    radii = [np.array(station["wall_radius_mm"], float) / 1e3 for station in stations]
    return WallLog(
        np.radians(values["azimuth_deg"]), [station["station_mm"] / 1e3 for station in stations], [], radii
    ).image()


def judged(unrolled: Image, options: WallOptions) -> tuple[float | None, list[dict[str, Any]]]:
    """The nominal radius in mm and the anomalies of a wall map, as the measurement would give them."""
    radii = unrolled.values.astype(np.float64)
    nominal, anomalies = judge(
        WallLog(unrolled.axes["azimuth"], unrolled.x.tolist(), [], list(radii)), options
    )
    return nominal and nominal * 1e3, anomalies


def shown_range(radii: NDArray[Any], nominal: float | None) -> tuple[float, float]:
    """The ends of a scale for radii in mm. A narrower one would make a sound wall look rough."""
    known = [*radii[np.isfinite(radii)].tolist(), *([nominal] if nominal else [])] or [_LEAST_RANGE / 2]
    low, high = min(known), max(known)
    spare = max(_LEAST_RANGE - (high - low), 0) / 2
    return low - spare, high + spare


def flagged_boxes(unrolled: Image, anomalies: Sequence[Mapping[str, Any]]) -> list[list[float]]:
    """The edges of each anomaly on a wall map: two azimuths, then two x, in the units of its axes."""
    degrees, stations = np.degrees(unrolled.axes["azimuth"]), unrolled.x * 1e3
    edges, _ = labelled_edges(unrolled.axes)
    across, down = edges["azimuth"].tolist(), edges["x"].tolist()
    # The stations rise, so the nearest is found between the midpoints.
    rows = np.searchsorted((stations[1:] + stations[:-1]) / 2, [each["station_mm"] for each in anomalies])
    boxes = []
    for anomaly, row in zip(anomalies, rows.tolist(), strict=True):
        first, last = (int(np.abs(degrees - anomaly[key]).argmin()) for key in ("from_deg", "to_deg"))
        # One that runs through the end of a whole turn shows at both sides.
        spans = [(first, last)] if first <= last else [(first, len(degrees) - 1), (0, last)]
        boxes += [[across[start], across[end + 1], down[row], down[row + 1]] for start, end in spans]
    return boxes


def flags(values: Mapping[str, Any], station_mm: float) -> list[str]:
    """The kind of anomaly at each azimuth of a station, or nothing."""
    return _flags_by_station(values)[station_mm]


def _flags_by_station(values: Mapping[str, Any]) -> Mapping[float, list[str]]:
    azimuths = values["azimuth_deg"]
    stations: dict[float, list[str]] = defaultdict(lambda: [""] * len(azimuths))
    for anomaly in values["anomalies"]:
        kinds = stations[anomaly["station_mm"]]
        first, last = azimuths.index(anomaly["from_deg"]), azimuths.index(anomaly["to_deg"])
        for step in range((last - first) % len(kinds) + 1):
            kinds[(first + step) % len(kinds)] = anomaly["kind"]
    return stations


def _csv(values: Mapping[str, Any], simulated: bool) -> str:
    kinds = _flags_by_station(values)
    rows = (
        [station["station_mm"], station["height_mm"], *row]
        for station in values["stations"]
        for row in zip(
            values["azimuth_deg"],
            station["wall_radius_mm"],
            kinds[station["station_mm"]],
            strict=True,
        )
    )
    return as_csv(["station_mm", "height_mm", "azimuth_deg", "wall_radius_mm", "anomaly"], rows, simulated)


def _las(values: Mapping[str, Any], simulated: bool) -> str:
    import lasio

    stations = sorted(values["stations"], key=lambda station: station["station_mm"])
    radii = np.array([station["wall_radius_mm"] for station in stations], float)
    depths = np.array([station["station_mm"] for station in stations]) / 1e3
    log, kinds = lasio.LASFile(), _flags_by_station(values)
    log.append_curve("DEPT", depths, "m", "Station, the x of the transmitter")
    log.append_curve(
        "HGHT",
        [station["height_mm"] / 1e3 for station in stations],
        "m",
        "The x at which the beam met the wall",
    )
    log.append_curve(
        "ANOM",
        [sum(map(bool, kinds[station["station_mm"]])) for station in stations],
        "",
        "Azimuths flagged",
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
