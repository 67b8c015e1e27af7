"""Measurements in words and tables, for the terminal and the report.

A key ends in its unit. `NAME_uncertainty_UNIT` is shown beside `NAME_UNIT`, and `warnings` are sentences.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

_UNIT_ENDINGS = {"_mm": "mm", "_deg": "°", "_db": "dB", "_db2": "dB²", "_m_per_s": "m/s", "_s": "s"}
_LONGEST_PRINTED = 24


@dataclass(frozen=True)
class Worded:
    values: dict[str, str] = field(default_factory=dict)
    tables: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    """Each by its columns."""
    warnings: list[str] = field(default_factory=list)


def grouped(measurements: Mapping[str, Any]) -> dict[str, Any]:
    """With plain lists joined into one table, named for the last, and without records that hold lists."""
    lists = {
        key: value
        for key, value in measurements.items()
        if isinstance(value, list) and value and key != "warnings"
    }
    columns = {key: value for key, value in lists.items() if not isinstance(value[0], Mapping)}
    nested = {
        key
        for key in lists.keys() - columns.keys()
        if any(isinstance(cell, list) for cell in lists[key][0].values())
    }
    kept = {key: value for key, value in measurements.items() if key not in columns and key not in nested}
    return kept | ({list(columns)[-1]: columns} if columns else {})


def worded(measurements: Mapping[str, Any]) -> Worded:
    """Tables come from lists of records, and from mappings of lists of equal length."""
    result = Worded(warnings=list(measurements.get("warnings", ())))
    for key, value in grouped(measurements).items():
        name, unit = name_and_unit(key)
        if key == "warnings" or "_uncertainty" in key:
            continue
        if isinstance(value, Mapping):
            result.tables[name] = {label(inner): _column(items) for inner, items in value.items()}
        elif isinstance(value, list) and value:
            result.tables[name] = {label(inner): _column([row[inner] for row in value]) for inner in value[0]}
        elif value is None or value == []:
            result.values[name] = _cell(None)
        else:
            stem = name.replace(" ", "_")
            doubt = measurements.get(f"{stem}_uncertainty{key.removeprefix(stem)}")
            number = _cell(value) + ("" if doubt is None else f" ± {_cell(doubt)}")
            result.values[name] = number + (unit if unit in ("", "°") else f" {unit}")
    return result


def as_lines(measurements: Mapping[str, Any], simulated: bool) -> list[str]:
    words = worded(measurements)
    values = ({"data": "simulated"} if simulated else {}) | words.values
    width = max(map(len, [*values, *words.tables]), default=0)
    lines = [f"{name:<{width}}  {text}" for name, text in values.items()]
    for name, columns in words.tables.items():
        rows = [tuple(columns), *zip(*columns.values(), strict=True)]
        if len(rows) > _LONGEST_PRINTED + 1:
            lines.append(f"{name:<{width}}  {len(rows) - 1} rows; --json lists them")
            continue
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += [name, *("  " + "  ".join(map(str.rjust, row, widths)) for row in rows)]
    return lines + [f"Warning: {warning}" for warning in words.warnings]


def name_and_unit(key: str) -> tuple[str, str]:
    ending = next((ending for ending in _UNIT_ENDINGS if key.endswith(ending)), "")
    return key.removesuffix(ending).replace("_", " "), _UNIT_ENDINGS.get(ending, "")


def label(key: str) -> str:
    name, unit = name_and_unit(key)
    return f"{name} ({unit})" if unit else name


def _column(values: Sequence[object]) -> list[str]:
    """Numbers get one count of decimals, so that their points line up."""
    cells = list(map(_cell, values))
    numbers = {n: value for n, value in enumerate(values) if isinstance(value, float) and "e" not in cells[n]}
    decimals = max((len(cells[n].partition(".")[2]) for n in numbers), default=0)
    return [f"{numbers[n]:z.{decimals}f}" if n in numbers else cell for n, cell in enumerate(cells)]


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "not found" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
