"""What an oscilloscope's file holds, and the recording that the user's options make of it.

A scope knows nothing of transducers. Without `step`, each segment is a frame of one trace. With it, the
segments of a sequence or the columns of a table are the positions of one B-scan.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from insonify_daq import limits
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats import foreign
from insonify_daq.formats.reader import Step
from insonify_daq.model import Elements, Frame, Geometry, InstrumentRecord, LazyFrames, Pulse, Recording, Run
from insonify_daq.model.values import Floats
from insonify_daq.options import Frequency, Length, Options, Time
from insonify_daq.units import format_quantity

_ONE_TRACE = (
    "One trace cannot place an echo sideways. For a B-scan, give the folder that has a file for each "
    "position, and their spacing, such as --step 1mm."
)
_COLUMNS = "If the columns are the positions of a B-scan, give their spacing, such as --step 1mm."
_SEGMENTS = (
    "Each segment is a frame of one trace. If they are the positions of a B-scan, give their spacing, such "
    "as --step 1mm."
)
NO_WIDTH = (
    "The transducer is taken to be a point. For a cleaner image, give its size, such as --read width=6mm."
)
STEP_HINTS = (_ONE_TRACE, _COLUMNS, _SEGMENTS)
"""The notes that lead to `--step`. A folder leaves out those of its files."""
_SPECTRUM_SAMPLES = 2**15


class OtherChannelError(InputError):
    """The file holds one channel, which is not the one asked for."""


class ScopeOptions(Options):
    """What an oscilloscope cannot know."""

    step: Step | None = None
    """From one position to the next along x, which makes files, columns or segments one B-scan."""
    first_position: Length = 0.0
    """The x of the first file, column or segment."""
    channel: int | str | None = None
    """Which of several channels to read: its name, or its number from 1."""
    center_frequency: Frequency | None = Field(None, gt=0)
    """The transducer's. By default it is estimated from the spectrum."""
    width: Length = Field(0.0, ge=0)
    """The transducer's diameter, which sets how wide an angle is imaged. Give it for a clean B-scan."""
    delay: Time = 0.0
    """How long after the trigger an echo from zero distance would peak."""
    offset: Length = 0.0
    """From the transmitter to the receiver of a pitch-catch pair, along x. A position is their midpoint."""

    def x_at(self, places: Any) -> Any:
        """Where the positions are that lie so many steps from the first."""
        return self.first_position + places * (self.step or 0.0)

    def span(self, steps: int) -> str:
        first = format_quantity(self.first_position, "m") if self.first_position else "0"
        return f"from x = {first} to {format_quantity(self.x_at(steps), 'm')}"


@dataclass(frozen=True, eq=False)
class Capture:
    """The samples of one file. Sample i is `samples[..., i] * scale + offset`, at `start_time + i * interval`."""

    samples: NDArray[Any] = field(repr=False)
    """Shape (segments, channels, time). A table's columns are channels. It may be a view of a mapped file."""
    start_time: float
    interval: float
    scale: float = 1.0
    offset: float = 0.0
    unit: str = "V"
    """Or "count", where the values are not known to be volts."""
    channels: tuple[str, ...] = ()
    """A name for each channel, if the file has them."""
    time_offsets: Floats | None = None
    """How much later than `start_time` each segment really starts."""
    timestamps: Floats | None = None
    """When each segment was triggered, in seconds since 1970 (UTC)."""
    notes: tuple[str, ...] = ()
    simulated: bool = False
    instrument: str = ""
    """The scope's model, if the file names it."""


