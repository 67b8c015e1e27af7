"""One self-contained HTML file: images, measurements, setup, instruments, versions, and how to make it again."""

import base64
import io
import platform
from collections.abc import Mapping
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from insonify import raw, summary
from insonify.picture import draw_echogram, draw_picture
from insonify_daq import __version__
from insonify_daq.errors import FileError
from insonify_daq.model import Frame, Recording
from insonify_reconstruct.model import Image

_LIBRARIES = ("numpy", "scipy", "numba", "h5py")
_UNIT_ENDINGS = {"_mm": "mm", "_deg": "°", "_db": "dB", "_m_per_s": "m/s", "_s": "s"}


def check_report_path(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise FileError(f"A report is an HTML file. End {path} in .html.")
    if not path.parent.is_dir():
        raise FileError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")


def write_report(
    path: Path,
    recording: Recording,
    frame: Frame,
    image: Image,
    measurements: Mapping[str, Any],
    command: str,
    dynamic_range: float = 50.0,
) -> None:
    check_report_path(path)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string((files(__name__) / "report.html").read_text(encoding="utf-8"))
    echogram = raw.echogram(frame, raw.trace_nearest(frame, {}), recording.run.path)
    facts = summary.of_recording(recording).lines
    values, tables = _tabulated(measurements)
    page = template.render(
        name=recording.path.name,
        run=recording.run,
        outcome=recording.outcome,
        picture=_inline(draw_picture(image, dynamic_range)),
        echogram=_inline(draw_echogram(*echogram, dynamic_range)),
        details={
            name: text for name, text in image.details.items() if text and name not in ("source", "simulated")
        },
        facts=[
            line
            for line in facts
            if line[0].strip() not in ("file", "instrument", "read back", "as set", "event")
        ],
        events=recording.events,
        values=values,
        tables=tables,
        command=command,
        versions={"insonify": __version__, "Python": platform.python_version()}
        | {n: version(n) for n in _LIBRARIES},
    )
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def _inline(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", bbox_inches="tight", pad_inches=0.1)
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def _tabulated(measurements: Mapping[str, Any]) -> tuple[dict[str, str], dict[str, dict[str, list[str]]]]:
    """Single values, and tables by their columns: from lists of records, and from lists of equal length."""
    values: dict[str, str] = {}
    tables: dict[str, dict[str, list[str]]] = {}
    for key, value in measurements.items():
        if isinstance(value, Mapping):
            values |= {f"{_label(key)}: {_label(inner)}": _cell(item) for inner, item in value.items()}
        elif not isinstance(value, list) or not value:
            values[_label(key)] = _cell(value)
        elif isinstance(value[0], Mapping):
            tables[_label(key)] = {_label(name): [_cell(row.get(name)) for row in value] for name in value[0]}
        else:
            tables.setdefault(f"{len(value)} values", {})[_label(key)] = [_cell(item) for item in value]
    return values, tables


def _label(key: str) -> str:
    ending = next((ending for ending in _UNIT_ENDINGS if key.endswith(ending)), "")
    return key.removesuffix(ending).replace("_", " ") + (f" ({_UNIT_ENDINGS[ending]})" if ending else "")


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return (
        "not found"
        if value is None or value == []
        else f"{value:g}"
        if isinstance(value, float)
        else str(value)
    )
