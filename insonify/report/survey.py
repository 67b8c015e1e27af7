"""A turning tool's part of the report: one station's sections and panoramas, and the wall at every station.

Only the chosen station is drawn, and every list is capped, so the size does not follow the survey's length.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from insonify.views.labels import labelled_values, pixel_edges
from insonify.views.picture import UNSCANNED, draw_cells, draw_picture, round_ticks, shades
from insonify.views.wall_logs import flagged_boxes, flags, shown_range, wall_map
from insonify_daq.model import Geometry
from insonify_daq.model.turns import as_turn
from insonify_reconstruct.measure.wall_pick import lit_heights
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.medium import parse_layers
from insonify_reconstruct.model.polar import panorama

MOST_SECTIONS = 72
_MOST_ANOMALIES = 200
_PANORAMAS = 6
_WIDTH = 10.0  # inches
_WALL, _FLAGGED = "#19b5d1", "#ff4f3f"

Values = Mapping[str, Any]


def lit_range(image: Image, geometry: Geometry, values: Values) -> tuple[float, float] | None:
    """The x between which the beam lights the wall, if one was measured."""
    turn = as_turn(geometry)
    if turn is None or "wall_radius_mm" not in values:
        return None
    nominal = values["nominal_radius_mm"]
    radius = nominal / 1e3 if nominal else float(image.axes["radius"].mean())
    low, high = lit_heights(turn.section, parse_layers(image.details["medium"]), radius)
    return low + values["station_mm"] / 1e3, high + values["station_mm"] / 1e3


def draw_sections(
    image: Image, values: Values, lit: tuple[float, float] | None, dynamic_range: float | None
) -> Figure:
    """The section at each azimuth, with the picked wall. They are tiles of one plot, which is far quicker."""
    levels, label, style = shades(image, dynamic_range)
    degrees = np.degrees(image.axes["azimuth"])
    radii, kinds = _picks(values, degrees)
    shown = _spread(len(degrees), MOST_SECTIONS, [n for n, kind in enumerate(kinds) if kind])
    across, down = (pixel_edges(image.axes[name]) * 1e3 for name in ("radius", "x"))
    columns = min(len(shown), 5 if len(shown) <= 25 else 8)
    rows = math.ceil(len(shown) / columns)
    # A tile is one unit wide, and true to scale unless that makes it a sliver.
    height = float(np.clip(np.ptp(down) / np.ptp(across), 0.5, 1.5))
    pitch = (1.06, height + 0.034 * columns)

    def placed(number: int, radius: Any, x: Any) -> tuple[Any, Any]:
        row, column = divmod(number, columns)
        return (
            column * pitch[0] + (np.asarray(radius) - across.min()) / np.ptp(across),
            row * pitch[1] + (np.asarray(x) - down.min()) / np.ptp(down) * height,
        )

    side = min((_WIDTH - 1.6) / columns, 2.4)
    figure = Figure(
        (side * columns + 1.6, side * rows * pitch[1] / pitch[0] + 0.6), 120, layout="constrained"
    )
    plot = figure.add_subplot(xlabel="radius (mm)", ylabel="x (mm)", frame_on=False)
    for number, azimuth in enumerate(shown):
        drawn = draw_cells(plot, levels[:, azimuth].T, *placed(number, across, down), style)
        radius, kind = radii[azimuth], kinds[azimuth]
        words = [f"{degrees[azimuth]:z.4g}°", kind if math.isnan(radius) else f"{radius:.1f} mm"]
        left, top = placed(number, across.min(), down.min())
        colour = "#c62817" if kind else "black"
        plot.text(left, top - 0.02, "  ".join(words), va="bottom", size=7, color=colour)
        if lit:
            heights = np.clip(np.array(lit) * 1e3, down.min(), down.max())
            plot.plot(
                *placed(number, [radius] * 2, heights), color=_FLAGGED if kind else _WALL, linewidth=1.4
            )
    for axis, edges, count, stride in ((0, across, columns, 1), (1, down, rows, columns)):
        ticks = _round_values(edges)
        places = [placed(n * stride, ticks, ticks)[axis] for n in range(count)]
        (plot.xaxis, plot.yaxis)[axis].set_ticks(np.ravel(places), [f"{tick:zg}" for tick in ticks] * count)
    plot.tick_params(labelsize=7)
    plot.set(
        xlim=(-0.02, columns * pitch[0]), ylim=((rows - 1) * pitch[1] + height + 0.02, height - pitch[1])
    )
    figure.colorbar(drawn, label=label, shrink=min(1, 2 / rows), pad=0.01, aspect=25, ticks=round_ticks())
    return figure


def draw_panoramas(image: Image, lit: tuple[float, float] | None, dynamic_range: float | None) -> Figure:
    """The view along the hole at heights spread over the lit ones, or else over the whole image."""
    levels, label, style = shades(image, dynamic_range)
    low, high = lit or (image.x.min(), image.x.max())
    wanted = np.linspace(low, high, _PANORAMAS)
    heights = np.unique(np.abs(image.x - wanted[:, None]).argmin(axis=1))
    views = [panorama(levels[..., n], image.axes["radius"], image.axes["azimuth"]) for n in heights]
    y, z = (pixel_edges(views[0][1][name]) * 1e3 for name in "yz")
    aspect = float(np.clip(np.ptp(z) / np.ptp(y), 0.4, 2.2))
    columns = min(len(views), 6 if aspect > 1.5 else 3)
    rows = math.ceil(len(views) / columns)
    side = min((_WIDTH - 1.8) / columns, 2.8)
    figure = Figure((side * columns + 1.8, (side * aspect + 0.3) * rows + 0.5), 120, layout="constrained")
    for number, (height, (laid, _)) in enumerate(zip(heights, views, strict=True)):
        plot = figure.add_subplot(rows, columns, number + 1, facecolor=UNSCANNED)
        drawn = draw_cells(plot, laid, y, z, style)
        plot.set(xlabel="y (mm)", ylabel="z (mm)", aspect="equal")
        plot.set_title(f"x = {image.x[height] * 1e3:z.1f} mm", fontsize=9)
        plot.tick_params(labelsize=7)
        plot.label_outer()
    figure.colorbar(drawn, ax=figure.axes, label=label, shrink=0.8, pad=0.01, aspect=25, ticks=round_ticks())
    return figure


def draw_radii(values: Values) -> Figure:
    """The chosen station's wall against azimuth, with the nominal radius and what is flagged."""
    degrees = np.array(values["azimuth_deg"])
    radii, kinds = _picks(values, degrees)
    flagged = np.array(kinds) != ""
    figure = Figure((5.2, 2.5), 130, layout="constrained")
    plot = figure.add_subplot(xlabel="azimuth (°)", ylabel="wall radius (mm)")
    plot.plot(degrees, radii, marker=".", color="#14679a")
    edges = pixel_edges(degrees)
    plot.stairs(flagged, edges, fill=True, color=_FLAGGED, alpha=0.2, transform=plot.get_xaxis_transform())
    if nominal := values["nominal_radius_mm"]:
        plot.axhline(nominal, color="grey", linestyle="--", linewidth=0.8)
    low, high = shown_range(radii, nominal)
    plot.set(xlim=edges[[0, -1]], ylim=(low - 0.08 * (high - low), high + 0.08 * (high - low)))
    plot.grid(alpha=0.3)
    return figure


