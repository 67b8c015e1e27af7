"""What we write, read back by us and by pyuff-ustb, and timed by USTB's formula."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import pyuff_ustb as pyuff
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import hilbert

import echoes
import insonify
from insonify import Elements, Frame, Pulse, Transmit
from insonify_daq.errors import InputError
from insonify_daq.formats.uff import READER, WRITER
from insonify_daq.formats.uff.fitting import fit_wave
from insonify_daq.formats.uff.waves import Wavefront
from insonify_daq.model import LazyFrames, Recording
from scenes import SCENES, TARGET, assert_same_image, recording_of

ARRAY = Elements.linear(16, 0.3e-3)
POINT = np.array([TARGET[0], 0, TARGET[1]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.uff"


def without_extras(path):
    with h5py.File(path, "a") as file:
        del file["insonify"]
    return path


def silence(geometry):
    return recording_of(
        [Frame(np.zeros((geometry.trace_count, geometry.sample_count), np.float32), geometry)]
    )


@pytest.mark.parametrize("name", SCENES)
def test_a_round_trip_leaves_the_image_unchanged(path, name):
    before = SCENES[name]
    insonify.save_recording(before, path)
    with insonify.open(path) as after:
        assert (after.run.simulated, after.notes) == (True, ())
        assert after[0].geometry == before[0].geometry
        assert (after[-1].unit, after[-1].timestamp) == (before[-1].unit, before[-1].timestamp)
        np.testing.assert_array_equal(after[-1].volts(), before[-1].volts())
        assert_same_image(before, after)


@pytest.mark.parametrize(
    "name", ["late_start_iq", "diverging_waves_iq", "focused_waves", "full_matrix_late", "ring"]
)
def test_the_standard_fields_alone_give_the_same_image(path, name):
    WRITER.write(SCENES[name], path)
    with READER.read(without_extras(path)) as after:
        assert after.run.simulated
        assert_same_image(SCENES[name], after)


def ustb_samples(channel_data, point):
    """Each trace's analytic signal at the time that USTB's beamformer takes for this point."""
    waves = channel_data.sequence if isinstance(channel_data.sequence, list) else [channel_data.sequence]
    data, modulation = channel_data.data[..., 0], float(channel_data.modulation_frequency)
    times = channel_data.initial_time + np.arange(len(data)) / channel_data.sampling_frequency
    # Interpolated without the carrier, which turns too far between samples.
    carrier = modulation or 5e6
    if not modulation:
        data = hilbert(data, axis=0) * np.exp(-2j * np.pi * carrier * times)[:, None, None]
    back = np.linalg.norm(channel_data.probe.xyz - point, axis=1) / channel_data.sound_speed
    found = []
    for number, wave in enumerate(waves):
        source = wave.source
        if wave.wavefront == pyuff.Wavefront.plane:
            length = point[0] * np.sin(source.azimuth) + point[2] * np.cos(source.azimuth)
        else:
            length = np.linalg.norm(point - source.xyz) * (-1 if point[2] < source.z else 1)
            length += -source.distance if source.z < -1e-3 else source.distance
        for channel, time in enumerate(length / wave.sound_speed + back - wave.delay):
            found.append(
                np.interp(time, times, data[:, channel, number]) * np.exp(2j * np.pi * carrier * time)
            )
    return np.array(found)


@pytest.mark.parametrize(
    "name", ["one_plane_wave", "late_start_iq", "diverging_waves_iq", "focused_waves", "fixed_offset"]
)
def test_pyuff_reads_what_we_write_and_ustb_would_focus_it(path, name):
    recording = SCENES[name]
    if name == "fixed_offset":  # pyuff-ustb opens the file anew for every field
        run = replace(recording.run, path=recording.run.path[::8])
        recording = recording_of(recording.acquired[::8], run)
    WRITER.write(recording, path)
    channel_data = pyuff.Uff(str(path)).read("channel_data")
    assert channel_data.info.startswith("Simulated")
    assert channel_data.pulse.center_frequency == 5e6
    depths = np.arange(-10, 11) * 20e-6
    focus = [abs(ustb_samples(channel_data, POINT + np.array([0, 0, dz])).sum()) for dz in depths]
    assert abs(depths[np.argmax(focus)]) < 30e-6


@pytest.mark.parametrize("modulation", [0, 4.7e6])
@pytest.mark.parametrize("kind", ["plane", "diverging", "focused", "single"])
def test_ustb_finds_the_peak_and_its_phase_in_every_trace(path, kind, modulation):
    """The echo is that of an ideal wave, without the edge waves of a small array."""
    pulse, position = Pulse(5e6, 0.6, 0.43e-6), np.vstack([ARRAY.position, POINT])
    lengths = {
        "plane": position @ [np.sin(0.2), 0, np.cos(0.2)],
        "diverging": np.linalg.norm(position - [1e-3, 0, -4e-3], axis=1),
        "focused": np.linalg.norm(position - [1e-3, 0, 5e-3], axis=1) * ([-1] * 16 + [1]),
        "single": np.linalg.norm(position - position[3], axis=1),
    }[kind]
    firing = [3] if kind == "single" else list(range(16))
    passes = (lengths - lengths[firing].min()) / 1540 + 0.31e-6
    transmit = Transmit(firing, pulse, passes[firing])
    geometry = echoes.any_firings(ARRAY, [transmit], start_time=3.33e-6, demodulation_frequency=modulation)
    arrivals = passes[-1] + pulse.peak_delay + np.linalg.norm(ARRAY.position - POINT, axis=1) / 1540
    signal = echoes.gaussian_burst(geometry.times - arrivals[:, None], pulse)
    signal = signal * np.exp(-2j * np.pi * modulation * geometry.times) if modulation else signal.real
    WRITER.write(recording_of([Frame(signal, geometry)]), path)
    np.testing.assert_allclose(ustb_samples(pyuff.Uff(str(path)).read("channel_data"), POINT), -1j, atol=0.04)


def probes():
    angle = np.linspace(-0.5, 0.5, 24)
    outward = np.stack([np.sin(angle), 0 * angle, np.cos(angle)], axis=1)
    grid = [(x * 0.4e-3, y * 0.4e-3, 0) for x in range(-3, 4) for y in range(-2, 3)]
    return [
        Elements.linear(60, 0.3e-3),
        Elements.linear(96, 0.2e-3),
        Elements(0.02 * (outward - [0, 0, 1]), outward),
        Elements(grid),
    ]


@settings(max_examples=40)
@given(
    st.sampled_from(probes()),
    st.sampled_from([0, -40e-3, -20e-3, -7e-3, 8e-3, 30e-3]),
    st.floats(-0.4, 0.4),
    st.sampled_from([1e-15, 4e-9]),
)
def test_waves_are_found_from_exact_and_from_rounded_delays(elements, depth, angle, tick):
    source = np.array([angle * 10e-3, 0, depth])
    lengths = elements.position @ [np.sin(angle), 0, np.cos(angle)]
    if depth:
        lengths = -np.sign(depth) * np.linalg.norm(elements.position - source, axis=1)
    delays = np.round(lengths / 1540 / tick) * tick + 1e-6
    wave, misfit = fit_wave(elements, Transmit(range(len(elements)), echoes.PULSE, delays), 1540)
    np.testing.assert_allclose(
        wave.transmit(elements, echoes.PULSE).delays, delays, atol=tick + 1e-12, rtol=0
    )
    assert misfit <= 5e6 * (tick + 1e-12)
    if not depth:
        assert wave.wavefront is Wavefront.PLANE
        assert wave.azimuth == pytest.approx(angle, abs=2e-3)
    elif tick < 1e-12:
        np.testing.assert_allclose(wave.source, source, atol=1e-6)


def test_apertures_polarity_and_listening_are_in_the_standard_fields(path):
    late = Pulse(5e6, 0.6, 0.4e-6)
    transmits = [
        Transmit(range(2, 7), late, 1e-6, [0.5, 1, 1, 1, 0.5]),
        Transmit([9], late, 0, -1),
        Transmit([], late),
    ]
    WRITER.write(silence(echoes.any_firings(ARRAY, transmits, sample_count=8)), path)
    with READER.read(without_extras(path)) as recording:
        tapered, inverted, passive = recording[0].geometry.transmits
    assert (tapered.elements.tolist(), tapered.weights.tolist()) == ([2, 3, 4, 5, 6], [0.5, 1, 1, 1, 0.5])
    np.testing.assert_allclose(tapered.delays, 1.4e-6)
    assert (inverted.elements.tolist(), inverted.weights.tolist()) == ([9], [-1])
    assert (len(passive.elements), passive.pulse.peak_delay) == (0, 0.4e-6)


def test_a_half_matrix_is_completed_by_reciprocity(path):
    assert "120 that were not recorded" in WRITER.write(SCENES["half_matrix"], path)[0]
    with h5py.File(path) as file:
        np.testing.assert_allclose(
            file["channel_data/data"][0].reshape(256, -1), SCENES["full_matrix"][0].samples, atol=1e-3
        )


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("one_plane_wave", ["the frames' times"]),
        ("integers", ["32-bit floats", "the signal's unit"]),
        ("layers", ["1480 m/s throughout", "times"]),
        ("ring", ["towards +z", "times"]),
        ("b_scan", ["420 of its 441 are zeros", "times", "no scans"]),
    ],
)
def test_only_real_losses_are_told(path, name, phrases):
    losses = WRITER.write(SCENES[name], path)
    assert len(losses) == len(phrases)
    assert all(phrase in loss for phrase, loss in zip(phrases, losses, strict=True))


def refused():
    scattered = Transmit(range(16), echoes.PULSE, np.random.default_rng(0).uniform(0, 1e-6, 16))
    yield silence(echoes.any_firings(ARRAY, [scattered])), "transmit 0 .* miss the nearest"
    geometry = echoes.plane_waves((0,), ARRAY)
    yield silence(replace(geometry, trace_receiver=np.zeros(16))), "one trace from each element"
    scan = SCENES["b_scan"]
    yield recording_of([*scan.acquired, scan.acquired[0]], scan.run), "frame 1 .* other positions"
    long = replace(scan.run, path=tuple(insonify.Pose(x=n * 1e-4) for n in range(900)))
    yield recording_of([replace(scan.acquired[0], pose=pose) for pose in long.path], long), "900 × 900 traces"


def test_what_uff_cannot_hold_is_refused_by_name(path):
    for recording, message in refused():
        with pytest.raises(InputError, match=f"{message}.*Write .h5"):
            insonify.save_recording(recording, path)
        assert not list(path.parent.iterdir())


@pytest.mark.parametrize("field", ["sound_speed", "sequence/delay", "probe/geometry"])
def test_another_programs_changes_win_over_our_extras(path, field):
    WRITER.write(SCENES["one_plane_wave"], path)
    with h5py.File(path, "a") as file:
        file[f"channel_data/{field}"][...] *= 1.01
    with READER.read(path) as changed:
        assert "they alone are used" in changed.notes[-1]
        assert changed.run.simulated
        geometry = changed.run.geometry
    with READER.read(without_extras(path)) as plain:
        assert plain.run.geometry == geometry


def test_frames_are_written_one_at_a_time(path, peak_memory):
    geometry = echoes.plane_waves(elements=ARRAY, sample_count=4000)
    frames = LazyFrames(12, lambda n: Frame(np.full((48, 4000), n, np.float32), geometry))
    recording = Recording(path, "scene", replace(SCENES["plane_waves"].run, geometry=geometry), frames)
    assert peak_memory(lambda: WRITER.write(recording, path)) < 4 * frames[0].samples.nbytes
    with READER.read(path) as after:
        assert [frame.samples.mean() for frame in after] == list(range(12))
