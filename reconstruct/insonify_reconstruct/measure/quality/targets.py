"""The points and cysts that an image is scored on."""

from dataclasses import dataclass

from insonify_daq.errors import InputError
from insonify_daq.units import parse_quantity

MOST_TARGETS = 200


@dataclass(frozen=True)
class Targets:
    points: tuple[tuple[float, ...], ...] = ()
    """The x and z of each."""
    cysts: tuple[tuple[float, ...], ...] = ()
    """The x, z and radius of each."""
    padding: float | None = None
    """How far to keep from a cyst's edge, if whoever lists them says so."""


def parse_targets(text: str, example: str) -> tuple[tuple[float, ...], ...]:
    """Read a list like `example`, with as many lengths for each target, or "none"."""
    if text.strip() == "none":
        return ()
    targets = [target.split(":") for target in text.split(",")]
    if any(len(target) != example.split(",")[0].count(":") + 1 for target in targets):
        raise InputError(f'{text!r:.80} is not a list of targets. Write it like "{example}", or "none".')
    if len(targets) > MOST_TARGETS:
        raise InputError(f"{len(targets)} targets are listed, and the limit is {MOST_TARGETS}.")
    return tuple(tuple(parse_quantity(length, "m") for length in target) for target in targets)
