"""Draws an image for people: true aspect, axes in millimetres or metres, and a dB scale."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imread, imsave
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from insonify.views.labels import in_words, labelled_edges, labelled_values, pixel_edges
from insonify_daq.errors import FileError
from insonify_daq.units import format_quantity, parse_quantity
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.image import DYNAMIC_RANGE, REFLECTIVITY
from insonify_reconstruct.model.polar import panorama

UNSCANNED = "#dfe5ea"  # it must not pass for a bright echo
_LONG_SIDE = 6.0  # inches
_SHORTEST_SIDE = 1.5
_LONGEST_DETAIL = 120  # characters; a history of costs belongs in the report, not in a caption
# Any other detail is something that the method found or chose.
_ROUTINE = {"source", "frame", "simulated", "method", "options", "medium", "grid", "processing", "software"}


def draw_picture(image: Image, dynamic_range: float | None = None) -> Figure:
    """A section; a volume's brightest values from the side and from above; or a turn's panorama."""
    values, label, style = shades(image, dynamic_range)
    if "azimuth" in image.axes:
        return _draw_turn(image, values, label, style)
    views = _views(values, list(image.axes))
    edges, labels = labelled_edges(image.axes)
    width = np.ptp(edges[views[0][2]])
    heights = [np.ptp(edges[down]) for _, down, _ in views]
    inches = _LONG_SIDE / max(width, sum(heights))
    figure = Figure((max(width * inches, _SHORTEST_SIDE), 1), dpi=150)
    sizes = [max(height * inches, _SHORTEST_SIDE if len(views) == 1 else 0.5) for height in heights]
    gap = 0.6
    total = sum(sizes) + gap * (len(views) - 1)
    figure.set_figheight(total)
    top = total
    for (view, down, across), size in zip(views, sizes, strict=True):
        axes = figure.add_axes((0, (top - size) / total, 1, size / total))
        top -= size + gap
        drawn = draw_cells(axes, view, edges[across], edges[down], style)
        axes.set(xlabel=labels[across], ylabel=labels[down])
        axes.set(xlim=(edges[across].min(), edges[across].max()), ylim=(edges[down].max(), edges[down].min()))
    bar = figure.add_axes((1 + 0.15 / figure.get_figwidth(), 0, 0.15 / figure.get_figwidth(), 1))
    figure.colorbar(drawn, cax=bar, label=label, ticks=round_ticks())
    # File names and plugin names are text, never mathematics.
    figure.axes[0].set_title(_title(image, len(views) > 1), fontsize=10, parse_math=False)
    return figure


def write_together(images: Sequence[Image], path: Path) -> None:
    """One PNG of their pictures, each with what its method chose. Wide ones go one above the other."""
    pictures = []
    for image in images:
        figure, content = draw_picture(image), io.BytesIO()
        found = (
            f"{key}: {in_words(text)}"
            for key, text in image.details.items()
            if key not in {*_ROUTINE, DYNAMIC_RANGE} and len(text) <= _LONGEST_DETAIL
        )
        caption = textwrap.fill("; ".join(found), round(14 * figure.get_figwidth()) + 10)
        figure.text(
            0.5, -0.55 / figure.get_figheight(), caption, ha="center", va="top", size=9, parse_math=False
        )
        figure.savefig(content, format="png", bbox_inches="tight", pad_inches=0.15)
        content.seek(0)
        pictures.append(imread(content))
    along = int(pictures[0].shape[0] > 0.7 * pictures[0].shape[1])
    padding, broadest = np.zeros((3, 2), int), max(picture.shape[1 - along] for picture in pictures)
    for number, picture in enumerate(pictures):
        padding[1 - along, 1] = broadest - picture.shape[1 - along]
        pictures[number] = np.pad(picture, padding, constant_values=1)
    try:
        imsave(path, np.concatenate(pictures, axis=along))
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from None


def shades(image: Image, dynamic_range: float | None) -> tuple[NDArray[Any], str, dict[str, Any]]:
    """The values to draw, the colour bar's label, and the colours."""
    if image.quantity == REFLECTIVITY:
        dynamic_range = dynamic_range or parse_quantity(image.details.get(DYNAMIC_RANGE, "50 dB"), "dB")
        values, label = image.decibels(), "Level (dB)"
        style: dict[str, Any] = {"cmap": "gray", "vmin": -dynamic_range, "vmax": 0}
    else:
        values, label = labelled_values(image)
        label, finite = label[0].upper() + label[1:], values[np.isfinite(values)]
        style = {"cmap": "viridis", "vmin": finite.min(initial=np.inf), "vmax": finite.max(initial=-np.inf)}
        style = style if finite.size else {}
    return values, label, style


