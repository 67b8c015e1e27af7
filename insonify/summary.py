"""What a file holds, as values for scripts and as lines for people."""

import math
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from insonify.opening import Source
from insonify_daq.errors import InsonifyError
from insonify_daq.model import Frame, Geometry, Recording
from insonify_daq.units import as_date, format_quantity, length_unit
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.medium import Layered
from insonify_reconstruct.propagation.arrays import as_plane_wave

if TYPE_CHECKING:
    from insonify_daq.formats.layout.draft import Draft

_MOST_TRIED = 20


@dataclass(frozen=True)
class Summary:
    values: dict[str, Any]
    lines: list[tuple[str, str]]


def of_image(image: Image) -> Summary:
    axes = {name: {"first": a[0], "last": a[-1], "count": len(a)} for name, a in image.axes.items()}
    values = {
        "format": "insonify image",
        "quantity": image.quantity,
        "axes": axes,
        "details": dict(image.details),
    }
    lines = [("format", "insonify image"), ("quantity", image.quantity)]
    return Summary(values, lines + [(name, text) for name, text in image.details.items() if text])


def of_draft(path: Path, draft: "Draft") -> dict[str, Any]:
    """For a file of unknown format, whose lines for people are the draft itself."""
    return {
        "file": str(path),
        "format": None,
        "container": draft.container,
        "arrays": [asdict(entry) for entry in draft.arrays],
        "draft_layout": draft.text,
    }


def of_folder(path: Path) -> Summary | None:
    """A folder whose step is not given: its files and the first of them. None if that is no single trace."""
    numbered = [file for file in path.iterdir() if re.search(r"\d", file.stem) and file.name[0] != "."]
    numbered.sort(key=lambda file: re.sub(r"\d+", lambda number: number[0].zfill(20), file.name))
    for file in filter(Path.is_file, numbered[:_MOST_TRIED]):
        try:
            with Source(file).open() as recording:
                first = of_recording(recording)
        except InsonifyError:
            continue
        if first.values["traces"] * first.values["frames"] != 1:
            continue
        names = [other.name for other in numbered if other.suffix == file.suffix]
        advice = "If the files are the positions of a B-scan, give their spacing, such as --step 1mm."
        values = {"file": str(path), "format": "folder", "files": names, "first": first.values}
        lines = [
            ("folder", str(path)),
            ("files", f"{len(names)}, {' to '.join(dict.fromkeys((names[0], names[-1])))}"),
            ("first file", file.name),
            *(line for line in first.lines if line[0] not in ("file", "frames", "note", "pulse")),
            ("note", advice),
        ]
        return Summary({**values, "notes": [advice]}, lines)
    return None


