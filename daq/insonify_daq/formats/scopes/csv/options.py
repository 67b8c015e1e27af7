"""What a text table may leave unsaid."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from insonify_daq.formats.scopes.capture import ScopeOptions
from insonify_daq.options import Frequency, Time


class CsvOptions(ScopeOptions):
    """What an oscilloscope cannot know, and what a table leaves open."""

    time_unit: Literal["s", "ms", "us", "ns", "ps"] | None = None
    """The unit of the time column."""
    sampling_frequency: Annotated[Frequency, Field(gt=0)] | None = None
    """For a table with no times. It also overrides the spacing of those that it has."""
    start_time: Time | None = None
    """From the trigger to the first row. By default it is the file's, or else 0."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where the numbers do not show it."""
    missing: Literal["refuse", "zero"] = "refuse"
    """What to do with a sample that is empty or not a number."""
    partial: bool = False
    """Read the whole rows of a file that is cut off."""

    @field_validator("time_unit", mode="before")
    @classmethod
    def _spell_micro(cls, unit: object) -> object:
        return "us" if unit in ("µs", "μs") else unit
