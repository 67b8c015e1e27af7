"""The positions that a table's header gives its columns."""

import re

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.formats.scopes.csv.cells import number, quoted
from insonify_daq.formats.scopes.csv.header import Header
from insonify_daq.formats.scopes.csv.labels import METRES, Column
from insonify_daq.formats.scopes.csv.options import CsvOptions
from insonify_daq.units import format_quantity

_LABEL = re.compile(r"(\D*?)([-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)[ _]?([^\W\d_]*)")
_ONE_COLUMN = "or read one column with --read channel=NAME and no --step"
_TOLERANCE = 0.05
"""Of a step, for positions that are rounded."""


def place_columns(
    header: Header, traces: list[Column], mark: str, options: CsvOptions
) -> tuple[CsvOptions, list[str]]:
    """The options with what the header says of the positions, which must not contradict them. And notes."""
    if len(traces) < 2 or header.segments > 1 or options.channel is not None:
        return options, []
    cells = dict(zip(header.columns, header.positions, strict=True))
    labels = [cells[column] for column in traces]
    values, unit = _values(labels, traces, header, mark)
    if header.step and not unit:
        if options.step and abs(options.step / header.step - 1) > 1e-3:
            raise InputError(
                f"Its header states a step of {format_quantity(header.step, 'm')}, but --step is "
                f"{format_quantity(options.step, 'm')}. Leave out --step, or mend the header."
            )
        options = options.model_copy(update={"step": header.step})
    if not (unit or options.step):
        return options, []
    if not values:
        _check_none_empty(header, traces)
        return options, []
    spacing = (values[-1] - values[0]) / (len(values) - 1)
    if not spacing or np.abs(
        values - np.linspace(values[0], values[-1], len(values))
    ).max() > _TOLERANCE * abs(spacing):
        steps = np.diff(values)
        after = int(np.abs(steps - np.median(steps)).argmax())
        raise InputError(
            f"Its header goes from {quoted(labels[after])} to {quoted(labels[after + 1])} in column "
            f"{traces[after + 1].index + 1}, so the positions are not evenly spaced. Put the columns in order "
            f"and restore any that are lost, {_ONE_COLUMN}."
        )
    span = f"from {quoted(labels[0])} to {quoted(labels[-1])}"
    if not unit:
        note = f"The header numbers its columns {span} with no unit, so the step alone places them."
        return options, [] if spacing == 1 else [note]
    step = float(f"{spacing * unit:.12g}")
    if options.step and abs(options.step - step) * (len(values) - 1) > _TOLERANCE * abs(step):
        raise InputError(
            f"Its header puts the columns {format_quantity(step, 'm')} apart, {span}, but --step is "
            f"{format_quantity(options.step, 'm')}. Leave out --step, or mend the header."
        )
    notes = [] if options.step else [f"The step, {format_quantity(step, 'm')}, is from the header."]
    first = options.first_position if "first_position" in options.model_fields_set else values[0] * unit
    return options.model_copy(update={"step": options.step or step, "first_position": first}), notes


def _values(
    labels: list[str], traces: list[Column], header: Header, mark: str
) -> tuple[list[float], float | None]:
    """The numbers in labels that differ in nothing else, such as `x=1mm` or `pos 3`, and their unit in metres."""
    parts = [found for label in labels if (found := _LABEL.fullmatch(label.casefold()))]
    if len(parts) < len(labels) or len({found[1] for found in parts}) > 1:
        return [], None
    values = [number(found[2], "") or number(found[2], mark or ".") or 0.0 for found in parts]
    units = [
        METRES.get(found[3]) or METRES.get(column.unit) or METRES.get(header.position_unit)
        for found, column in zip(parts, traces, strict=True)
    ]
    if not all(abs(value) < 1e15 for value in values):
        return [], None
    if not all(units):
        return values, None
    return [value * (unit or 1.0) for value, unit in zip(values, units, strict=True)], 1.0


def _check_none_empty(header: Header, traces: list[Column]) -> None:
    """With no numbers to place them by, a column with no samples would shift all that follow it."""
    known = {column.index for column in header.columns}
    lost = [index for index in range(traces[0].index, traces[-1].index) if index not in known]
    lost += [
        column.index for column in header.others if header.columns[0].index < column.index < traces[0].index
    ]
    # Blocks of time and samples, side by side, have gaps between them by design.
    if lost and sum(column.is_time for column in header.columns) < 2:
        raise InputError(
            f"Column {min(lost) + 1} has no numbers, so the positions after it are in doubt. Fill it with zeros "
            f"if it is a position, delete it if not, {_ONE_COLUMN}."
        )
