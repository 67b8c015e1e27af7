"""Decides whether a setup may continue a recording."""

from collections.abc import Iterator
from typing import Any

from insonify.setup import Setup
from insonify_daq.errors import InputError
from insonify_daq.model import Run
from insonify_daq.text import parse_toml

_LISTED = 10


def check_same_scan(run: Run, setup: Setup, simulate: bool) -> None:
    """Refuse, with the difference, unless only comments, addresses or the simulator's conditions have changed."""
    if run.simulated != simulate:
        was, remedy = ("simulated", "Add") if run.simulated else ("made with real instruments", "Leave out")
        raise InputError(f"The recording was {was}. {remedy} --sim to resume it.")
    before, now = (dict(_leaves(parse_toml(text, setup.where))) for text in (run.setup, setup.text))
    changed = [
        f"{'.'.join(key)}: was {before.get(key, 'not given')}, now {now.get(key, 'not given')}"
        for key in sorted(before.keys() | now.keys())
        if before.get(key) != now.get(key)
        and key[0] != "simulator"
        and key[::2] != ("instruments", "address")
    ]
    if changed:
        listing = "".join(f"\n  {line}" for line in changed[:_LISTED])
        raise InputError(
            f"{setup.where} has changed since the scan began:{listing}\n"
            "Change it back to resume, or start a new recording with --out."
        )


def _leaves(table: dict[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*path, key))
        else:
            yield (*path, key), repr(value)
