"""What a recording's arrays are called in .mat and .npz files: the names of the HDF5 recording."""

from dataclasses import dataclass

from insonify_daq.model import Event, InstrumentRecord, Outcome

VERSION_NAME = "insonify_recording_version"
VERSION = 1
PER_TRACE = {"time_offsets": ("float64", float("nan")), "arrived": ("int8", -1)}
"""Arrays that only some frames have: the type of each, and what stands for it in the other frames."""


@dataclass(frozen=True)
class Provenance:
    """The texts of a run. They are stored as the bytes of JSON, which no program's idea of a character alters."""

    id: str
    software: str
    unit: str
    setup: str
    planned_frames: int | None
    instruments: tuple[InstrumentRecord, ...]
    events: tuple[Event, ...]
    outcome: Outcome | None