def of_recording(recording: Recording) -> Summary:
    run, outcome, geometry = recording.run, recording.outcome, recording.run.geometry
    first = recording.acquired[0] if len(recording.acquired) else None
    pulses = list(dict.fromkeys(transmit.pulse for transmit in geometry.transmits))
    extremes = _extremes(first) if first else None
    values = {
        "file": str(recording.path),
        "format": recording.format,
        "simulated": run.simulated,
        "status": outcome.status if outcome else None,
        "message": outcome.message if outcome else "",
        "started": date.isoformat(timespec="seconds") if (date := as_date(run.started)) else None,
        "frames": len(recording),
        "acquired_frames": len(recording.acquired),
        "planned_frames": run.planned_frames,
        "positions": len(run.path),
        "elements": len(geometry.elements),
        "transmits": len(geometry.transmits),
        "traces": geometry.trace_count,
        "samples": geometry.sample_count,
        "sample_type": first.samples.dtype.name if first else None,
        "unit": first.unit if first else None,
        "first_signal_range": extremes,
        "sampling_frequency": geometry.sampling_frequency,
        "demodulation_frequency": geometry.demodulation_frequency,
        "center_frequencies": [pulse.center_frequency for pulse in pulses],
        "start_time": geometry.start_time,
        "sound_speeds": geometry.sound_speeds,
        "interfaces": geometry.interfaces,
        "instruments": [asdict(instrument) for instrument in run.instruments],
        "events": [asdict(event) for event in recording.events],
        "notes": recording.notes,
    }
    frames = str(len(recording))
    if run.path:
        frames += f", gathered from {len(recording.acquired)} positions"
        frames += f" of a path of {len(run.path)}" * (len(recording.acquired) != len(run.path))
    elif outcome and outcome.frames > len(recording):
        frames += f" recorded of {outcome.frames} acquired"
    each = " at each position" if run.path else ""
    kind = f"IQ at {format_quantity(geometry.demodulation_frequency, 'Hz')}" if geometry.is_iq else "RF"
    start, end = (format_quantity(time, "s") for time in geometry.times[[0, -1]])
    # One transducer that stays where it is, as in an oscilloscope's file, has no geometry to speak of.
    placed = len(geometry.elements) > 1 or bool(run.path)
    lines = [
        ("file", str(recording.path)),
        ("format", recording.format + (", SIMULATED" if run.simulated else "")),
        ("started", str(values["started"] or "")),
        ("status", f"{outcome.status} {outcome.message}".strip() if outcome else ""),
        ("frames", frames),
        ("elements", _elements(geometry) if placed else ""),
        ("transmits", _transmits(geometry) if placed else ""),
        (
            "traces",
            f"{geometry.trace_count} × {geometry.sample_count} samples{each}, {values['sample_type']} {kind}",
        ),
        ("signal", _signal(extremes, first.unit, len(recording.acquired)) if first and extremes else ""),
        ("sampling", f"{format_quantity(geometry.sampling_frequency, 'Hz')}, from {start} to {end}"),
        ("pulse", ", ".join(format_quantity(pulse.center_frequency, "Hz") for pulse in pulses)),
        ("medium", _medium(geometry) if placed or geometry.sound_speeds else ""),
    ]
    for instrument in run.instruments:
        lines.append(
            ("instrument", f"{instrument.name}: {instrument.identity or 'unverified'} ({instrument.driver})")
        )
        for label, settings in (("read back", instrument.settings), ("as set", instrument.unverified)):
            lines.append((f"  {label}", ", ".join(f"{key} = {text}" for key, text in settings.items())))
    lines += [("event", event.message) for event in recording.events[:20]]
    lines += [("note", note) for note in recording.notes]
    return Summary(values, [(label, text) for label, text in lines if text])


def _extremes(frame: Frame) -> list[float] | None:
    """The lowest and the highest value of the signal, or of I and Q."""
    parts = (frame.samples.real, frame.samples.imag) if frame.geometry.is_iq else (frame.samples,)
    ends = [float(end) * frame.scale + frame.offset for part in parts for end in (part.min(), part.max())]
    return [min(ends), max(ends)] if all(map(math.isfinite, ends)) else None


def _signal(extremes: list[float], unit: str, acquired: int) -> str:
    low, high = (format_quantity(value, "V") if unit == "V" else f"{value:.6g}" for value in extremes)
    return f"{low} to {high}" + f" ({unit})" * (unit != "V") + ", in the first acquired" * (acquired > 1)


def _medium(geometry: Geometry) -> str:
    speeds = geometry.sound_speeds
    if len(speeds) > 1:
        return str(Layered(speeds, geometry.interfaces))
    return f"{speeds[0]:g} m/s" if speeds else "not stated"


def _elements(geometry: Geometry) -> str:
    unit, scale = length_unit(np.abs(geometry.elements.position).max())
    columns = zip("xyz", geometry.elements.position.T * scale, strict=True)
    spans = [
        f"{name} {axis.min():.4g} to {axis.max():.4g} {unit}" for name, axis in columns if np.ptp(axis) > 1e-6
    ]
    return ", ".join([str(len(geometry.elements)), *spans])


def _transmits(geometry: Geometry) -> str:
    transmits = geometry.transmits
    firing = {len(transmit.elements) for transmit in transmits}
    if firing == {0}:
        return "none (passive listening)"
    if firing == {1}:
        return f"{len(transmits)}, {'each ' * (len(transmits) > 1)}a single element"
    waves = [as_plane_wave(geometry.elements, transmit) for transmit in transmits]
    if not all(waves):
        return str(len(transmits))
    count = f"{len(waves)} plane wave{'s' * (len(waves) > 1)}"
    sines = [wave.slowness * speed for wave in waves if wave for speed in geometry.sound_speeds[:1]]
    if not sines or max(map(abs, sines)) >= 1:
        return count
    ends = dict.fromkeys(
        f"{round(math.degrees(math.asin(sine)), 1) + 0:g}°" for sine in (min(sines), max(sines))
    )
    return f"{count}, {' to '.join(ends)}"
