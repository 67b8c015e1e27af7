"""Checks a method on each acquisition that it claims."""

import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify.conformance.cases import Case, cases
from insonify.conformance.diagnosis import LEAST_LIKENESS, comparable, why_iq_differs, why_misplaced
from insonify.conformance.echoes import as_counts, as_frame, direct_arrivals, echoes
from insonify.conformance.results import Check
from insonify.conformance.speeds import DISC_CASE, check_disc, through_disc
from insonify.conformance.spots import Spots, difference, find_spots, likeness, size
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
from insonify.plugins.registry import registry
from insonify_daq.errors import InputError
from insonify_daq.model import Frame
from insonify_daq.options import Options
from insonify_reconstruct.methods.contract import Method, completed
from insonify_reconstruct.methods.plan import silence
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.image import REFLECTIVITY, SOUND_SPEED

_PLACE, _GRID, _IQ = "targets in place", "grid is honoured", "RF and IQ agree"
_MOST_DECIBELS = 2.0
_MOST_MAP_CHANGE = 0.005  # any two maps of speed correlate well, so they are compared by value


class _Prepared:
    """A method prepared for a case. Every call also checks what must hold for any frame."""

    def __init__(self, method: Method, options: Options, case: Case) -> None:
        self.case, scene = case, case.scene
        self._axes = {f"the grid's {name}": axis for name, axis in case.grid.axes.items()}
        self._migrate = watched(
            self._axes | arrays_of(silence(case.geometry)),
            lambda: method.prepare(scene, completed(options, scene)),
        )
        if not callable(self._migrate):
            raise BreachError("runs", "prepare must return a function that turns a frame into an image")
        self.seconds = 0.0
        """How long the last frame took."""

    def __call__(self, frame: Frame) -> Image:
        image = self._on_grid(watched(self._axes | arrays_of(frame), lambda: self._timed(frame)))
        require_finite(image.values, "a frame of echoes" if frame.samples.any() else "a silent frame")
        return image

    def _timed(self, frame: Frame) -> object:
        start = time.perf_counter()
        result = self._migrate(frame)
        self.seconds = time.perf_counter() - start
        return result

    def _on_grid(self, result: object) -> Image:
        grid = self.case.grid
        if isinstance(result, Image):
            axes = {
                "z" if name == "radius" else name: a for name, a in result.axes.items() if name != "azimuth"
            }
            if list(axes) != list(grid.axes) or any(difference(axes[n], grid.axes[n]) > 1e-6 for n in axes):
                raise BreachError(_GRID, "the image's axes are not those of scene.grid, in their order")
            return result
        if not isinstance(result, np.ndarray):
            raise BreachError("runs", f"it returned {type(result).__name__}, not an array or an Image")
        if result.shape != grid.shape:
            cause = "the image is transposed" if result.shape == grid.shape[::-1] else "the shape is wrong"
            index = ", ".join(grid.axes)
            raise BreachError(
                _GRID, f"{cause}: it is {result.shape}, and must be {grid.shape}, indexed [{index}]"
            )
        return Image(result, grid.axes)


@dataclass(frozen=True)
class _Cost:
    seconds: float
    memory: int

    def __str__(self) -> str:
        return f"{self.seconds * 1e3:.3g} ms, {self.memory / 1e6:.3g} MB"


def check_method(method: Method, options: Options) -> Iterator[Check]:
    subject, objections = f"method {method.name}", []

    def check_if_claimed(rows: Rows, case: Case) -> Iterator[Check]:
        # A method may take only IQ, or only a map of speed.
        for form in (case, case.as_iq(), case.mapped()):
            if method.objection(form.scene) is None:
                yield from _check_case(rows, method, options, form)
                return
        objections.append(method.objection(case.scene))
        yield rows.note("not claimed", str(objections[-1]))

    for case in (offered := cases()):
        rows = Rows(subject, case.name)
        yield from rows.guarded(check_if_claimed(rows, case))
    if len(objections) == len(offered):
        fault = (
            "its objection refuses every geometry, so nothing was checked. It must return None to accept one"
        )
        yield Rows(subject, "all").verdict("claims a geometry", fault)


def _check_case(rows: Rows, method: Method, options: Options, case: Case) -> Iterator[Check]:
    imager = _Prepared(method, options, case)
    stored, frame, image = _first_image(imager)
    reflective = image.quantity == REFLECTIVITY
    # Later frames may overwrite the method's own array.
    kept = replace(image, values=image.values.copy())
    if reflective:
        yield (placed := _check_place(rows, kept, imager))
        if not placed.passed:
            return  # whatever else failed would only repeat this
    elif image.quantity == SOUND_SPEED and case.name == DISC_CASE:
        yield check_disc(rows, imager(through_disc(case)), case)
    else:
        yield rows.note(
            _PLACE, f"not checked: the image is of {image.quantity}, and the kit has no truth for it"
        )

    imager(frame.with_signal(frame.volts()[::-1] * np.float32(0.7)) if reflective else _later(frame))
    overwritten = not np.array_equal(image.values, kept.values)
    fault = unrepeatable(overwritten, difference(imager(frame).values, kept.values))
    seconds = imager.seconds
    yield rows.verdict("repeatable", fault)
    yield _check_scale(rows, kept, stored, imager)
    if not case.geometry.is_iq:
        yield from rows.guarded(_check_iq(rows, method, options, kept, case))

    regridded, moved, memory = _on_another_grid(method, options, case, frame)
    if reflective:
        spots = find_spots(moved, regridded.case)
        fault = (
            f"on other pixels, {_misses(spots, case)}: use the values of scene.grid, which may be shifted, "
        )
        yield rows.verdict(_GRID, None if spots.in_place else fault + "uneven or falling, or object to them")
    else:
        yield rows.verdict(_GRID, None, "by its axes alone")
    try:
        imager(silence(case.geometry))
    except InputError:
        if method.live:  # it is warmed up on silence
            raise
    yield rows.verdict("finite", None)
    yield rows.verdict(UNMODIFIED, None)
    beside = "" if method.name == "das" else f" (das: {_cost_of_das(case.name)})"
    yield rows.note("time and memory", f"{_Cost(seconds, memory)}{beside}")


