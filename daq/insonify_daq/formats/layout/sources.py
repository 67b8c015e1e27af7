"""Values that a layout takes from the data file, such as `{ from = "param.fs", unit = "Hz" }`."""

import math
from typing import Any

import numpy as np
from pydantic import Field

from insonify_daq.errors import FileError, InputError, InsonifyError
from insonify_daq.formats.arrays import Container, format_shape
from insonify_daq.formats.layout.tables import Layout
from insonify_daq.model.values import Floats
from insonify_daq.options import Options, parse_options
from insonify_daq.units import parse_quantity

_FRACTIONS = {"fraction": 1.0, "%": 0.01}


class Source(Options):
    """Where a value is in the data file, and the unit that it has there."""

    name: str = Field(alias="from", min_length=1, max_length=500)
    unit: str | None = None
    negate: bool = False
    row: int | None = Field(None, ge=1)
    column: int | None = Field(None, ge=1)
    transpose: bool = False


def fill_in(tables: dict[str, Any], file: Container, where: str) -> dict[str, Any]:
    """The layout's tables, with each source replaced by its values as a user would have typed them."""
    schema = Layout.model_json_schema()
    filled = dict(tables)
    for title, table in tables.items():
        reference = _required(schema["properties"].get(title, {})).get("$ref")
        if reference is None or not isinstance(table, dict):
            continue
        fields = schema["$defs"][reference.rsplit("/", 1)[1]]["properties"]
        filled[title] = dict(table)
        for key, value in table.items():
            if not isinstance(value, dict) or key not in fields:
                continue
            place = f"{where}: {title}.{key}"
            source = parse_options(Source, value, place)
            try:
                filled[title][key] = _fetch(source, fields[key], file)
            except InsonifyError as error:
                raise (FileError if isinstance(error, FileError) else InputError)(
                    f"{place}: {error}"
                ) from None
    return filled


def _required(field: dict[str, Any]) -> dict[str, Any]:
    """A field's schema without the choice of leaving it out."""
    return field.get("anyOf", [field])[0]


def _fetch(source: Source, field: dict[str, Any], file: Container) -> Any:
    field, depth = _required(field), 0
    unit = field.get("unit")
    while field.get("type") == "array":
        field, depth = _required(field["items"]), depth + 1
        unit = unit or field.get("unit")
    if field.get("type") not in ("number", "integer"):
        raise InputError("this cannot come from the data file. Write it out.")
    factor = _factor(source, unit, is_count=field["type"] == "integer")
    # In a table of delays, NaN marks an element that does not fire.
    values = _select(file.values(source.name, allow_nan=depth == 2), source, depth, file)

    def typed(value: Any) -> Any:
        if isinstance(value, list):
            return [typed(item) for item in value]
        value *= -factor if source.negate else factor
        return None if math.isnan(value) else f"{value!r} {unit}" if unit else value

    return typed(values.tolist())


def _factor(source: Source, unit: str | None, *, is_count: bool) -> float:
    if is_count:
        if source.unit is not None:
            raise InputError("this is a count, and has no unit. Remove the unit.")
        return 1.0
    if unit is None:
        if source.unit not in _FRACTIONS:
            raise InputError(f'say how the file states {source.name}: unit = "fraction" or unit = "%".')
        return _FRACTIONS[source.unit]
    remedy = f'{{ from = "{source.name}", unit = "{unit}" }}'
    if source.unit is None:
        raise InputError(f"say which unit {source.name} has in the file, such as {remedy}.")
    try:
        return parse_quantity(f"1 {source.unit}", unit)
    except InputError:
        raise InputError(
            f"the unit {source.unit!r} cannot be converted to {unit}. Write one that can, such as {remedy}."
        ) from None


def _select(values: Floats, source: Source, depth: int, file: Container) -> Floats:
    """The chosen part of `values`, as one number, a list or a table for a `depth` of 0, 1 or 2."""
    found = f"{source.name} in {file.path} has the shape {format_shape(values.shape)}"
    values = np.atleast_2d(values)
    for axis, word, number in ((0, "row", source.row), (1, "column", source.column)):
        if number is not None:
            if number > values.shape[axis]:
                raise InputError(f"{found}, so it has no {word} {number}. They are counted from 1.")
            values = values.take([number - 1], axis)
    if source.transpose:
        values = values.T
    if depth == 2 and values.ndim == 2:
        return values
    if depth < 2 and np.squeeze(values).ndim <= depth:
        return values.reshape((-1,) * depth)
    wanted = ("one number", "a list", "a table")[depth]
    raise InputError(f"{found}, and {wanted} is needed. Name another array, or add row = 1 or column = 1.")
