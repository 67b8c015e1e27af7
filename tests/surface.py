"""Lists all that programs may rely on. `python tests/surface.py` writes the list to surface.txt."""

import dataclasses
import inspect
import re
from pathlib import Path

import typer
from msgspec import Struct

import insonify
from insonify import cli, sdk, testing
from insonify.plugins import hooks
from insonify.plugins.registry import registry
from insonify.setup import MEASUREMENTS, Tables
from insonify_daq import encoding
from insonify_daq.formats.layout.sources import Source
from insonify_daq.formats.layout.tables import Layout
from insonify_daq.formats.scopes.folder import FolderOptions
from insonify_daq.instruments import roles
from insonify_daq.model import Event, InstrumentRecord, Outcome
from insonify_daq.options import Options, nested_options
from insonify_daq.stream import messages
from insonify_sim.acquisition import Response, Sample
from insonify_sim.bench import RunningEmulator
from insonify_sim.cabling import Cabling
from insonify_sim.carriage import Carriage

PINNED = Path(__file__).with_suffix(".txt")
MADE_BY_US = ("Plan", "Bench", "Faults", "Connection")
"""Programs are handed these, and do not make them."""


def arguments(function):
    """Names, order and which have defaults. Annotations and the defaults' values may change."""
    signature = inspect.signature(getattr(function, "py_func", function))
    plain = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else ...)
        for each in signature.parameters.values()
        if each.name not in ("self", "cls")
    ]
    return str(inspect.Signature(plain)).replace("Ellipsis", "...")


def members(kind):
    own = [each for each in kind.__mro__ if each.__module__.startswith("insonify")]
    names = {name for each in own for name in (*vars(each), *inspect.get_annotations(each))}
    for each in own:
        if "__init__" in vars(each) and not dataclasses.is_dataclass(each):
            names |= set(re.findall(r"self\.(\w+)(?=[^\n(]* = )", inspect.getsource(each.__init__)))
    for name in sorted(name for name in names if name[0] != "_" or name == "__call__"):
        value = inspect.getattr_static(kind, name, None)
        is_field = name in getattr(kind, "__dataclass_fields__", ())
        if not name.startswith("model_"):
            is_method = not is_field and (
                inspect.isfunction(value) or isinstance(value, classmethod | staticmethod)
            )
            yield name + (arguments(getattr(kind, name)) if is_method else "")


def python_names():
    seen = {}
    for module in (insonify, sdk, sdk.lanes, testing):
        title = "insonify.sdk.lanes" if module is sdk.lanes else module.__name__
        for name in module.__all__:
            value, full = getattr(module, name), f"{title}.{name}"
            if not (inspect.isclass(value) or inspect.isfunction(getattr(value, "py_func", value))):
                yield full
            elif (first := seen.setdefault(id(value), full)) != full:
                yield f"{full} is {first}"
            elif inspect.isclass(value):
                takes_arguments = dataclasses.is_dataclass(value) or "__init__" in vars(value)
                yield full + (arguments(value) if takes_arguments and name not in MADE_BY_US else "")
                yield from (f"{full}.{member}" for member in members(value))
            else:
                yield full + arguments(value)
    yield from (f"hook {name}" for name in vars(hooks) if name.startswith("insonify_"))


def commands(command, path="insonify"):
    words = [
        each.opts[0] if each.param_type_name == "option" else each.name.upper() for each in command.params
    ]
    yield " ".join(
        [path, *(word for word in words if word[0] != "-"), *sorted(w for w in words if w[0] == "-")]
    )
    for name, inner in sorted(getattr(command, "commands", {}).items()):
        yield from commands(inner, f"{path} {name}")


def keys(model, title):
    nested = nested_options(model)
    yield " ".join([f"{title}:", *sorted(field.alias or name for name, field in model.model_fields.items())])
    for name, inner in sorted(nested.items()):
        yield from keys(inner, f"{title}.{name}")


def options():
    yield from keys(Tables, "setup")
    yield from keys(Layout, "layout")
    yield from keys(Source, "layout value")
    yield from keys(FolderOptions, "folder")
    found = registry()
    for noun, entries in {
        "method": found.catalogue.methods,
        "processing": found.catalogue.processing,
        "measurement": MEASUREMENTS,
        "driver": found.drivers,
        "sample": found.samples,
        "reader": found.readers,
    }.items():
        for name, entry in sorted(entries.items()):
            for each in (name, *getattr(entry, "aliases", ())):
                yield from keys(getattr(entry, "options", Options), f"{noun} {each}")


def unexported_types():
    """Programs are handed these, or play these roles, without needing their names."""
    played = (
        roles.Instrument,
        roles.ArrayController,
        roles.Pulser,
        roles.Digitiser,
        roles.Switch,
        roles.Axis,
    )
    for kind in (
        Outcome,
        Event,
        InstrumentRecord,
        *played,
        RunningEmulator,
        Sample,
        Cabling,
        Carriage,
        Response,
    ):
        yield " ".join([f"type {kind.__name__}:", *members(kind)])


def stream_values():
    maps = [
        each for name, each in vars(encoding).items() if name.endswith("Map") and issubclass(each, Struct)
    ]
    for kind in maps:
        yield " ".join(
            [f"value {kind.__name__.removesuffix('Map').lower()}:", *kind.__struct_encode_fields__]
        )
    for kind in (messages.Status, messages.Command):
        yield " ".join([f"value {kind.__name__.lower()}:", *(each.name for each in dataclasses.fields(kind))])
    yield " ".join(["value dtype:", *encoding.SAMPLE_TYPES])


def stream_messages():
    for kind in messages.Message.__subclasses__():
        yield " ".join([f"message {kind.__struct_config__.tag}:", *kind.__struct_encode_fields__])


def surface():
    stream = [*stream_messages(), *stream_values()]
    return [
        *python_names(),
        *unexported_types(),
        *commands(typer.main.get_command(cli.app)),
        *options(),
        *stream,
    ]


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", encoding="utf-8")
