"""From a text table to a capture: which column is time, which are traces, and whether all rows are there."""

import re
from pathlib import Path

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.formats.scopes.capture import Capture
from insonify_daq.formats.scopes.csv.cells import quoted
from insonify_daq.formats.scopes.csv.header import Header, read_header
from insonify_daq.formats.scopes.csv.labels import METRES, SECONDS, VOLTS, Column
from insonify_daq.formats.scopes.csv.options import CsvOptions
from insonify_daq.formats.scopes.csv.outline import SEPARATORS, START_BYTES, Outline, find_outline, read_start
from insonify_daq.formats.scopes.csv.positions import place_columns
from insonify_daq.formats.scopes.csv.rows import PARTIAL, Rows, decimal_mark, read_rows
from insonify_daq.formats.scopes.csv.times import Axis, counted_axis, timed_axis
from insonify_daq.model.values import Floats

FILE_BYTES = 2**30


def read_capture(path: Path, options: CsvOptions) -> tuple[Capture, CsvOptions]:
    """A table's samples, and the options that place them. Raises `InputError` for what is wrong in it."""
    if (size := path.stat().st_size) > FILE_BYTES:
        raise InputError(
            f"It has {size / 2**30:.1f} GiB, and the limit for text is {FILE_BYTES / 2**30:.0f} GiB. "
            "Save fewer rows, or use the scope's binary format."
        )
    outline = _outline(path, options)
    mark = decimal_mark(outline, options)
    header = read_header(outline, mark)
    rows = read_rows(path, outline, mark, options)
    segments, length, notes = _shape(header, len(rows.lines), options)
    values = dict(zip(header.columns, rows.values[: segments * length].T, strict=True))
    clock, traces = _roles(values, header, rows, options)
    _check_first_row(header, traces, values, rows)

    axes = [
        _axis(clock, values, slice(segment * length, (segment + 1) * length), rows, header, options)
        for segment in range(segments)
    ]
    start = axes[0].start if options.start_time is None else options.start_time
    samples, unit, sample_notes = _samples(traces, values, rows)
    placed, step_notes = place_columns(header, traces, mark, options)
    notes += [*rows.notes, *axes[0].notes, *sample_notes, *step_notes]
    if header.others:
        notes.append(f"Left out, as it holds no numbers: {', '.join(map(str, header.others[:6]))}.")
    if len(traces) > length:
        notes.append(
            f"It has {len(traces)} columns and only {length} rows. Time is taken to run down the rows."
        )
    triggers = (
        np.array(header.triggers[:segments]) if len(header.triggers) >= segments else np.zeros(segments)
    )
    capture = Capture(
        samples.reshape(len(traces), segments, length).swapaxes(0, 1),
        start,
        axes[0].interval,
        unit=unit,
        channels=_names(traces),
        time_offsets=_offsets(axes, triggers, length) if segments > 1 else None,
        timestamps=None if header.date is None else header.date + triggers,
        notes=tuple(notes),
    )
    return capture, placed


def _outline(path: Path, options: CsvOptions) -> Outline:
    lines = read_start(path)
    outline = find_outline(lines)
    if outline is None:
        raise InputError(
            f"It has no rows of numbers, or too few, in its first {START_BYTES // 2**20} MiB. "
            "Copy or save it again."
        )
    rows = [(index, lines[index].strip()) for index in outline.rows]
    if (
        outline.separator != ","
        or options.decimal == "point"
        or any(re.search('[."]', row) for _, row in rows)
    ):
        return outline
    # Whole numbers between commas may be the halves of numbers with decimal commas.
    named = len(next((row for row in reversed(outline.header) if any(row)), []))
    halves = all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", row) for _, row in rows)
    if halves and options.decimal == "comma":
        return find_outline(lines, SEPARATORS[-1:]) or outline
    if halves and named < 2:
        raise InputError(
            f"Line {rows[0][0] + 1} has {quoted(rows[0][1])}, which is one number with --read decimal=comma and "
            "two with --read decimal=point. Give one of them."
        )
    if 1 < named < outline.width:
        raise InputError(
            f"Line {rows[0][0] + 1} has {quoted(rows[0][1])}: {outline.width} cells under {named} names. If commas "
            "split its numbers, save the table with semicolons. If not, give --read decimal=point."
        )
    return outline