def _draw_turn(image: Image, values: NDArray[Any], label: str, style: dict[str, Any]) -> Figure:
    """The panorama beside the cross-section at the brightest azimuth. A wall map is drawn unrolled."""
    edges, labels = labelled_edges(image.axes)
    labels |= {"y": "y (mm)", "z": "z (mm)"}
    figure = Figure((9.5, 6) if values.ndim == 3 else (6.4, 4), dpi=140, layout="constrained")
    if values.ndim == 2:
        down, across = image.axes
        panels = [(values, edges[across], edges[down], across, down, "")]
    else:
        laid, axes = panorama(values.max(axis=2), image.axes["radius"], image.axes["azimuth"])
        brightest = int(image.envelope.max(axis=(0, 2)).argmax())
        at = f"Cross-section at {np.degrees(image.axes['azimuth'][brightest]):.4g}°"
        y, z = (pixel_edges(axes[name]) * 1e3 for name in "yz")
        where = f" at x = {format_quantity(float(image.x[0]), 'm')}" if len(image.x) == 1 else ""
        panels = [(laid, y, z, "y", "z", f"Panorama{where}; azimuth 0 is +z")]
        if where:
            figure.set_figwidth(np.clip(4.7 * np.ptp(y) / np.ptp(z), 2.8, 7.5) + 1.7)
        else:
            panels.append((values[:, brightest].T, edges["radius"], edges["x"], "radius", "x", at))
    plots = figure.subplots(1, len(panels), squeeze=False, gridspec_kw={"wspace": 0.1})[0]
    for plot, (view, columns, rows, across, down, title) in zip(plots, panels, strict=True):
        drawn = draw_cells(
            plot, view, columns, rows, {**style, "interpolation": "hanning" if title else "nearest"}
        )
        plot.set(xlabel=labels[across], ylabel=labels[down], aspect="equal" if title else "auto")
        plot.set_title(title, fontsize=10)
        plot.set_facecolor(UNSCANNED)
    figure.colorbar(drawn, ax=plots.tolist(), label=label, shrink=0.8, ticks=round_ticks())
    figure.suptitle(_title(image, False), fontsize=10, parse_math=False)
    return figure


def draw_echogram(
    magnitude: NDArray[Any], axes: Mapping[str, NDArray[Any]], dynamic_range: float = 50
) -> Figure:
    """Raw traces side by side, with time running down."""
    figure = Figure((6.4, 4), dpi=130, layout="constrained")
    plot = figure.add_subplot()
    edges, labels = labelled_edges(axes)
    (down, times), (across, places) = edges.items()
    level = 20 * np.log10(np.maximum(magnitude / (magnitude.max() or 1), 1e-10))
    drawn = draw_cells(plot, level, places, times, {"cmap": "gray", "vmin": -dynamic_range, "vmax": 0})
    plot.set(
        xlabel=labels[across],
        ylabel=labels[down],
        ylim=(times[-1], times[0]),
        xlim=(places.min(), places.max()),
    )
    figure.colorbar(drawn, label="Level (dB)", ticks=round_ticks())
    return figure


def round_ticks() -> MaxNLocator:
    """For a colour bar: steps of 1, 2 or 5, and never of 2.5."""
    return MaxNLocator("auto", steps=[1, 2, 5, 10])


def _views(values: NDArray[Any], names: list[str]) -> list[tuple[NDArray[Any], str, str]]:
    if values.ndim == 2:
        return [(values, names[0], names[1])]
    views = [(values.max(axis=1), names[0], names[2]), (values.max(axis=0), names[1], names[2])]
    return [view for view in views if len(view[0]) > 1] or views[:1]


def draw_cells(axes: Any, view: NDArray[Any], across: NDArray[Any], down: NDArray[Any], style: Any) -> Any:
    if all(np.allclose(np.diff(edge), edge[1] - edge[0], rtol=1e-3) for edge in (across, down)):
        extent = (across[0], across[-1], down[-1], down[0])
        return axes.imshow(view, extent=extent, aspect="auto", **{"interpolation": "hanning", **style})
    colours = {key: value for key, value in style.items() if key != "interpolation"}
    return axes.pcolormesh(across, down, view, rasterized=True, **colours)


def _title(image: Image, projected: bool) -> str:
    details = image.details
    source = details.get("source", "") + (" (simulated)" if details.get("simulated") == "true" else "")
    made = [
        details.get("method"),
        in_words(details.get("medium", "")),
        "maximum projections" if projected else None,
    ]
    return "\n".join(filter(None, [source.strip(), " · ".join(filter(None, made))]))
