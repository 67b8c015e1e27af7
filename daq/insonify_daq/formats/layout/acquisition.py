"""The elements and firings that a layout describes, checked against the samples that the file holds."""

import math
from dataclasses import dataclass

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.formats.foreign import element_indices, single_element_transmits
from insonify_daq.formats.layout.tables import Layout, Probe, Scan, Sequence
from insonify_daq.formats.traces import StoredTraces
from insonify_daq.model import Elements, Pulse, Transmit
from insonify_daq.model.values import Floats, Indices

_CHECK_AXES = "Check it, and the order of samples.axes."


@dataclass(frozen=True)
class Acquisition:
    """The part of a `Geometry` that says what fired and what listened."""

    elements: Elements
    transmits: tuple[Transmit, ...]
    trace_transmit: Indices
    trace_receiver: Indices


def build_acquisition(layout: Layout, traces: StoredTraces) -> Acquisition:
    probe, sequence = layout.probe, layout.sequence
    pulse = Pulse(probe.center_frequency, probe.bandwidth, probe.delay)
    if sequence is None:
        elements = _visited_positions(probe, layout.scan or Scan(), traces)
        each = np.arange(len(elements), dtype=np.int32)
        return Acquisition(elements, *single_element_transmits(each, pulse), each)
    listed = "trace" in layout.samples.all_axes
    count = _element_count(probe, sequence, traces, listed)
    elements = _array(probe, count)
    if sequence.kind in ("half-matrix", "pairs"):
        firing, receiving = _pairs(sequence, count, traces)
        return Acquisition(elements, *single_element_transmits(firing, pulse), receiving)
    key, shots = _transmit_count(sequence) or ("kind", count)
    if shots * count != traces.trace_count:
        advice = "It needs a row for each transmit; transpose = true turns it. " if sequence.delays else ""
        raise InputError(
            f"sequence.{key} gives {shots} transmits, each heard by {count} elements, but the samples are "
            f"{traces}. {advice}{_CHECK_AXES}"
        )
    speed = layout.medium.speed[0] if layout.medium else math.nan
    transmit, receiver = np.divmod(np.arange(traces.trace_count, dtype=np.int32), count)
    return Acquisition(elements, tuple(_transmits(sequence, elements, pulse, speed)), transmit, receiver)


def _visited_positions(probe: Probe, scan: Scan, traces: StoredTraces) -> Elements:
    def along(axis: str, stated: tuple[float, ...] | None, step: float | None) -> Floats:
        count = traces.sizes[axis]
        if (stated and step is not None) or (count > 1 and not stated and not step):
            raise InputError(
                f"the samples are {traces}. In [scan], give either {axis}_step, which is not zero, "
                f"or the positions {axis}."
            )
        if stated and len(stated) != count:
            raise InputError(
                f"scan.{axis} has {len(stated)} values, but the samples are {traces}. {_CHECK_AXES}"
            )
        return np.array(stated or np.arange(count) * (step or 0.0), np.float64)

    x, y = np.meshgrid(along("x", scan.x, scan.x_step), along("y", scan.y, scan.y_step))
    width = probe.width or 0.0
    size = (width, width if probe.height is None else probe.height)
    return Elements(np.stack([x.ravel(), y.ravel(), np.zeros(x.size)], axis=1), size=size)


def _transmit_count(sequence: Sequence) -> tuple[str, int] | None:
    """The key that lists the transmits, if there is one, and how many it lists."""
    keys = ("angles", "delays", "transmitters")
    return next(((key, len(values)) for key in keys if (values := getattr(sequence, key))), None)


def _element_count(probe: Probe, sequence: Sequence, traces: StoredTraces, listed: bool) -> int:
    key, stated = ("x", len(probe.x)) if probe.x else ("elements", probe.elements)
    if not listed:
        if stated not in (None, traces.sizes["receiver"]):
            raise InputError(
                f"probe.{key} gives {stated} elements, but the samples are {traces}. {_CHECK_AXES}"
            )
        return traces.sizes["receiver"]
    if stated:
        return stated
    if sequence.kind == "half-matrix":
        return (math.isqrt(8 * traces.trace_count + 1) - 1) // 2
    if sequence.kind == "full-matrix" and not sequence.transmitters:
        return math.isqrt(traces.trace_count)
    raise InputError(
        'probe.elements is missing, and a "trace" axis does not tell how many there are. Add it.'
    )


def _array(probe: Probe, count: int) -> Elements:
    height = probe.height or 0.0
    if probe.radius:
        width = 2 * math.pi * probe.radius / count if probe.width is None else probe.width
        return Elements.ring(count, probe.radius, width, height)
    if probe.pitch:
        centred = Elements.linear(count, probe.pitch, probe.width, height)
        shift = centred.position[0] if probe.origin == "first-element" else 0
        return Elements(centred.position - shift, size=centred.size)
    position = np.stack([np.broadcast_to(values or 0.0, count) for values in (probe.x, probe.y, probe.z)], 1)
    direction = position.mean(axis=0) - position if probe.facing == "center" else (0, 0, 1)
    return Elements(position, direction, (probe.width or 0.0, height))


def _pairs(sequence: Sequence, count: int, traces: StoredTraces) -> tuple[Indices, Indices]:
    """The firing and the receiving element of each trace."""
    if sequence.kind == "half-matrix":
        if (needed := count * (count + 1) // 2) != traces.trace_count:
            raise InputError(
                f"sequence.kind: a half matrix of {count} elements has {needed} traces, but the samples are "
                f"{traces}. {_CHECK_AXES}"
            )
        firing, receiving = np.triu_indices(count)
        return firing.astype(np.int32), receiving.astype(np.int32)

    def indices(key: str) -> Indices:
        numbers = getattr(sequence, key)
        if len(numbers) != traces.trace_count:
            raise InputError(
                f"sequence.{key} has {len(numbers)} values, but the samples are {traces}. {_CHECK_AXES}"
            )
        return _indices(sequence, key, count)

    return indices("transmitters"), indices("receivers")


def _indices(sequence: Sequence, key: str, count: int) -> Indices:
    try:
        return element_indices(getattr(sequence, key), sequence.numbered_from or 0, count, f"sequence.{key}")
    except InputError as error:
        raise InputError(f"{error} Check sequence.numbered_from and probe.elements.") from None


def _transmits(sequence: Sequence, elements: Elements, pulse: Pulse, speed: float) -> list[Transmit]:
    count = len(elements)
    if sequence.angles:
        x, _, z = elements.position.mean(axis=0)

        def origin_time(angle: float) -> float | None:
            if sequence.time_zero == "array-center":
                return -(x * math.sin(angle) + z * math.cos(angle)) / speed
            return 0.0 if sequence.time_zero == "origin" else None

        return [Transmit.plane_wave(elements, pulse, a, speed, origin_time(a)) for a in sequence.angles]
    if sequence.delays:
        if wrong := [len(row) for row in sequence.delays if len(row) != count]:
            raise InputError(
                f"sequence.delays has a row of {wrong[0]} values, but there are {count} elements."
            )
        table = np.array(sequence.delays, np.float64)
        return [Transmit(np.flatnonzero(~np.isnan(row)), pulse, row[~np.isnan(row)]) for row in table]
    firing = _indices(sequence, "transmitters", count) if sequence.transmitters else range(count)
    return [Transmit([element], pulse) for element in firing]