def _frames(case: Case, *, direct: bool = False) -> tuple[Frame, Frame]:
    # A copy, since a method may force a write, which must not spoil the case for the next.
    samples = _samples(case.name, case.geometry.is_iq, direct).copy()
    return as_counts(Frame(samples, case.geometry, unit="V"))


@cache
def _samples(name: str, is_iq: bool, direct: bool) -> NDArray[Any]:
    case = _named(name).as_iq() if is_iq else _named(name)
    analytic = echoes(case.geometry, case.targets)
    frame = as_frame(0.05 * analytic + direct_arrivals(case.geometry) if direct else analytic, case.geometry)
    return frame.samples


def _named(name: str) -> Case:
    return next(case for case in cases() if case.name == name)


def _first_image(imager: _Prepared) -> tuple[Frame, Frame, Image]:
    """A method that measures something other than reflectivity is also given the direct arrivals."""
    stored, frame = _frames(imager.case)
    refusal = None
    try:
        if (image := imager(frame)).quantity == REFLECTIVITY:
            return stored, frame, image
    except Exception as error:  # raised again below, unless direct arrivals were all that it missed
        refusal = error
    stored, frame = _frames(imager.case, direct=True)
    image = imager(frame)
    if refusal and image.quantity == REFLECTIVITY:
        raise refusal
    return stored, frame, image


def _later(frame: Frame) -> Frame:
    """Another frame whose arrivals still make sense."""
    return frame.with_signal(np.roll(frame.volts(), 2, axis=1))


def _check_place(rows: Rows, image: Image, imager: _Prepared) -> Check:
    case = imager.case
    if (spots := find_spots(image, case)).in_place:
        return rows.verdict(_PLACE, None, f"within {spots.worst / case.wavelength:.2f} wavelengths")
    return rows.verdict(_PLACE, f"{why_misplaced(image, case, imager)}. Here {_misses(spots, case)}")


def _misses(spots: Spots, case: Case) -> str:
    shown = [0, 2] if not case.targets[:, 1].any() else [0, 1, 2]

    def point(values: np.ndarray) -> str:
        return f"({', '.join(f'{value * 1e3:.2f}' for value in values[shown])})"

    def one(number: int) -> str:
        target = case.targets[number]
        found = f"appears at {point(target + spots.errors[number])}" if spots.seen[number] else "is not seen"
        return f"the target at {point(target)} mm {found}"

    return ", and ".join(map(one, range(len(case.targets))))


def _check_scale(rows: Rows, image: Image, stored: Frame, imager: _Prepared) -> Check:
    change = difference(imager(stored).values, image.values)
    fault = (
        f"the images differ by {change:.0%}: the scale or offset is probably ignored, so use frame.volts()"
    )
    return rows.verdict("counts and volts agree", fault if change > MOST_SCALE_ERROR else None)


def _check_iq(rows: Rows, method: Method, options: Options, rf: Image, case: Case) -> Iterator[Check]:
    case = case.as_iq()
    try:
        if objection := method.objection(case.scene):
            raise InputError(objection)
        imager = _Prepared(method, options, case)
        image = imager(_frames(case, direct=rf.quantity != REFLECTIVITY)[1])
    except InputError as error:
        yield rows.note(_IQ, f"not checked, since it refuses IQ: {error}")
        return
    one, other = comparable(rf, image)
    alike, decibels = likeness(one, other), 20 * np.log10((size(other) or 1e-30) / (size(one) or 1e-30))
    fault = None
    if rf.quantity != REFLECTIVITY:
        if (change := difference(one, other)) > _MOST_MAP_CHANGE:
            fault = f"the maps differ by {change:.1%}"
    elif alike < LEAST_LIKENESS:
        fault = f"{why_iq_differs(rf, case, imager)}. The images correlate at {alike:.2f}"
    elif abs(decibels) > _MOST_DECIBELS:
        fault = f"IQ gives {decibels:+.1f} dB: its magnitude is the RF's envelope, whatever the sampling rate"
    elif not (spots := find_spots(image, case)).in_place:
        fault = f"with IQ, {_misses(spots, case)}"
    yield rows.verdict(_IQ, fault, f"correlation {alike:.3f}, level {decibels:+.1f} dB")


def _on_another_grid(
    method: Method, options: Options, case: Case, frame: Frame
) -> tuple[_Prepared, Image, int]:
    """The method prepared anew, its image, and the most memory that the two took."""
    other = case.regridded(awkward=True)
    if method.objection(other.scene) is not None:
        other = case.regridded(awkward=False)
    tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        imager = _Prepared(method, options, other)
        return imager, imager(frame), tracemalloc.get_traced_memory()[1] - before
    finally:
        if not tracing:
            tracemalloc.stop()


@cache
def _cost_of_das(name: str) -> str:
    case = _named(name)
    das = registry().catalogue.methods.get("das")
    if das is None or das.objection(case.scene):
        return "does not suit"
    imager, frame = _Prepared(das, das.options(), case), _frames(case)[1]
    imager(frame)  # the first may compile
    imager(frame)
    return str(_Cost(imager.seconds, _on_another_grid(das, das.options(), case, frame)[2]))
