"""The contract of a measurement."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from insonify_daq.options import Options
from insonify_reconstruct.model import Image


@dataclass(frozen=True)
class Measurement:
    """What a setup's `[measure]` table can name."""

    name: str
    summary: str
    measure: Callable[[Image, Any], dict[str, Any]]
    """Returns what goes into measurements.json. Each key ends in its unit."""
    options: type[Options] = Options