def _shape(header: Header, count: int, options: CsvOptions) -> tuple[int, int, list[str]]:
    """The number of segments, and of rows in each."""
    if header.length is None or count == header.length * header.segments:
        return (header.segments, header.length, []) if header.length and header.length > 1 else (1, count, [])
    problem = f"Its header states {header.length * header.segments} rows, and it has {count}."
    if header.length < 2 or count > header.length * header.segments:
        raise InputError(f"{problem} Keep one record in a file, or mend the header.")
    if not options.partial:
        raise InputError(f"{problem} {PARTIAL}")
    segments, length = max(count // header.length, 1), min(count, header.length)
    return segments, length, [f"{problem} The first {segments * length} are read."]


def _roles(
    values: dict[Column, Floats], header: Header, rows: Rows, options: CsvOptions
) -> tuple[Column | None, list[Column]]:
    """The column of times or sample numbers, if there is one, and the columns of samples."""
    first = header.columns[0]
    if first.unit in METRES and not any(column.unit in METRES for column in header.columns[1:]):
        raise InputError(
            f"Its rows are distances, by {first}. Save it with time down the rows and a column for each position."
        )
    times = sorted(
        (column for column in values if column.is_time), key=lambda column: column.unit not in SECONDS
    )
    # A trace may be called "X" or "T", but it does not rise from end to end.
    times = [c for c in times if c.unit in SECONDS or c is first or _rises(values[c])]
    counts = [column for column in values if column.is_index and (column is first or _rises(values[column]))]
    if times and first not in times + counts and not first.name and (np.diff(values[first]) == 1).all():
        counts.append(first)  # the row numbers that pandas and R put in front
    if not times and len(values) > 1 and first.unit not in VOLTS:
        unnamed = next((column for column in values if column not in counts), first)
        if options.time_unit or _rises(values[unnamed]):
            times = [unnamed]
    clock = next(iter(times + counts), None)
    if clock and np.isnan(values[clock]).any():
        line = rows.lines[np.isnan(values[clock]).argmax()]
        raise InputError(f"Line {line} has no number in {clock}, which is the time axis. Mend that row.")
    for other in times[1:]:
        ratio = SECONDS.get(other.unit, 1.0) / SECONDS.get(times[0].unit, 1.0)
        tolerance = 0.1 * np.ptp(values[times[0]]) / len(values[other])
        if len(wrong := np.flatnonzero(~(np.abs(values[other] * ratio - values[times[0]]) <= tolerance))):
            raise InputError(
                f"The times in {other} differ from those in {times[0]}, from line {rows.lines[wrong[0]]} on. "
                "Save each trace in a file of its own."
            )
    # Pairs of time and samples may stand side by side with no names.
    copies = [c for c in values if times and not c.name and np.array_equal(values[c], values[times[0]])]
    traces = [column for column in values if column not in {*times, *counts, *copies}]
    if not traces:
        raise InputError(f"It has a time axis, {first}, and no column of samples. Save it with a channel on.")
    return clock, traces


def _rises(values: Floats) -> bool:
    """As times do: evenly but for a few rows, or never falling and through many values."""
    steps = np.diff(values)
    usual = np.median(steps)
    if usual > 0 and np.mean(np.abs(steps - usual) < 0.01 * usual) > 0.7:
        return True
    return bool((steps >= 0).all() and np.count_nonzero(steps) > min(len(steps), 32) // 2)


def _check_first_row(header: Header, traces: list[Column], values: dict[Column, Floats], rows: Rows) -> None:
    """A row of column numbers or positions with no label looks like the first samples."""
    if len(traces) < 3 or any(column.name or column.unit for column in header.columns):
        return
    steps = np.diff([values[column][0] for column in traces])
    if (
        steps[0] > 0
        and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
        and (len(traces) > 4 or steps[0] == 1)
    ):
        raise InputError(
            f"Line {rows.lines[0]} rises evenly from {values[traces[0]][0]:g}, as positions or column numbers do. "
            "If it holds those, delete it, or label it in the time column, such as x (mm). If it holds samples, "
            "put a row of column names above it."
        )


def _axis(
    clock: Column | None,
    values: dict[Column, Floats],
    part: slice,
    rows: Rows,
    header: Header,
    options: CsvOptions,
) -> Axis:
    lines = rows.lines[part]
    if clock is None:
        gaps = np.diff(lines)
        if len(values) == 1 and gaps.max() > gaps.min():
            raise InputError(
                f"Line {lines[gaps.argmax()] + 1} is empty, and no times show whether a sample is lost. "
                "Put 0 there if one is, or else delete the line."
            )
        return counted_axis(None, lines, header, options)
    times = values[clock][part]
    if clock.is_index and not options.time_unit:
        return counted_axis(times, lines, header, options)
    numbered = not (clock.unit or options.time_unit) and times[0] % 1 == 0 and (np.diff(times) == 1).all()
    if numbered and (options.sampling_frequency or header.interval) and times[0] in (0, 1):
        return counted_axis(times, lines, header, options)
    return timed_axis(times, lines, clock, header, options)


def _offsets(axes: list[Axis], triggers: Floats, length: int) -> Floats:
    """Each segment's times count from its own trigger, or else from the first segment's."""
    interval = axes[0].interval
    offsets = np.array([axis.start - axes[0].start for axis in axes])
    if np.abs(offsets).max() > 2 * interval:
        offsets = offsets - triggers
    errors = np.abs(offsets) + [abs(axis.interval - interval) * length for axis in axes]
    if not errors.max() <= 2 * interval:
        raise InputError(
            f"Segment {errors.argmax() + 1} has another time axis than the first. "
            "Save it in the scope's binary format."
        )
    return offsets


def _samples(traces: list[Column], values: dict[Column, Floats], rows: Rows) -> tuple[Floats, str, list[str]]:
    samples = np.stack([values[column] for column in traces])
    samples *= [[VOLTS.get(column.unit, 1.0)] for column in traces]
    notes = []
    if (missing := np.isnan(samples)).any():
        line = rows.lines[missing.any(axis=0).argmax()]
        notes.append(f"Missing samples are read as 0: {np.count_nonzero(missing)}, the first in line {line}.")
        samples[missing] = 0
    other = next((column for column in traces if column.unit not in VOLTS), None)
    if other:
        stated = f"is in {other.unit[:20]!r}" if other.unit and other.unit not in METRES else "has no unit"
        notes.append(f"The values are not called volts, since {other} {stated}.")
    return samples, "count" if other else "V", notes


def _names(traces: list[Column]) -> tuple[str, ...]:
    """None unless they tell the columns apart."""
    names = tuple(column.name[:60] for column in traces)
    return names if all(names) and len(set(names)) == len(names) else ()
