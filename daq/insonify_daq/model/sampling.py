"""The time axis of an instrument's record, which drivers and emulators both speak of."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sampling:
    """When an instrument takes its samples, on the trigger's clock."""

    frequency: float
    count: int
    start_time: float
