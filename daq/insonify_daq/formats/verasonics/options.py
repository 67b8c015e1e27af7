"""What a workspace leaves unsaid, or what its importers disagree about."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from insonify_daq.options import Frequency, Options, Speed, Time


class VerasonicsOptions(Options):
    """Buffers, their frames and acquisitions are numbered from 1, as in MATLAB."""

    workspace: Path | None = None
    """Another .mat file, for the structs that this one lacks."""
    data: str = "RcvData"
    """The variable that holds the receive buffers, or one of them."""
    buffer: int | None = Field(None, ge=1)
    """Which receive buffer. By default the first that holds samples."""
    buffer_frame: int | None = Field(None, ge=1)
    """Open only this frame of the buffer."""
    last_frame: int | None = Field(None, ge=0)
    """The newest frame of the ring buffer, in place of lastFrame. 0 keeps the stored order."""
    acquisitions: str | None = Field(None, pattern=r"^[1-9]\d{0,8}(:[1-9]\d{0,8})?$")
    """FIRST:LAST of each frame, in firing order. By default, all that are sampled like the first."""
    pairing: Literal["events", "order"] = "events"
    """Pair transmits and receives as Event says, or give a frame's nth Receive the nth TX."""
    accumulated: Literal["all", "first"] = "all"
    """Whether all the transmits that add into an acquisition describe it, or only the first."""
    length_unit: Literal["mm", "wavelengths"] | None = None
    """In place of Trans.units."""
    wavelength_from: Literal["probe", "transmit"] = "probe"
    """Whether Trans.frequency or TW(1).Parameters(1) defines a wavelength."""
    speed: Speed | None = Field(None, gt=0)
    """In place of Resource.Parameters.speedOfSound, which also sets the length of a wavelength."""
    connector: Literal["ConnectorES", "Connector", "none"] | None = None
    """The field that gives each element's column, or none if the columns are already in element order."""
    multiplexer: Literal["table", "first-element"] = "table"
    """Whether an aperture is a column of the table in Trans.HVMux, or the first of a run of elements."""
    lens_unit: Literal["mm", "wavelengths"] | None = None
    """The unit of Trans.lensCorrection. By default that of the element positions."""
    delay: Time | None = None
    """How long after its travel time an echo peaks, in place of TW.peak and the lens."""
    center_frequency: Frequency | None = Field(None, gt=0)
    """The centre of the echoes' band."""
    sample_mode: Literal["rf", "iq"] | None = None
    """Whether the rows are real samples or (I, -Q) pairs, in place of Receive.sampleMode."""
    sampling_frequency: Frequency | None = Field(None, gt=0)
    """The rate of the real samples, or of the (I, -Q) pairs, in place of what Receive states."""
    demodulation_frequency: Frequency | None = Field(None, gt=0)
    """In place of Receive.demodFrequency."""
    phase_zero: Literal["first-sample", "time-zero"] = "first-sample"
    """When the carrier of baseband samples had the phase zero."""
    conjugate: bool = False
    """For baseband pairs that are (I, Q)."""
