"""Writes a recording as one channel_data object, a frame at a time."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq import __version__
from insonify_daq.encoding import run_to_map
from insonify_daq.errors import InputError
from insonify_daq.formats.uff.channels import INSTEAD, Channels, channels_of, trace_table
from insonify_daq.formats.uff.extras import GROUP, SIMULATED, Extras, FrameExtras, put_extras
from insonify_daq.formats.uff.objects import label, put_numbers, put_object, put_text
from insonify_daq.formats.uff.waves import SAME_PLACE, Wave, Wavefront, angles_of
from insonify_daq.model import Elements, Firing, Frame, Geometry, Pose, Pulse, Recording, Run, Transmit

_VERSION = "v1.2.0"
_KEPT = "Only insonify reads back"


def write_uff(recording: Recording, path: Path) -> list[str]:
    import h5py

    geometry = recording[0].geometry
    channels, misfit = channels_of(geometry)
    table = trace_table(geometry)
    frames, converted = [], False
    with h5py.File(path, "w") as file:
        # USTB indexes the version as a cell, which is how MATLAB returns a list of strings.
        file.attrs["version"] = np.array([_VERSION], h5py.string_dtype("ascii"))
        group = _put_channels(file, channels, geometry.transmits[0].pulse)
        origin = f"{SIMULATED}, written" if recording.run.simulated else "Written"
        put_text(group, "info", f"{origin} by insonify {__version__}")
        parts = _put_data(group, geometry, table, len(recording))
        for number in range(len(recording)):
            frame = recording[number]
            _check_alike(frame.geometry, geometry, number)
            _put_frame(parts, number, frame, table)
            frames.append(FrameExtras(frame.unit, frame.timestamp, frame.pose, bool(frame.clipped)))
            converted |= frame.samples.dtype not in (np.float32, np.complex64)
            del frame
        run = replace(recording.run, geometry=geometry, path=(), planned_frames=len(recording))
        put_extras(file, Extras(run_to_map(run), frames))
    return [
        *_geometry_losses(geometry, channels, table, misfit),
        *_recording_losses(recording, frames, converted),
    ]


def _check_alike(geometry: Geometry, first: Geometry, number: int) -> None:
    if geometry is first:
        return
    position, wanted = geometry.elements.position, first.elements.position
    in_place = position.shape == wanted.shape and np.abs(position - wanted).max() <= SAME_PLACE
    if not in_place or replace(geometry, elements=first.elements) != first:
        raise InputError(
            f"UFF has one geometry for all frames, but frame {number} (counted from 0) has other positions or "
            f"transmits than the first, as an unfinished sweep does. {INSTEAD}"
        )


def _put_channels(file: Any, channels: Channels, pulse: Pulse) -> Any:
    group = put_object(
        file,
        GROUP,
        "channel_data",
        sampling_frequency=channels.sampling_frequency,
        initial_time=channels.initial_time,
        sound_speed=channels.sound_speed,
        modulation_frequency=channels.modulation_frequency,
    )
    elements, waves = channels.elements, channels.waves
    table = np.vstack([elements.position.T, *angles_of(elements.direction), elements.size.T])
    probe = put_object(group, "probe", "probe", geometry=table)
    put_object(probe, "origin", "point", distance=0, azimuth=0, elevation=0)
    stored = put_object(group, "pulse", "pulse", center_frequency=pulse.center_frequency)
    if pulse.bandwidth:
        put_numbers(stored, "fractional_bandwidth", pulse.bandwidth)
    # Other readers take a list of one for a wave with no fields.
    if len(waves) == 1:
        _put_wave(group, "sequence", waves[0])
    else:
        sequence = put_object(group, "sequence", "wave", len(waves))
        for number, wave in enumerate(waves, 1):
            _put_wave(sequence, f"sequence_{number:04}", wave)
    return group


def _put_wave(parent: Any, name: str, wave: Wave) -> None:
    group = put_object(parent, name, "wave", delay=wave.delay, sound_speed=wave.sound_speed)
    put_numbers(group, "wavefront", int(wave.wavefront), "uff.wavefront")
    put_object(
        group, "source", "point", distance=wave.distance, azimuth=wave.azimuth, elevation=wave.elevation
    )
    if wave.weights:
        put_object(group, "apodization", "apodization", apodization_vector=wave.weights)


def _put_data(group: Any, geometry: Geometry, table: NDArray[np.int32], count: int) -> list[Any]:
    """The empty dataset of RF samples, or those of the two parts of IQ samples."""
    layout: dict[str, Any] = {"shape": (count, *table.shape, geometry.sample_count), "dtype": "f4"}
    if (table < 0).any():
        # A chunk that is never written takes no room and reads as zeros.
        layout["chunks"] = (1, 1, 1, geometry.sample_count)
    if not geometry.is_iq:
        return [label(group.create_dataset("data", **layout), "data", "single", complex=0, imaginary=0)]
    data = label(group.create_group("data"), "data", "single", complex=1)
    return [
        label(data.create_dataset(part, **layout), "data", "single", imaginary=part == "imag")
        for part in ("real", "imag")
    ]


def _put_frame(parts: list[Any], number: int, frame: Frame, table: NDArray[np.int32]) -> None:
    signal = frame.volts()
    if frame.arrived is not None:
        signal[~frame.arrived] = 0
    for dataset, part in zip(parts, (np.real, np.imag), strict=False):
        for wave, traces in enumerate(table):
            heard = np.flatnonzero(traces >= 0)
            if heard.size:
                where = slice(None) if heard.size == len(traces) else heard
                dataset[number, wave, where] = np.ascontiguousarray(part(signal[traces[heard]]))


def _geometry_losses(
    geometry: Geometry, channels: Channels, table: NDArray[np.int32], misfit: float
) -> list[str]:
    losses = []
    zeros = np.count_nonzero(table < 0)
    if mirrored := table.size - zeros - geometry.trace_count:
        losses.append(
            f"UFF has a trace from every element for every transmit, so {mirrored} that were not recorded "
            "are copies of those with sender and receiver exchanged."
        )
    if zeros:
        losses.append(
            f"UFF has a trace from every element or position for every transmit, so {zeros} of its "
            f"{table.size} are zeros. {_KEPT} which were recorded."
        )
    speed = f"{channels.sound_speed:g} m/s"
    if not geometry.sound_speeds:
        losses.append(f"UFF needs a sound speed and the recording states none, so {speed} is written.")
    if geometry.interfaces:
        losses.append(
            f"UFF has one sound speed, so other programs will use {speed} throughout and misplace what lies in "
            f"the other layers. {_KEPT} the layers."
        )
    if misfit > 1e-3:
        losses.append(
            f"UFF holds ideal waves, which miss the firing delays by up to {misfit:.3f} periods. "
            f"{_KEPT} the delays."
        )
    spherical = any(wave.wavefront is Wavefront.SPHERICAL for wave in channels.waves)
    if spherical and geometry.elements.direction[:, 2].min() <= 0:
        losses.append(
            "USTB's beamformer takes every wave to travel towards +z, so it will mistime those of elements that "
            "face another way, as in a ring. Their positions and firing times are stored correctly."
        )
    pulses = {transmit.pulse for transmit in geometry.transmits}
    if len({(pulse.center_frequency, pulse.bandwidth) for pulse in pulses}) > 1:
        losses.append(f"UFF has one pulse, so that of the first transmit is written. {_KEPT} the others.")
    if any(pulse.waveform for pulse in pulses):
        losses.append(f"UFF has no sampling frequency for the drive's waveform. {_KEPT} that waveform.")
    return losses


def _recording_losses(recording: Recording, frames: list[FrameExtras], converted: bool) -> list[str]:
    run = recording.run
    kept = {
        "the signal's unit": any(frame.unit != "count" for frame in frames),
        "the frames' times": any(frame.timestamp for frame in frames),
        "the stages' positions": any(frame.pose != Pose() for frame in frames),
        "which frames clipped": any(frame.clipped for frame in frames),
        "the setup": bool(run.setup),
        "the instruments' settings": bool(run.instruments),
    }
    losses = []
    if converted:
        losses.append("The samples are stored as 32-bit floats, with any scale and offset applied.")
    if names := [name for name, present in kept.items() if present]:
        losses.append(f"{_KEPT} what UFF has no field for: {', '.join(names)}.")
    if run.path:
        losses.append("UFF has no scans, so each position is stored as an element and each sweep as a frame.")
    if recording.events or (recording.outcome and recording.outcome.status != "complete"):
        losses.append("The run's events, and how it ended, are left out.")
    return losses


def write_example(path: Path) -> None:
    """Two frames of noise from three plane waves."""
    elements, pulse = Elements.linear(8, 0.3e-3), Pulse(5e6, 0.6)
    firings = [
        Firing(Transmit.plane_wave(elements, pulse, angle, 1540), range(8)) for angle in (-0.1, 0, 0.1)
    ]
    geometry = Geometry.from_firings(
        elements, firings, sampling_frequency=20e6, sample_count=256, sound_speeds=(1540,)
    )
    noise = np.random.default_rng(0).standard_normal((2, geometry.trace_count, 256), np.float32)
    frames = [Frame(samples, geometry, index=index) for index, samples in enumerate(noise)]
    write_uff(Recording(path, "uff", Run(geometry, simulated=True), frames), path)
