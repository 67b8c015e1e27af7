"""The one way to declare options: for setups, layouts, drivers, samples, methods and steps.

Subclass `Options` and annotate fields with the types here. Values from a file or a flag must carry their
unit; values from Python may also be plain SI numbers.
"""

import ast
import inspect
import re
import textwrap
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from numbers import Real
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails, core_schema

from insonify_daq.errors import InputError, suggest
from insonify_daq.units import describe_unit, format_quantity, parse_quantity, parse_range

# A comma between two numbers may be a decimal one, and is refused. Only one after a unit parts a list.
_AFTER_A_UNIT = re.compile(r"(?<=[^\d\s.,])\s*,|(?<=\^\d)\s*,")


@dataclass(frozen=True)
class Unit:
    """Marks a field as one quantity, a `low:high` interval, or a series (a list or `first:last:step`)."""

    symbol: str
    form: Literal["one", "interval", "series"] = "one"

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.with_info_before_validator_function(self._convert, handler(source))

    def __get_pydantic_json_schema__(self, schema: core_schema.CoreSchema, handler: Any) -> dict[str, Any]:
        return {**handler(schema), "unit": self.symbol}

    def _convert(self, value: Any, info: core_schema.ValidationInfo) -> Any:
        typed = bool(info.context and info.context.get("typed"))
        if self.form == "one":
            return self._one(value, typed)
        if isinstance(value, str):
            if self.form == "series" and ":" in value:
                return parse_range(value, self.symbol)
            value = value.split(":") if ":" in value else _AFTER_A_UNIT.split(value)
        items = [value] if isinstance(value, Real | Mapping) or not hasattr(value, "__iter__") else value
        values = tuple(self._one(item, typed) for item in items)
        if self.form == "interval" and (len(values) != 2 or values[0] >= values[1]):
            raise InputError('Give a lower and a higher value, as "low:high" or a list of two.')
        if not values:
            raise InputError("Give at least one value.")
        return values

    def _one(self, value: Any, typed: bool) -> float:
        if isinstance(value, Real) and not isinstance(value, bool) and not typed:
            return float(value)
        return parse_quantity(str(value), self.symbol)


Length = Annotated[float, Unit("m")]
Time = Annotated[float, Unit("s")]
Frequency = Annotated[float, Unit("Hz")]
Speed = Annotated[float, Unit("m/s")]
Angle = Annotated[float, Unit("rad")]
Voltage = Annotated[float, Unit("V")]
Level = Annotated[float, Unit("dB")]
Size = Annotated[float, Unit("B")]
Band = Annotated[tuple[float, float], Unit("Hz", "interval")]
TimeWindow = Annotated[tuple[float, float], Unit("s", "interval")]
Lengths = Annotated[tuple[float, ...], Unit("m", "series")]
Angles = Annotated[tuple[float, ...], Unit("rad", "series")]


class Options(BaseModel):
    """Typed, immutable options. The docstring under a field is its help text."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: core_schema.CoreSchema, handler: Any) -> dict[str, Any]:
        # pydantic can read the docstrings itself, but only as each class is made, which slows every start.
        result: dict[str, Any] = handler(schema)
        fields = handler.resolve_ref_schema(result).get("properties", {})
        for each in cls.__mro__[: cls.__mro__.index(Options)]:
            for name, text in _field_docstrings(each).items():
                fields.get(name, {}).setdefault("description", text)
        return result

    def describe(self) -> dict[str, str]:
        """Each option that has a value, as a user would type it."""
        schema = self.model_json_schema()["properties"]
        values = self.model_dump(exclude_none=True)
        return {name: _format_field(value, schema[name]) for name, value in values.items()}


@cache
def _field_docstrings(model: type) -> dict[str, str]:
    try:
        definition: Any = ast.parse(textwrap.dedent(inspect.getsource(model))).body[0]
    except (OSError, TypeError, SyntaxError):  # such as a class typed at a prompt
        return {}
    texts = {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                texts[name] = inspect.cleandoc(text)
    return texts


OptionsT = TypeVar("OptionsT", bound=Options)


def unit_of(field_schema: Mapping[str, Any]) -> str | None:
    """The SI unit in a field's JSON schema, whether or not the field is optional."""
    choices = [field_schema, *field_schema.get("anyOf", ())]
    return next((choice["unit"] for choice in choices if "unit" in choice), None)


def _format_field(value: Any, field_schema: Mapping[str, Any]) -> str:
    interval = "prefixItems" in field_schema.get("anyOf", [field_schema])[0]
    return format_value(value, unit_of(field_schema), interval=interval)


