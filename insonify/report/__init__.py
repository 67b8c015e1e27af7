"""One self-contained HTML file: images, measurements, setup, instruments, versions, and how to make it again."""

import base64
import io
import platform
import re
from collections.abc import Mapping
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from insonify import summary
from insonify.report import survey
from insonify.report.wording import grouped, label, name_and_unit, worded
from insonify.views import raw
from insonify.views.labels import worded_details
from insonify.views.picture import draw_echogram, draw_picture
from insonify_daq import __version__
from insonify_daq.errors import FileError
from insonify_daq.model import Frame, Recording
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.image import WALL_RADIUS

_LIBRARIES = ("numpy", "scipy", "numba", "h5py")
_MOST_EVENTS = 200


def write_report(
    path: Path,
    recording: Recording,
    frame: Frame,
    image: Image,
    measurements: Mapping[str, Any],
    command: str,
    dynamic_range: float | None = None,
    beside: Image | None = None,
) -> None:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string((files(__name__) / "report.html").read_text(encoding="utf-8"))
    echogram = raw.echogram(frame, raw.trace_nearest(frame, {}))
    facts = summary.of_recording(recording).lines
    curves = {
        name_and_unit(key)[0]: item
        for key, item in grouped(measurements).items()
        if isinstance(item, Mapping)
    }
    plots = {name: _inline(_plot(columns)) for name, columns in curves.items() if name != WALL_RADIUS}
    wall: dict[str, Any] | None = None
    if "wall_radius_mm" in measurements:
        plots[WALL_RADIUS] = _inline(survey.draw_radii(measurements))
        wall = {
            "map": (unrolled := survey.draw_wall_map(measurements)) and _inline(unrolled),
            "stations": len(measurements["stations"]),
            "station": measurements["station_mm"],
            "flagged": len(measurements["anomalies"]),
        }
    page = template.render(
        name=recording.path.name,
        run=recording.run,
        outcome=recording.outcome,
        picture=_inline(draw_picture(image, dynamic_range)),
        echogram=_inline(draw_echogram(*echogram)),
        details=_details(image),
        beside=beside
        and {"picture": _inline(draw_picture(beside, dynamic_range)), "details": _details(beside)},
        facts=[
            line
            for line in facts
            if line[0].strip() not in ("file", "instrument", "read back", "as set", "event")
        ],
        events=recording.events[-_MOST_EVENTS:],
        event_count=len(recording.events),
        measured=worded(survey.abridged(measurements) if wall else measurements),
        plots=plots,
        wall=wall,
        turn=_turn(frame, image, measurements, dynamic_range),
        command=command,
        versions={"insonify": __version__, "Python": platform.python_version()}
        | {n: version(n) for n in _LIBRARIES},
    )
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def _details(image: Image) -> dict[str, str]:
    shown = {
        n: text for n, text in worded_details(image).items() if text and n not in ("source", "simulated")
    }
    if "options" in shown:
        shown["options"] = re.sub(r", (?=\w+ = )", "\n", shown["options"])
    return shown


def _turn(
    frame: Frame, image: Image, measurements: Mapping[str, Any], dynamic_range: float | None
) -> dict[str, Any] | None:
    """The sections and panoramas, if the image is a turn's."""
    if list(image.axes) != ["radius", "azimuth", "x"] or min(image.values.shape) < 2:
        return None
    lit = survey.lit_range(image, frame.geometry, measurements)
    return {
        "sections": _inline(survey.draw_sections(image, measurements, lit, dynamic_range)),
        "panoramas": _inline(survey.draw_panoramas(image, lit, dynamic_range)),
        "lit": lit and [round(x * 1e3) for x in lit],
        "azimuths": len(image.axes["azimuth"]),
        "shown": min(len(image.axes["azimuth"]), survey.MOST_SECTIONS),
    }


def _inline(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", bbox_inches="tight", pad_inches=0.1)
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def _plot(columns: Mapping[str, list[float | None]]) -> Figure:
    """The second column against the first, with gaps where nothing was found."""
    (across, places), (up, values) = list(columns.items())[:2]
    figure = Figure((5.2, 2.3), dpi=130, layout="constrained")
    axes = figure.add_subplot(xlabel=label(across), ylabel=label(up))
    heights = np.array(values, float)
    axes.plot(np.array(places, float), heights, marker="o" if len(values) < 30 else "")
    axes.update_datalim(np.array([(places[0], 0), (places[-1], 0)]), updatey=False)
    if np.isfinite(heights).any() and np.nanmax(heights) - np.nanmin(heights) < 1:
        # A scale that magnified the last digit would make an even plate look rough.
        axes.set_ylim(np.nanmin(heights) - 0.5, np.nanmax(heights) + 0.5)
    axes.grid(alpha=0.3)
    return figure
