"""Opens one channel_data object of a UFF file as a recording."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from msgspec.structs import asdict
from numpy.typing import NDArray
from pydantic import Field

from insonify_daq.encoding import run_from_map
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats import foreign
from insonify_daq.formats.arrays import Container
from insonify_daq.formats.traces import StoredPairs, StoredTraces
from insonify_daq.formats.uff.channels import Channels, channels_of
from insonify_daq.formats.uff.extras import GROUP, SIMULATED, read_extras
from insonify_daq.formats.uff.fields import read_probe, read_pulse, read_wave
from insonify_daq.formats.uff.objects import Stored
from insonify_daq.formats.uff.survey import find_channel_data
from insonify_daq.model import Frame, LazyFrames, Pulse, Recording, Run, Transmit
from insonify_daq.options import Frequency, Options
from insonify_daq.units import format_quantity

_AXES = ("frame", "transmit", "receiver", "time")
_Read = Callable[[int], NDArray[Any]]


class UffOptions(Options):
    channel_data: str | None = None
    """The name of the object to read, where the file has several."""
    center_frequency: Annotated[Frequency, Field(gt=0)] | None = None
    """The pulse's centre frequency, in place of the file's."""
    demodulation_frequency: Annotated[Frequency, Field(ge=0)] | None = None
    """The frequency that IQ samples were mixed down by, or 0 Hz for RF, in place of the file's."""


def open_uff(path: Path, options: UffOptions) -> Recording:
    name = find_channel_data(path, options.channel_data)
    # Absurd lengths overflow to infinity, which the model refuses.
    with foreign.opening(path) as file, np.errstate(over="ignore", invalid="ignore"):
        if (node := file.find(name)) is None:
            raise FileError(
                f"In {path}, the name {name!r} cannot be read. Save the object under a plain name."
            )
        stored = Stored(file, node)
        notes: list[str] = []
        modulation = options.demodulation_frequency
        if modulation is None:
            modulation = stored.number("modulation_frequency")
        sizes, read = _samples(file, stored, modulation, notes)
        channels = _channels(stored, sizes, modulation, notes)
        if name == GROUP and (ours := _as_written(file, channels, sizes["frame"], read, options, notes)):
            return ours
        geometry = channels.geometry(_pulse(stored, channels, read, options, notes))
        notes = list(dict.fromkeys(notes))
        return foreign.build_recording(
            file, "uff", geometry, sizes["frame"], read, notes, simulated=_is_simulated(stored)
        )


def _samples(
    file: Container, stored: Stored, modulation: float, notes: list[str]
) -> tuple[dict[str, int], _Read]:
    """The length of each axis, and a function that reads one frame."""
    node = stored.node("data")
    in_parts = node.kind == "group"
    first = stored.object("data").node("real") if in_parts else node
    # MATLAB leaves out its last axes where they have length 1, and those come first here.
    axes = _AXES[-max(len(first.shape), 1) :]
    real = StoredTraces(file, first.name, axes)
    is_complex = in_parts or real.dtype.kind == "c"
    if modulation > 0 and not is_complex:
        raise InputError(
            f"Its modulation_frequency is {format_quantity(modulation, 'Hz')}, but its samples are real. "
            "If they are RF, give --read demodulation_frequency=0Hz."
        )
    if is_complex and not modulation:
        notes.append(
            "The samples are complex, but the modulation frequency is 0, so their real part is taken as RF. "
            "If they are IQ, give --read demodulation_frequency=VALUE."
        )
        return real.sizes, lambda index: np.ascontiguousarray(real.read(index).real)
    if in_parts:
        return real.sizes, StoredPairs(file, real, StoredTraces(file, f"{node.name}/imag", axes)).read
    return real.sizes, real.read


def _channels(stored: Stored, sizes: dict[str, int], modulation: float, notes: list[str]) -> Channels:
    rate, speed = stored.number("sampling_frequency"), stored.number("sound_speed")
    if min(rate, speed) <= 0 or modulation < 0:
        raise InputError(
            f"Its sampling_frequency ({rate:g}) and sound_speed ({speed:g}) must be positive, "
            f"and its modulation_frequency ({modulation:g}) zero or more."
        )
    elements = read_probe(stored.object("probe"), sizes["receiver"], notes)
    sequence = stored.object("sequence").items(sizes["transmit"])
    waves = tuple(read_wave(wave, elements, speed, notes) for wave in sequence)
    return Channels(elements, waves, rate, sizes["time"], stored.number("initial_time"), modulation, speed)


def _pulse(stored: Stored, channels: Channels, read: _Read, options: UffOptions, notes: list[str]) -> Pulse:
    stated, bandwidth = read_pulse(stored)
    if known := options.center_frequency or stated:
        return Pulse(known, bandwidth)
    remedy = "Give --read center_frequency=VALUE"
    if frequency := channels.modulation_frequency:
        used = format_quantity(frequency, "Hz")
        note = f"The file states no centre frequency: its modulation frequency, {used}, is used."
    else:
        try:
            frequency, note = foreign.estimate_center_frequency(read(0), channels.sampling_frequency)
        except InputError as error:
            raise InputError(f"{error} {remedy}.") from None
    notes.append(f"{note} {remedy} to change it.")
    return Pulse(frequency, bandwidth)


def _is_simulated(stored: Stored) -> bool:
    if "info" not in stored or stored.node("info").read is None:
        return False
    return bool(
        stored.values("info", finite=False).ravel()[: len(SIMULATED)].tolist() == list(SIMULATED.encode())
    )


def _as_written(
    file: Container, channels: Channels, count: int, read: _Read, options: UffOptions, notes: list[str]
) -> Recording | None:
    """The recording that insonify wrote, unless another program has changed the file since."""
    try:
        if (extras := read_extras(file)) is None:
            return None
        run, frames = run_from_map(extras.run), extras.frames
        agrees = len(frames) == count and channels_of(run.geometry)[0].agrees_with(channels)
    except InputError:
        agrees = False
    if not agrees:
        notes.append(
            "The UFF fields differ from what insonify noted when it wrote them, so they alone are used."
        )
        return None
    geometry = run.geometry
    if frequency := options.center_frequency:
        geometry = replace(geometry, transmits=_retuned(run, frequency))
    rows = geometry.trace_transmit.astype(np.intp) * len(geometry.elements) + geometry.trace_receiver
    whole = np.array_equal(rows, np.arange(len(channels.waves) * len(channels.elements)))

    def load(index: int) -> Frame:
        return Frame(
            read(index) if whole else read(index)[rows], geometry, index=index, **asdict(frames[index])
        )

    run = replace(run, geometry=geometry, path=())
    return Recording(file.path, "uff", run, LazyFrames(count, load), close=file.close)


def _retuned(run: Run, frequency: float) -> tuple[Transmit, ...]:
    return tuple(
        Transmit(each.elements, replace(each.pulse, center_frequency=frequency), each.delays, each.weights)
        for each in run.geometry.transmits
    )