def format_value(value: Any, unit: str | None, *, interval: bool = False) -> str:
    """An option's value as a user would type it."""
    if isinstance(value, tuple | list):
        return (":" if interval else ", ").join(format_value(item, unit) for item in value)
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {format_value(item, unit)}" for name, item in value.items())
    if isinstance(value, bool):
        return str(value).lower()
    if unit and isinstance(value, float | int):
        return format_quantity(value, unit)
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def check_choice(device: str, value: Any, choices: Collection[Any], unit: str | None) -> None:
    """Refuse a setting that is not among those that a device offers, and list them. A pair is an interval."""
    if value not in choices:
        given, *listed = (format_value(each, unit, interval=True) for each in (value, *choices))
        raise InputError(f"the {device} cannot do {given}. Choose from: {', '.join(listed)}.")


@dataclass(frozen=True)
class OptionHelp:
    name: str
    kind: str
    default: str
    text: str


def option_help(model: type[Options]) -> list[OptionHelp]:
    """Each option in words, for listings and manuals."""
    schema = model.model_json_schema()
    kinds = {"integer": "whole number", "boolean": "true or false", "string": "text", "array": "list"}
    entries, nested = [], nested_options(model)
    for name, field in schema["properties"].items():
        first, unit, default = field.get("anyOf", [field])[0], unit_of(field), field.get("default")
        kind = " | ".join(map(str, first.get("enum", ()))) or kinds.get(
            first.get("type"), first.get("type", "table")
        )
        if unit:
            form = ("low:high, " if "prefixItems" in first else "list or range, ") * (kind == "list")
            kind = form + describe_unit(unit)
        if name in schema.get("required", ()):
            usual = "required"
        else:
            usual = (
                "optional"
                if default in (None, [], {}) or name in nested
                else f"default {_format_field(default, field)}"
            )
        entries.append(OptionHelp(name, kind, usual, " ".join(field.get("description", "").split())))
    return entries


def nested_options(model: type[Options]) -> dict[str, type[Options]]:
    """The fields that hold a table, or a list of tables, with the options of each."""

    def find(annotation: Any) -> type[Options] | None:
        if isinstance(annotation, type) and issubclass(annotation, Options):
            return annotation
        return next(filter(None, map(find, get_args(annotation))), None)

    return {name: found for name, field in model.model_fields.items() if (found := find(field.annotation))}


def parse_options(model: type[OptionsT], values: Any, where: str, *, typed: bool = True) -> OptionsT:
    """Validate `values`, or raise an `InputError` that starts with `where` and names each wrong key.

    `typed` says that a person typed them, in a file, a flag or a form, so that units are required.
    """
    try:
        return model.model_validate(values, context={"typed": typed})
    except ValidationError as error:
        problems = error.errors()
        # A misspelt key is also reported as a missing one; the misspelling is the cause.
        unknown = [problem for problem in problems if problem["type"] == "extra_forbidden"]
        lines = [_explain(model, problem) for problem in (unknown or problems)[:8]]
        raise InputError(f"{where}: " + "\n  ".join(lines)) from None


def _explain(model: type[Options], problem: ErrorDetails) -> str:
    path = problem["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
    if problem["type"] == "extra_forbidden":
        return f"unknown key {key!r}. {suggest(str(path[-1]), _keys_beside(model, path))}"
    if problem["type"] == "missing":
        return f"{key} is missing. Add it."
    if problem["type"] == "value_error":
        reason = str(problem["ctx"]["error"])
    elif problem["type"] in ("model_type", "dict_type"):
        reason = "should be a table of keys and values."
    elif problem["type"] == "tuple_type" and isinstance(problem["input"], dict):
        reason = f"should be a list of tables. Head each with double brackets: [[{key}]]."
    elif problem["type"] == "tuple_type":
        reason = f"should be a list in square brackets, not {problem['input']!r:.80}."
    else:
        reason = f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r:.80}."
    return f"{key}: {reason}" if key else reason


def _keys_beside(model: type[Options], path: tuple[int | str, ...]) -> list[str]:
    """The keys allowed in the table that holds the last part of `path`."""
    root = model.model_json_schema()

    def resolve(schema: dict[str, Any]) -> dict[str, Any]:
        schema = schema.get("anyOf", [schema])[0]
        return root["$defs"][schema["$ref"].rsplit("/", 1)[1]] if "$ref" in schema else schema

    table = resolve(root)
    for part in path[:-1]:
        inner = table.get("properties", {}).get(part) or table.get("items")
        table = resolve(inner or table.get("additionalProperties") or {})
    return list(table.get("properties", ()))
