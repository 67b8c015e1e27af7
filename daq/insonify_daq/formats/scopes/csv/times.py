"""The time axis of a table, from its time column, its header or the user. Printed times are rounded."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import InputError
from insonify_daq.formats.scopes.csv.header import Header
from insonify_daq.formats.scopes.csv.labels import SECONDS, Column
from insonify_daq.formats.scopes.csv.options import CsvOptions
from insonify_daq.model.values import Floats
from insonify_daq.units import format_quantity

_GIVE_RATE = "give the rate, such as --read sampling_frequency=100MHz"
_HEADER_ROUNDING = 0.005
"""A header may give its interval to three digits."""


@dataclass(frozen=True)
class Axis:
    start: float
    interval: float
    notes: tuple[str, ...] = ()


def counted_axis(
    counts: Floats | None, lines: NDArray[np.int32], header: Header, options: CsvOptions
) -> Axis:
    """For a table that numbers its rows, or has only samples."""
    if counts is not None and len(jumps := np.flatnonzero(np.diff(counts) != 1)):
        row = jumps[0] + 1
        raise InputError(
            f"Line {lines[row]} has sample number {counts[row]:.10g} after {counts[row - 1]:.10g}, so rows are "
            "missing or out of order. Save it again."
        )
    interval = 1 / options.sampling_frequency if options.sampling_frequency else header.interval
    if not interval:
        raise InputError(
            "It has no column of times, and states no sampling rate. Name that column with its unit, such as "
            f"Time (us), or {_GIVE_RATE}."
        )
    if header.start is not None:
        return Axis(header.start + (0 if counts is None else float(counts[0])) * interval, interval)
    note = (
        "It has no times, so its first row is taken to be at the trigger. If not, give --read start_time=5us."
    )
    return Axis(0.0, interval, () if options.start_time is not None else (note,))


def timed_axis(
    times: Floats, lines: NDArray[np.int32], column: Column, header: Header, options: CsvOptions
) -> Axis:
    """For a column of times, in its own unit."""
    given = 1 / options.sampling_frequency if options.sampling_frequency else None
    step = float(times[-1] - times[0]) / (len(times) - 1)
    unit = _unit(times, lines, column, given or header.interval, options)
    notes = []
    if SECONDS.get(column.unit, unit) != unit:
        notes.append(f"The times are read in {options.time_unit}, though the file says {column.unit}.")
    if given:
        if abs(step * unit / given - 1) > 1e-4 or np.abs(_residuals(times, step)).max() > 0.1 * step:
            notes.append(
                f"The rows are taken to be {_time(given)} apart as given, which their times are not."
            )
        return Axis(float(times[0]) * unit, given, tuple(notes))

    stated = header.interval / unit if header.interval else None
    rounding = _rounding(times)
    slack = rounding + 0.1 * abs(step)
    fits = stated and np.ptp(_residuals(times, stated)) <= slack.max()
    start, step = _even(times, lines, rounding, stated if fits else None)
    if stated and abs(step / stated - 1) > _HEADER_ROUNDING:
        raise InputError(
            f"Its header puts the samples {_time(stated * unit)} apart, and its times {_time(step * unit)}. "
            f"To say which is right, {_GIVE_RATE}."
        )
    if np.abs(_residuals(times, step)).max() > 0.25 * step:
        _check_straight(times, lines, rounding, step)
        source = "the header" if fits else "a line through all of them"
        notes.append(
            f"Its times are coarsely rounded, so the interval, {_time(step * unit)}, is from {source}. "
            "A lost row may not show in them."
        )
    return Axis(start * unit, float(f"{step * unit:.13g}"), tuple(notes))


def _time(seconds: float) -> str:
    return format_quantity(seconds, "s")


def _unit(
    times: Floats, lines: NDArray[np.int32], column: Column, interval: float | None, options: CsvOptions
) -> float:
    if unit := SECONDS.get(options.time_unit or column.unit):
        return unit
    span = float(times[-1] - times[0])
    if interval and not column.unit:
        for unit in sorted(set(SECONDS.values())):
            if math.isclose(span * unit, interval * (len(times) - 1), rel_tol=0.05):
                return unit
    problem = f"is in {column.unit[:20]!r}, which is no unit of time" if column.unit else "has no unit"
    raise InputError(
        f"Its time axis, {column}, runs from {times[0]:g} in line {lines[0]} to {times[-1]:g} and {problem}. "
        "Give the unit with --read time_unit=s, ms, us or ns"
        + (f", or if it counts samples, {_GIVE_RATE}." if span == len(times) - 1 else ".")
    )


def _residuals(times: Floats, step: float) -> Floats:
    residuals: Floats = times - times[0] - step * np.arange(len(times))
    return residuals


def _rounding(times: Floats) -> Floats:
    """The last digit printed of each time, whether decimals or significant digits were fixed."""
    size = np.maximum(np.abs(times), 1e-30)
    decades = 10.0 ** np.floor(np.log10(size) + 1e-12)
    # An odd stride, so that the sample does not fall on round times only.
    some = np.r_[0 : min(len(times), 500), 0 : len(times) : len(times) // 500 * 2 + 1]

    def last_digit(unit: Floats) -> Floats:
        for digits in range(2, 10):
            scaled = times[some] / unit[some] * 10.0**digits
            if np.abs(scaled - np.round(scaled)).max() < 1e-4:
                return unit * 10.0**-digits
        return unit * 0

    fixed = last_digit(np.full_like(times, 100 * decades.max()))
    # Some scopes count time in single precision, and print more digits than that has.
    rounding: Floats = np.maximum(np.maximum(last_digit(decades), fixed), size * 2.0**-23)
    return rounding


def _even(
    times: Floats, lines: NDArray[np.int32], rounding: Floats, stated: float | None
) -> tuple[float, float]:
    """The start and step of times that are even but for their rounding."""
    steps = np.diff(times)
    usual = float(np.median(steps))
    step = stated or float(times[-1] - times[0]) / len(steps)
    residuals = _residuals(times, step)
    worst, coarsest = float(np.abs(residuals).max()), float(rounding.max())
    # A lost or repeated row is as large as rounding can be, but it is rare, and rounding is not.
    odd = (np.abs(steps - usual) > 0.6 * usual) & (np.maximum(rounding[1:], rounding[:-1]) < 1.05 * usual)
    explained = stated and not math.isclose(stated, usual, rel_tol=1e-6)
    lost = not explained and 0 < np.count_nonzero(odd) <= max(2, len(steps) // 5)
    drifts = worst > 0.1 * step and (worst > coarsest + 0.1 * step or (steps < 0).any())
    vague = worst > 0.1 * step and not stated and coarsest > 0.02 * step * len(steps)
    if not step > 0 or lost or drifts or vague:
        row = 1 + int(odd.argmax() if lost else np.abs(steps - usual).argmax())
        raise InputError(
            f"Its times do not rise evenly: line {lines[row]} has {times[row]:.10g} after {times[row - 1]:.10g}, "
            f"where the usual step is {usual:.6g}. Restore lost rows or resample the traces. If the samples "
            f"are even and only their times are wrong, {_GIVE_RATE}."
        )
    if worst < 1e-3 * step:
        return float(times[0]), step
    centred = np.arange(len(times)) - len(steps) / 2
    slope = 0.0 if stated else float(centred @ residuals / (centred @ centred))
    return float(times[0] + residuals.mean() + slope * centred[0]), step + slope


def _check_straight(times: Floats, lines: NDArray[np.int32], rounding: Floats, step: float) -> None:
    """Even times, however coarse, lie within half a digit of one line. A lost row moves all later ones off it."""
    residuals, rows = _residuals(times, step), np.arange(len(times))
    # A quarter of a step to either side is half of what a lost row adds. Single precision rounds once more.
    reach = rounding / 2 + np.abs(times) * 2.0**-24 + step / 4
    high = 4 * (float(np.abs(residuals).max()) + float(reach.max())) / len(times)
    low = -high
    for _ in range(30):  # a bisection for the line's slope
        slope = (low + high) / 2
        floor, ceiling = residuals - slope * rows - reach, residuals - slope * rows + reach
        above, below = floor.argmax(), ceiling.argmin()
        if floor[above] <= ceiling[below]:
            return
        low, high = (slope, high) if above > below else (low, slope)
    off = residuals - np.polyval(np.polyfit(rows, residuals, 1), rows)
    raise InputError(
        f"Its times slip near line {lines[np.abs(off.cumsum()).argmax()]} by more than their rounding explains, "
        "as they do where a row is lost or repeated. Save it again. If the samples are even and only their "
        f"times are wrong, {_GIVE_RATE}."
    )
