"""The sample "recording": a recorded scan, played back by position."""

from typing import Any

from pydantic import Field, model_validator

from insonify_daq.errors import InputError
from insonify_daq.options import Options, Voltage
from insonify_sim.acquisition import Sample
from insonify_sim.bench import OpenFile, SampleKind


class RecordingOptions(Options):
    """A recorded scan, played back by the probe's position."""

    file: str = Field(min_length=1)
    """The recording, in any readable format, from the setup's folder. Its first sweep or frame is used."""
    layout: str | None = Field(None, min_length=1)
    """The layout that describes it, if it needs one."""
    peak: Voltage = Field(1e-3, gt=0, le=1000)
    """For a file in counts, the volts of its largest sample, before the receiver's gain."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_clutter(cls, values: Any) -> Any:
        if isinstance(values, dict) and "clutter" in values:
            raise InputError(
                "a recording cannot take clutter, because its echoes are played back, not simulated. "
                "Remove clutter, or use another kind of sample."
            )
        return values


def _build(options: RecordingOptions, open_file: OpenFile) -> Sample:
    from insonify_sim.samples.playback import Playback

    with open_file(options.file, options.layout) as recording:
        if not len(recording):
            raise InputError(f"{options.file} holds no frames. Name another recording in [sample].")
        frame = recording[0]
        geometry, volts = frame.geometry, frame.volts()
    if geometry.is_iq or any(len(transmit.elements) != 1 for transmit in geometry.transmits):
        raise InputError(
            f"{options.file} cannot be played back by position. Name a recording of RF traces that were "
            "each fired by one element."
        )
    if frame.unit != "V" and (largest := max(volts.max(), -volts.min())) > 0:
        volts *= options.peak / largest
    return Playback(geometry, volts)


KIND = SampleKind("recording", "A recorded scan, played back by position", RecordingOptions, _build)
