"""No text in an instrument's table can carry a second command. Nothing here connects to anything."""

import tomllib
from typing import Any, Literal, get_args, get_origin

import pytest
from pydantic import ValidationError

from insonify.plugins.registry import registry
from insonify_daq.options import Options, parse_options

DRIVERS = registry().drivers
# Line ends for every protocol, SCPI's and Newport's separator, and GRBL's one-byte reset.
BREAKS = "\n", "\r", "\r\n", ";", "\0", "\x18", "\x85", "\u2028"
ADDRESSES = "127.0.0.1", "127.0.0.1:1", "socket://127.0.0.1:1", "TCPIP::127.0.0.1::INSTR", "COM3"


def free_text(annotation):
    """The keys that take any text, where the others take a number or one of a few words."""
    if isinstance(annotation, type) and issubclass(annotation, Options):
        fields = annotation.model_fields.items()
        return {f"{name}{key}" for name, field in fields for key in free_text(field.annotation)}
    if annotation in (str, bytes, Any):
        return {""}
    return set() if get_origin(annotation) is Literal else set().union(*map(free_text, get_args(annotation)))


def spoiled(value, tail):
    """Copies of a table, each with `tail` after one of its keys or values."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from ({**value, key: other} for other in spoiled(item, tail))
            yield {name + tail * (name == key): each for name, each in value.items()}
    elif isinstance(value, list):
        for place, item in enumerate(value):
            yield from ([*value[:place], other, *value[place + 1 :]] for other in spoiled(item, tail))
    else:
        yield f"{value}{tail}"


@pytest.mark.parametrize("name", sorted(DRIVERS))
def test_the_only_free_text_is_what_no_instrument_is_sent(name):
    """A driver that gains such an option needs a test of its own. One that is set by hand has no link."""
    assert free_text(DRIVERS[name].options) == (
        {"model", "front_panel"} if name == "hand-set" else {"address"}
    )


@pytest.mark.parametrize("name", sorted(set(DRIVERS) - {"hand-set"}))
def test_a_second_command_after_any_key_or_value_is_refused(name):
    options = DRIVERS[name].options
    table = tomllib.loads(DRIVERS[name].example)
    defaults = parse_options(options, table, name).describe()
    tables = [each for mark in BREAKS for each in spoiled(table, f"{mark}*RST")]
    tables += [{**table, key: f"{value}{mark}*RST"} for key, value in defaults.items() for mark in "\n;"]
    # A port's name may hold a semicolon. It goes to the operating system, and never down the link.
    tables += [
        {**table, "address": f"{each}{mark}*RST"} for each in ADDRESSES for mark in BREAKS if mark != ";"
    ]
    for each in tables:
        with pytest.raises(ValidationError):  # Putting each refusal into words would take far longer.
            options.model_validate(each, context={"typed": True})
