"""Checks processing steps and image filters. Either may refuse data that it does not suit with an InputError."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from insonify.conformance.cases import Case, cases
from insonify.conformance.echoes import as_counts, as_frame, echoes
from insonify.conformance.results import Check
from insonify.conformance.spots import crest, difference, find_spots
from insonify.conformance.trial import (
    MOST_SCALE_ERROR,
    UNMODIFIED,
    BreachError,
    Rows,
    arrays_of,
    require_finite,
    unrepeatable,
    watched,
)
from insonify_daq.errors import InputError
from insonify_daq.model import Elements, Frame, Geometry, Transmit
from insonify_daq.model.values import Floats
from insonify_daq.options import Options
from insonify_reconstruct.methods.contract import Filter, Step
from insonify_reconstruct.methods.plan import silence
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.image import REFLECTIVITY
from insonify_reconstruct.signal.analytic import analytic_signal

Data = TypeVar("Data", Frame, Image)

_STEP_CASES = ("plane waves", "full matrix", "zero-offset line", "ring", "pitch-catch borehole section")
_UNMOVED = "echoes are not moved"
_MOST_PERIODS = 0.25


def check_step(step: Step, options: Options) -> Iterator[Check]:
    def apply(frame: Frame) -> Frame:
        result = _of_type(Frame, watched(arrays_of(frame), lambda: step.apply(frame, options)))
        require_finite(result.samples, "a frame of echoes" if frame.samples.any() else "a silent frame")
        return result

    trials = {
        f"{case.name}, {kind}": partial(_check_frames, apply, step.moves_elements, form)
        for case in cases()
        if case.name in _STEP_CASES
        for kind, form in (("RF", case), ("IQ", case.as_iq()))
    }
    return _check_each(f"step {step.name}", trials)


def check_filter(image_filter: Filter, options: Options) -> Iterator[Check]:
    def apply(image: Image) -> Image:
        arrays = {"the image's values": image.values, **{f"the axis {n}": a for n, a in image.axes.items()}}
        result = _of_type(Image, watched(arrays, lambda: image_filter.apply(image, options)))
        require_finite(result.values, "an image of targets" if image.values.any() else "an empty image")
        return result

    named = {case.name: case for case in cases()}
    trials = {
        "complex section": partial(_check_images, apply, named["plane waves"], np.asarray),
        "signed section": partial(_check_images, apply, named["plane waves"], np.real),
        "envelope section": partial(_check_images, apply, named["plane waves"], np.abs),
        "complex volume": partial(_check_images, apply, named["raster"], np.asarray),
    }
    return _check_each(f"filter {image_filter.name}", trials)


def _check_each(subject: str, trials: Mapping[str, Callable[[Rows], Iterator[Check]]]) -> Iterator[Check]:
    refused = 0
    for name, trial in trials.items():
        rows = Rows(subject, name)
        for check in rows.guarded(trial(rows)):
            refused += check.name == "refused"
            yield check
    if refused == len(trials):
        fault = "it refuses all of the kit's data, so nothing was checked. Try other options with --set"
        yield Rows(subject, "all").verdict("accepts some data", fault)


def _of_type(kind: type[Data], result: object) -> Data:
    if not isinstance(result, kind):
        how = "frame.with_signal(signal)" if kind is Frame else "dataclasses.replace(image, values=values)"
        raise BreachError("runs", f"it returned {type(result).__name__}, not {kind.__name__}: return {how}")
    return result


def _check_frames(
    apply: Callable[[Frame], Frame], moves_elements: bool, case: Case, rows: Rows
) -> Iterator[Check]:
    target = case.targets[:1]
    stored, frame = as_counts(as_frame(echoes(case.geometry, target), case.geometry))
    try:
        result = apply(frame)
    except InputError as error:
        yield rows.note("refused", str(error))
        return
    kept = result.samples.copy()
    yield _check_times(rows, result, case, target)
    other = apply(frame.with_signal(np.roll(frame.volts(), 37, axis=1)))
    overwritten = not np.array_equal(result.samples, kept)
    yield rows.verdict("repeatable", unrepeatable(overwritten, difference(apply(frame).samples, kept)))
    # A plan learns the geometry after its steps by running them on silence.
    geometries = [other.geometry, result.geometry, apply(silence(case.geometry)).geometry]
    if moves_elements:
        geometries = [_without_places(each) for each in geometries]
    steady = geometries[0] == geometries[1] == geometries[2]
    fault = "the geometry that it returns depends on the samples, so no method could be prepared for it"
    yield rows.verdict("geometry is steady", None if steady else fault)
    change = difference(apply(stored).volts(), replace(result, samples=kept).volts())
    fault = f"the results differ by {change:.0%}: use frame.volts(), and return frame.with_signal(signal)"
    yield rows.verdict("counts and volts agree", fault if change > MOST_SCALE_ERROR else None)
    yield rows.verdict("finite", None)
    yield rows.verdict(UNMODIFIED, None)


def _without_places(geometry: Geometry) -> Geometry:
    """With all elements made one, which leaves what even a step that moves elements must keep steady."""
    transmits = tuple(Transmit(0 * t.elements, t.pulse, t.delays, t.weights) for t in geometry.transmits)
    receivers = 0 * geometry.trace_receiver
    return replace(geometry, elements=Elements([(0, 0, 0)]), transmits=transmits, trace_receiver=receivers)


def _check_times(rows: Rows, result: Frame, case: Case, target: Floats) -> Check:
    """Each echo must peak where the geometry that the step returns says that it should."""
    given, volts = case.geometry, result.volts()
    fine = replace(
        result.geometry,
        sampling_frequency=given.sampling_frequency,
        sample_count=given.sample_count,
        start_time=given.start_time,
        sound_speeds=given.sound_speeds,
    )
    expected = _peak_times(np.abs(echoes(fine, target)), fine.times)
    envelope = np.abs(volts if result.geometry.is_iq else analytic_signal(volts, axis=1))
    level = envelope.max(axis=1)
    kept = (level > 0.1 * level.max()) & (expected > result.times[0]) & (expected < result.times[-1])
    if not kept.any():
        return rows.verdict(
            _UNMOVED, "no echo is left. If the options are meant to remove them, --set others"
        )
    shifts = (_peak_times(envelope, result.times) - expected)[kept]
    periods = float(np.median(np.abs(shifts))) * given.transmits[0].pulse.center_frequency
    fault = (
        f"echoes come {abs(np.median(shifts)) * 1e6:.2g} µs {'late' if np.median(shifts) > 0 else 'early'}: use "
        "a zero-phase filter, or return a geometry with the new start_time, sampling_frequency or peak_delay"
    )
    return rows.verdict(_UNMOVED, fault if periods > _MOST_PERIODS else None, f"within {periods:.2f} periods")


def _peak_times(envelope: NDArray[Any], times: Floats) -> Floats:
    return np.array([crest(times, trace, trace.argmax()) for trace in envelope])


def _check_images(
    apply: Callable[[Image], Image], case: Case, part: Callable[[Any], Any], rows: Rows
) -> Iterator[Check]:
    offsets = (case.scene.points()[:, None] - case.targets) / case.wavelength
    spots = np.exp(-((offsets / (0.8, 0.8, 0.6)) ** 2).sum(axis=2) + 4j * np.pi * offsets[..., 2])
    image = Image(part(spots.sum(axis=1).reshape(case.grid.shape)), case.grid.axes)
    try:
        result = apply(image)
    except InputError as error:
        yield rows.note("refused", str(error))
        return
    kept = result.values.copy()
    if result.quantity != REFLECTIVITY or list(result.axes) != list(image.axes):
        yield rows.note("targets are not moved", "not checked: the result has another quantity or other axes")
    else:
        found = find_spots(result, case)
        fault = (
            f"they move by up to {found.worst * 1e3:.2g} mm, or vanish: centre the kernel, and keep the axes"
        )
        yield rows.verdict("targets are not moved", None if found.in_place else fault)
    apply(replace(image, values=np.zeros_like(image.values)))
    overwritten = not np.array_equal(result.values, kept)
    yield rows.verdict("repeatable", unrepeatable(overwritten, difference(apply(image).values, kept)))
    yield rows.verdict("finite", None)
    yield rows.verdict(UNMODIFIED, None)