def as_recording(path: Path, format: str, capture: Capture, options: ScopeOptions) -> Recording:
    """Frames of one trace or, given a step, one B-scan."""
    segments = len(capture.samples)
    with _blaming(path):
        _check(capture)
    traces, notes = _choose_traces(path, capture, options)
    per_frame = len(traces) if options.step else 1
    if options.step and not options.width:
        notes.append(NO_WIDTH)
    with _blaming(path):
        limits.check_frame_size(per_frame, traces.shape[1], 4)
        if per_frame > limits.SCAN_POSITIONS:
            raise InputError(f"A scan may have {limits.SCAN_POSITIONS} positions, not {per_frame}.")
        frequency = options.center_frequency
        if frequency is None:
            frequency, note = estimate_frequency(
                _numbers(traces[: per_frame : -(-per_frame // 64)]), capture.interval
            )
            notes.append(note)
        geometry = _geometry(per_frame, capture, Pulse(frequency, peak_delay=options.delay), options)

    def load(index: int) -> Frame:
        rows = slice(index * per_frame, (index + 1) * per_frame)
        offsets = capture.time_offsets
        if offsets is not None:
            offsets = np.broadcast_to(offsets[rows] if segments > 1 else offsets, per_frame)
        with _blaming(path):
            return Frame(
                _numbers(traces[rows]),
                geometry,
                capture.scale,
                capture.offset,
                capture.unit,
                index,
                timestamp=0.0 if capture.timestamps is None else float(capture.timestamps[index]),
                time_offsets=offsets,
            )

    frames = LazyFrames(len(traces) // per_frame, load)
    scope = _scope(format, capture)
    run = Run(geometry, len(frames), simulated=capture.simulated, instruments=scope, software="")
    return Recording(path, format, run, frames, notes=(*capture.notes, *notes))


def _scope(format: str, capture: Capture) -> tuple[InstrumentRecord, ...]:
    """The model and input of a file of one channel, by which a folder tells its files apart."""
    settings = {}
    if len(capture.channels) == 1 and re.fullmatch(r"(?i)c(h|han|hannel)? ?\d+", capture.channels[0]):
        settings["channel"] = plain_channel(capture.channels[0])
    if not (settings or capture.instrument):
        return ()
    return (InstrumentRecord("scope", format, capture.instrument or "oscilloscope", settings),)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise FileError(f"{path} cannot be read as traces. {error}") from None


def _check(capture: Capture) -> None:
    if not capture.samples.size or capture.samples.shape[2] < 2:
        raise InputError("It holds fewer than two samples. Save it again.")
    # The bounds are far from any scope's, and keep float32 signals and the time axis finite.
    if not (1e-18 < capture.interval < 1e9 and abs(capture.start_time) < 1e12):
        raise InputError(
            f"Its samples start at {capture.start_time:g} s and are {capture.interval:g} s apart. Save it again."
        )
    if not (1e-30 < abs(capture.scale) < 1e15 and abs(capture.offset) < 1e15):
        raise InputError(f"Its scale is {capture.scale:g} and its offset {capture.offset:g}. Save it again.")
    if capture.time_offsets is not None:
        worst = np.abs(capture.time_offsets).max()
        if not worst <= capture.samples.shape[2] * capture.interval:
            raise InputError(
                f"Its segments start up to {worst:g} s apart, more than they last. Save it again."
            )


def _choose_traces(path: Path, capture: Capture, options: ScopeOptions) -> tuple[NDArray[Any], list[str]]:
    """The traces, as (frames or positions, time), and notes on how they were chosen."""
    segments, count, _ = capture.samples.shape
    names = capture.channels or tuple(str(number + 1) for number in range(count))
    if options.step and segments == 1 and count > 1 and options.channel is None:
        return capture.samples[0], [f"Its {count} columns ({_listed(names)}) are {_span(count, options)}."]
    if options.step and segments == 1:
        remedy = (
            "Leave out channel to make its columns the positions."
            if count > 1
            else "Give the folder that has a file for each position."
        )
        raise InputError(f"{path} gives one trace, so --step has no positions to space. {remedy}")
    chosen, notes = _channel_index(path, names, options.channel), []
    if count > 1 and options.channel is None:
        notes.append(
            f"Of {count} channels ({_listed(names)}), only the first is read. "
            "Choose another by name or number, such as --read channel=2."
        )
    if options.step:
        notes.append(f"Its {segments} segments are {_span(segments, options)}.")
    elif segments > 1:
        notes.append(_SEGMENTS)
    else:
        notes.append(_COLUMNS if count > 1 and options.channel is None else _ONE_TRACE)
    return capture.samples[:, chosen], notes


def _channel_index(path: Path, names: tuple[str, ...], channel: int | str | None) -> int:
    """A name wins over a number, so that 2 is CH2 even where CH1 was not saved."""
    if channel is None:
        return 0
    wanted = plain_channel(str(channel))
    named = [index for index, name in enumerate(names) if plain_channel(name) == wanted]
    if len(named) > 1:
        raise InputError(f"{path} has {len(named)} channels called {channel}. Rename all but one.")
    if named:
        return named[0]
    numbered = any(plain_channel(name).isdecimal() for name in names)
    if not numbered and wanted.isdecimal() and len(wanted) < 10 and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    error = OtherChannelError if len(names) == 1 else InputError
    raise error(f"{path} has no channel {channel}. Choose from: {_listed(names)}.")


def plain_channel(name: str) -> str:
    """CH2, C2, Channel 2 and 2 are one channel."""
    name = name.strip().casefold()
    rests = (name.removeprefix(prefix).strip() for prefix in ("channel", "chan", "ch", "c"))
    return next((rest for rest in rests if rest.isdecimal()), name)


def _listed(names: tuple[str, ...]) -> str:
    return ", ".join(names if len(names) <= 6 else (*names[:3], "...", names[-1]))


def _span(count: int, options: ScopeOptions) -> str:
    return f"positions {options.span(count - 1)}"


def _numbers(traces: NDArray[Any]) -> NDArray[Any]:
    """A copy in memory. Integers keep their type, and others become float32."""
    if traces.dtype.kind in "iu":
        return np.array(traces, traces.dtype.newbyteorder("="))
    with np.errstate(all="ignore"):
        values = np.array(traces, np.float32)
    if not np.isfinite([values.min(), values.max()]).all():
        raise InputError(
            f"It has {np.count_nonzero(~np.isfinite(values))} NaN or infinite samples. "
            "Save it again with the whole trace on the screen."
        )
    return values


def estimate_frequency(traces: NDArray[Any], interval: float) -> tuple[float, str]:
    """The centre frequency and a note on it. A long record is judged around its strongest sample."""
    middle = traces[len(traces) // 2].astype(np.float32)
    strongest = int(np.abs(middle - middle.mean(dtype=np.float64)).argmax())
    first = max(min(strongest - _SPECTRUM_SAMPLES // 2, traces.shape[1] - _SPECTRUM_SAMPLES), 0)
    part = traces[:, first : first + _SPECTRUM_SAMPLES]
    if (part != part[:, :1]).any():
        frequency, note = foreign.estimate_center_frequency(part, 1 / interval)
        if 0 < frequency < math.inf:
            return frequency, f"{note} Give the transducer's, such as --read center_frequency=5MHz."
    return 0.25 / interval, "The signal is flat, so a quarter of the sampling rate stands for its frequency."


def _geometry(count: int, capture: Capture, pulse: Pulse, options: ScopeOptions) -> Geometry:
    x = options.x_at(np.arange(count))
    firing = receiving = np.arange(count, dtype=np.int32)
    if options.offset:
        x = np.stack([x - options.offset / 2, x + options.offset / 2], axis=1).ravel()
        firing, receiving = 2 * firing, 2 * firing + 1
    return Geometry(
        Elements(x[:, None] * (1.0, 0.0, 0.0) + 0.0, size=(options.width, options.width)),
        *foreign.single_element_transmits(firing, pulse),
        receiving,
        sampling_frequency=1 / capture.interval,
        sample_count=capture.samples.shape[2],
        start_time=capture.start_time,
    )
