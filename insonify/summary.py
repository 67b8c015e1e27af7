"""What a file holds, as values for scripts and as lines for people."""

import math
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from insonify_daq.model import Geometry, Recording
from insonify_daq.units import format_quantity
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.medium import Layered
from insonify_reconstruct.propagation.arrays import as_plane_wave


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


def of_recording(recording: Recording) -> Summary:
    run, outcome, geometry = recording.run, recording.outcome, recording.run.geometry
    first = recording.acquired[0] if len(recording.acquired) else None
    pulses = list(dict.fromkeys(transmit.pulse for transmit in geometry.transmits))
    values = {
        "file": str(recording.path),
        "format": recording.format,
        "simulated": run.simulated,
        "status": outcome.status if outcome else None,
        "message": outcome.message if outcome else "",
        "started": datetime.fromtimestamp(run.started, UTC).isoformat(timespec="seconds")
        if run.started
        else None,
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
        frames += f", gathered from {len(recording.acquired)} positions of a path of {len(run.path)}"
    elif outcome and outcome.frames > len(recording):
        frames += f" recorded of {outcome.frames} acquired"
    kind = f"IQ at {format_quantity(geometry.demodulation_frequency, 'Hz')}" if geometry.is_iq else "RF"
    start, end = (format_quantity(time, "s") for time in geometry.times[[0, -1]])
    lines = [
        ("file", str(recording.path)),
        ("format", recording.format + (", SIMULATED" if run.simulated else "")),
        ("started", str(values["started"] or "")),
        ("status", f"{outcome.status} {outcome.message}".strip() if outcome else ""),
        ("frames", frames),
        ("elements", _elements(geometry)),
        ("transmits", _transmits(geometry)),
        (
            "traces",
            f"{geometry.trace_count} of {geometry.sample_count} samples, {values['sample_type']} {kind}",
        ),
        ("sampling", f"{format_quantity(geometry.sampling_frequency, 'Hz')}, from {start} to {end}"),
        ("pulse", ", ".join(format_quantity(pulse.center_frequency, "Hz") for pulse in pulses)),
        ("medium", _medium(geometry)),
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


def _medium(geometry: Geometry) -> str:
    speeds = geometry.sound_speeds
    if len(speeds) > 1:
        return str(Layered(speeds, geometry.interfaces))
    return f"{speeds[0]:g} m/s" if speeds else "not stated"


def _elements(geometry: Geometry) -> str:
    columns = zip("xyz", geometry.elements.position.T * 1e3, strict=True)
    spans = [
        f"{name} {axis.min():.4g} to {axis.max():.4g} mm" for name, axis in columns if np.ptp(axis) > 1e-6
    ]
    return ", ".join([str(len(geometry.elements)), *spans])


def _transmits(geometry: Geometry) -> str:
    transmits = geometry.transmits
    firing = {len(transmit.elements) for transmit in transmits}
    if firing == {0}:
        return "none (passive listening)"
    if firing == {1}:
        return f"{len(transmits)}, each a single element"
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
