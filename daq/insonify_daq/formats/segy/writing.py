"""Writes a recording as SEG-Y, with times and lengths scaled alike, so that sound speeds stay as they are."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import segyio
from segyio import BinField, TraceField

from insonify_daq.errors import InputError
from insonify_daq.formats.segy.scaling import LONG, SHORT, TILT_STEP, choose_scale, to_whole
from insonify_daq.formats.segy.statement import Statement
from insonify_daq.formats.uniform import Storage, write_uniformly
from insonify_daq.model import Frame, Geometry, Pose, Recording
from insonify_daq.model.values import Floats
from insonify_daq.units import format_quantity

# Only the sample formats of revision 1 that every program reads.
_FORMATS = {"int8": 3, "uint8": 3, "int16": 3, "uint16": 2, "int32": 2, "float32": 5}
_SEISMIC_DATA = _METRES = _LENGTHS = 1
_UNSIGNED_SHORT = 2**16 - 1


def write_segy(recording: Recording, path: Path) -> list[str]:
    first = recording[0]
    _check(first.geometry)
    return write_uniformly(
        first, lambda dtype: dtype.name in _FORMATS, partial(_write, recording, first, path)
    )


def _check(geometry: Geometry) -> None:
    if geometry.is_iq:
        raise InputError("SEG-Y holds real samples, and these are IQ. Write .uff or .mfmc.")
    for transmit in geometry.transmits:
        if not len(transmit.elements):
            raise InputError("SEG-Y gives each trace a source, and this recording is passive. Write .h5.")
        if len(transmit.elements) > 1:
            raise InputError(
                f"SEG-Y gives each trace one source, and here {len(transmit.elements)} elements fire together, "
                "as in a plane, diverging or focused wave. Write .uff or .mfmc."
            )
    if len({(t.pulse.center_frequency, t.weights[0]) for t in geometry.transmits}) > 1:
        raise InputError("SEG-Y cannot hold transmits that differ in frequency or weight. Write .mfmc.")


def _leaving_times(geometry: Geometry) -> Floats:
    """When each trace's pulse peaks at its source, which is time zero in the file."""
    return np.array([t.delays[0] + t.pulse.peak_delay for t in geometry.transmits])[geometry.trace_transmit]


def _placed(frame: Frame) -> Geometry:
    geometry = frame.geometry
    return (
        geometry if frame.pose == Pose() else replace(geometry, elements=geometry.elements.placed(frame.pose))
    )


def _statement(recording: Recording, first: Frame, storage: Storage, scale: float) -> Statement:
    geometry = _placed(first)
    pulse, leaves = geometry.transmits[geometry.trace_transmit[0]].pulse, _leaving_times(geometry)[0]
    turns = (
        any(pose.azimuth for pose in recording.run.path)
        or np.abs(geometry.elements.direction[:, 1]).max() > 1e-9
    )
    return Statement(
        time_scale=scale,
        length_scale=scale,
        data="SIMULATED" if recording.run.simulated else "MEASURED",
        traces=len(recording.acquired) * recording.acquired[0].geometry.trace_count,
        first_sample_time=geometry.start_time - leaves,
        pulse_leaves_at=leaves,
        pulse_delay=pulse.peak_delay,
        center_frequency=pulse.center_frequency,
        bandwidth=pulse.bandwidth or 0,
        element_width=geometry.elements.size[0, 0],
        element_height=geometry.elements.size[0, 1],
        tilt_towards="Y" if turns else "X",
        signal_scale=storage.scale,
        signal_offset=storage.offset,
        signal_unit="V" if first.unit == "V" else "COUNT",
        sound_speeds=geometry.sound_speeds,
        interface_depths=geometry.interfaces,
    )


def _write(recording: Recording, first: Frame, path: Path, storage: Storage) -> list[str]:
    geometry, count = first.geometry, first.geometry.sample_count
    latest = np.abs(geometry.start_time - _leaving_times(geometry)).max()
    scale, interval = choose_scale(1 / geometry.sampling_frequency, latest)
    statement = _statement(recording, first, storage, scale)
    text, spec = statement.text(), segyio.spec()
    spec.samples, spec.tracecount, spec.format = (
        np.arange(count),
        statement.traces,
        _FORMATS[storage.dtype.name],
    )
    short_count = count if count <= _UNSIGNED_SHORT else 0
    written = records = 0
    errors, clipped = np.zeros(2), False
    with segyio.create(str(path), spec) as file:
        file.text[0] = text if short_count else text.replace("SEG Y REV1  ", "SEG-Y_REV2.0")
        ensemble = int(np.bincount(geometry.trace_transmit).max())
        file.bin.update(
            {
                BinField.Traces: ensemble if ensemble <= SHORT else 0,
                BinField.AuxTraces: 0,
                BinField.Interval: interval,
                BinField.IntervalOriginal: interval,
                BinField.Samples: short_count,
                BinField.SamplesOriginal: short_count,
                BinField.MeasurementSystem: _METRES,
                BinField.SEGYRevision: 1 if short_count else 2,
                BinField.TraceFlag: 1,
            }
        )
        for number in range(len(recording)):
            frame = recording[number] if number else first
            _check_alike(frame.geometry, geometry, number)
            samples = storage.samples(frame)
            columns, rounding = _columns(_placed(frame), statement)
            within = np.arange(1, len(samples) + 1)
            columns |= {
                TraceField.TRACE_SEQUENCE_LINE: within,
                TraceField.TRACE_SEQUENCE_FILE: written + within,
                TraceField.FieldRecord: records + frame.geometry.trace_transmit + 1,
                TraceField.INLINE_3D: number + 1,
                TraceField.CROSSLINE_3D: within,
                TraceField.TRACE_SAMPLE_COUNT: short_count,
                TraceField.TRACE_SAMPLE_INTERVAL: interval,
            }
            for trace, *values in zip(samples, *np.broadcast_arrays(*columns.values()), strict=True):
                file.header[written] = dict(zip(columns, map(int, values), strict=True))
                file.trace[written] = np.ascontiguousarray(trace, file.dtype)
                written += 1
            records += len(frame.geometry.transmits)
            errors, clipped = np.maximum(errors, rounding), clipped or frame.clipped
    return _losses(recording, first, statement, errors, clipped)