def draw_wall_map(values: Values) -> Figure | None:
    """The wall unrolled, with its anomalies outlined. One station has no map: `draw_radii` shows it all."""
    unrolled = wall_map(values)
    if unrolled is None:
        return None
    figure = draw_picture(unrolled)
    plot: Axes = figure.axes[0]
    (plot.images or plot.collections)[0].set_clim(
        *shown_range(labelled_values(unrolled)[0], values["nominal_radius_mm"])
    )
    corners = [
        [(first, top), (last, top), (last, bottom), (first, bottom)]
        for first, last, top, bottom in flagged_boxes(unrolled, values["anomalies"])
    ]
    # An outline keeps its width, so an anomaly shows even where its station is thinner than a pixel.
    plot.add_collection(PolyCollection(corners, facecolors="none", edgecolors=_FLAGGED), autolim=False)
    plot.set(ylim=sorted(plot.get_ylim(), reverse=True), ylabel=plot.get_ylabel().replace("x", "station"))
    return figure


def abridged(values: Values) -> Values:
    """The measurement as the report words it: with totals, and a table of anomalies that is not too long."""
    rest = {key: value for key, value in values.items() if key != "anomalies"}
    totals = {"stations_surveyed": len(values["stations"]), "anomalies_flagged": len(values["anomalies"])}
    return rest | totals | ({"anomalies": _listed_anomalies(values)} if values["anomalies"] else {})


def _listed_anomalies(values: Values) -> list[dict[str, Any]]:
    """In the survey's order, each with the frame that shows it. Of too many, those furthest from nominal."""
    anomalies, nominal = values["anomalies"], values["nominal_radius_mm"]
    frames = {station["station_mm"]: number for number, station in enumerate(values["stations"])}

    def departure(number: int) -> float:
        radius = anomalies[number]["radius_mm"]
        return float(abs(radius - nominal)) if radius and nominal else 0.0

    kept = sorted(sorted(range(len(anomalies)), key=departure, reverse=True)[:_MOST_ANOMALIES])
    rows = []
    for anomaly in (anomalies[n] for n in kept):
        frame = frames[anomaly["station_mm"]]
        height = round(values["stations"][frame]["height_mm"])
        rows.append({"frame": frame, "station_mm": anomaly["station_mm"], "height_mm": height, **anomaly})
    return rows


def _picks(values: Values, degrees: NDArray[Any]) -> tuple[NDArray[Any], list[str]]:
    """The chosen station's radius and kind of anomaly at each of these azimuths."""
    if "wall_radius_mm" not in values:
        return np.full(len(degrees), np.nan), [""] * len(degrees)
    apart = np.array(values["azimuth_deg"]) - degrees[:, None]
    nearest = (np.abs((apart + 180) % 360 - 180) + 1e-6 * np.abs(apart)).argmin(axis=1)
    kinds = flags(values, values["station_mm"])
    return np.array(values["wall_radius_mm"], float)[nearest], [kinds[n] for n in nearest]


def _spread(count: int, most: int, favoured: Sequence[int]) -> list[int]:
    """At most `most` of `count` numbers, evenly spread. The favoured take up to half of the places first."""

    def thinned(numbers: Sequence[int], room: int) -> list[int]:
        places = np.linspace(0, len(numbers) - 1, min(room, len(numbers)))
        return [numbers[round(place)] for place in places]

    first = thinned(favoured, most // 2)
    return sorted(first + thinned([n for n in range(count) if n not in first], most - len(first)))


def _round_values(edges: NDArray[Any]) -> list[float]:
    """Two or three ticks for one side of a tile."""
    low, high = edges.min(), edges.max()
    return [tick for tick in MaxNLocator(3, steps=[1, 2, 5]).tick_values(low, high) if low <= tick <= high]