def _check_alike(geometry: Geometry, first: Geometry, number: int) -> None:
    _check(geometry)
    shared = [
        (g.sampling_frequency, g.sample_count, g.sound_speeds, g.interfaces, g.transmits[0].pulse)
        for g in (geometry, first)
    ]
    if shared[0] != shared[1]:
        raise InputError(
            f"Frame {number} differs from the first in its sampling, pulse or medium, and SEG-Y has one for all. "
            "Convert the frames one by one."
        )


def _columns(geometry: Geometry, statement: Statement) -> tuple[dict[int, Any], tuple[float, float]]:
    """The header fields that say where and when, and how far they are from the true length and time."""
    scale, elements = statement.time_scale, geometry.elements
    sources = np.array([transmit.elements[0] for transmit in geometry.transmits])[geometry.trace_transmit]
    ends = np.array([sources, geometry.trace_receiver])
    places = elements.position[ends] * scale
    plan, plan_scalar, plan_error = to_whole(places[..., :2], LONG)
    height, height_scalar, height_error = to_whole(-places[..., 2], LONG)
    starts = geometry.start_time - _leaving_times(geometry)
    delays, time_scalar, time_error = to_whole(starts * scale * 1e3, SHORT)
    towards = int(statement.tilt_towards == "Y")
    if np.abs(elements.direction[:, 1 - towards]).max() > 1e-9:
        raise InputError("SEG-Y cannot hold elements that tilt towards both x and y. Write .mfmc.")
    tilts = np.round(np.arctan2(elements.direction[:, towards], elements.direction[:, 2]) / TILT_STEP)[ends]
    reach = places[1, :, :2] - places[0, :, :2]
    midpoints = plan.sum(axis=0) // 2
    columns = {
        TraceField.TraceNumber: geometry.trace_receiver + 1,
        TraceField.EnergySourcePoint: sources + 1,
        TraceField.TraceIdentificationCode: _SEISMIC_DATA,
        TraceField.offset: np.round(np.copysign(np.linalg.norm(reach, axis=1), reach[:, 0])).clip(
            -LONG, LONG
        ),
        TraceField.SourceSurfaceElevation: height[0],
        TraceField.ReceiverGroupElevation: height[1],
        TraceField.ElevationScalar: height_scalar,
        TraceField.SourceGroupScalar: plan_scalar,
        TraceField.SourceX: plan[0, :, 0],
        TraceField.SourceY: plan[0, :, 1],
        TraceField.GroupX: plan[1, :, 0],
        TraceField.GroupY: plan[1, :, 1],
        TraceField.CDP_X: midpoints[:, 0],
        TraceField.CDP_Y: midpoints[:, 1],
        TraceField.CoordinateUnits: _LENGTHS,
        TraceField.DelayRecordingTime: delays,
        TraceField.ScalarTraceHeader: time_scalar,
        TraceField.UnassignedInt1: tilts[0],
        TraceField.UnassignedInt2: tilts[1],
    }
    return columns, (max(plan_error, height_error) / scale, time_error * 1e-3 / scale)


def _losses(
    recording: Recording, first: Frame, statement: Statement, errors: Floats, clipped: bool
) -> list[str]:
    geometry, run, count = first.geometry, recording.run, first.geometry.sample_count
    pulses = {transmit.pulse for transmit in geometry.transmits}
    scaled = (statement.signal_scale, statement.signal_offset) != (1, 0)
    wide = first.samples.dtype.name not in _FORMATS and first.samples.itemsize >= 4
    sentences = {
        f"SEG-Y counts whole microseconds, so times and lengths are multiplied by {statement.time_scale:.15g}, "
        "which keeps sound speeds as they are. The textual header says so.": statement.time_scale != 1,
        f"Positions are rounded by up to {errors[0] * 1e9:.2g} nm.": errors[0] > 1e-14,
        f"The trace headers' delay is rounded by up to {errors[1] * 1e9:.2g} ns. "
        "The textual header has the first trace's exactly.": errors[1] > 1e-18,
        f"Traces of {count} samples need a program that "
        f"{'reads revision 2' if count > _UNSIGNED_SHORT else 'takes the count as unsigned'}.": count > SHORT,
        "SEG-Y has no field for the samples' scale: in other programs, the signal is "
        f"sample × {statement.signal_scale:.9g} + {statement.signal_offset:.9g}.": scaled,
        f"Samples of type {first.samples.dtype} are rounded to 32-bit floats.": wide,
        f"All elements are given the first one's width, {format_quantity(statement.element_width, 'm')}, "
        "and height.": np.ptp(geometry.elements.size, axis=0).max() > 1e-12,
        "The transmits' weight is left out.": geometry.transmits[0].weights[0] != 1,
        "All transmits are given the first one's bandwidth.": len({pulse.bandwidth for pulse in pulses}) > 1,
        "The drive's waveform is left out.": any(pulse.waveform for pulse in pulses),
        "Each frame's pose is added to its positions.": run.turns or first.pose != Pose(),
        "The frames' time stamps are left out.": first.timestamp,
        "The mark that samples clipped is left out.": clipped,
        "The setup, the instruments' settings and the events are left out.": (
            run.setup or run.instruments or recording.events
        ),
    }
    return [sentence for sentence, applies in sentences.items() if applies]
