"""SEG-Y files from the field and from segyio, and round trips through our writer."""

from dataclasses import replace

import numpy as np
import pytest
import segyio
from segyio import su

import echoes
import insonify
import scenes
from insonify import Elements, Frame, Pose, Transmit
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats.segy import READER, WRITER
from insonify_daq.model import Run

X = np.arange(-10, 11) * 250
"""Positions in micrometres, which are the millimetres of a file scaled by 1000."""
SCALED = {"time_scale": 1000, "length_scale": 1000}
HELD = [
    "full_matrix",
    "full_matrix_late",
    "half_matrix",
    "ring",
    "b_scan",
    "fixed_offset",
    "raster",
    "integers",
    "layers",
]


def write(path, samples, headers=None, *, binary=None, endian="big", code=5):
    spec = segyio.spec()
    spec.samples, spec.tracecount, spec.format, spec.endian = (
        range(samples.shape[1]),
        len(samples),
        code,
        endian,
    )
    with segyio.create(str(path), spec) as file:
        file.bin.update({su.hdt: 50, **(binary or {})})
        for n, trace in enumerate(samples):
            file.header[n] = {
                key: int(np.broadcast_to(v, len(samples))[n]) for key, v in (headers or {}).items()
            }
            file.trace[n] = trace.astype(file.dtype)
    return path


def heard(sources, groups, start=0.0):
    """Echoes for x in micrometres, as a file with a 50 µs interval and a time scale of 1000 holds them."""
    way = sum(np.hypot(x * 1e-6 - scenes.TARGET[0], scenes.TARGET[1]) for x in (sources, groups))
    times = np.reshape(start, (-1, 1)) + 50e-9 * np.arange(400) - way[:, None] / echoes.SPEED
    return 100 * echoes.gaussian_burst(times, echoes.PULSE).real


def assert_on_target(frame, shift=0.0):
    elements = frame.geometry.elements.placed(Pose(x=shift))
    frame = replace(frame, geometry=replace(frame.geometry, elements=elements, sound_speeds=(echoes.SPEED,)))
    np.testing.assert_allclose(
        echoes.peak(scenes.image_of(frame.with_signal(frame.volts()))), scenes.TARGET, atol=30e-6
    )


def small(count=3, **fields):
    geometry = echoes.matrix(Elements.linear(count, 0.3e-3), **{"sample_count": 8, **fields})
    shape = geometry.trace_count, geometry.sample_count
    return Frame(np.random.default_rng(0).integers(-99, 99, shape, np.int16), geometry)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@pytest.mark.parametrize("name", ["f3", "f3-lsb", "Format1msb", "Format5msb"])
def test_the_public_sections_open_with_their_stated_values(data, name):
    with (
        insonify.open(data / "segy" / f"{name}.sgy") as recording,
        READER.read(data / "segy/f3.sgy") as plain,
    ):
        (frame,) = recording
        np.testing.assert_array_equal(frame.samples, plain[0].samples)
    assert (frame.samples.shape, frame.samples.min(), frame.samples.max()) == ((414, 75), -10239, 10827)
    np.testing.assert_allclose(frame.times[:2], (4e-3, 8e-3))


def test_one_line_of_a_survey_lies_along_x(data):
    with READER.read(data / "segy/f3.sgy", line=112) as recording:
        position = recording[0].geometry.elements.position
    np.testing.assert_allclose(position, np.outer(np.arange(18), (25, 0, 0)), atol=0.2)
    with pytest.raises(FileError, match="from 111 to 133"):
        READER.read(data / "segy/f3.sgy", line=7)


@pytest.mark.parametrize(
    ("endian", "code"), [("big", 1), ("little", 5), ("little", 3), ("big", 8), ("big", 6)]
)
def test_coordinates_and_delays_are_read_with_their_scalars(path, endian, code):
    delays = 20 + 5 * (np.arange(len(X)) % 3)
    headers = {su.sx: X, su.gx: X + 1000, su.scalco: -1000, su.delrt: delays, su.sctrh: -10}
    write(path, heard(X, X + 1000, delays * 1e-7), headers, endian=endian, code=code)
    with insonify.open(path, **SCALED) as recording:
        assert not recording.run.simulated
        assert recording[0].geometry.transmits[0].pulse.center_frequency == pytest.approx(5e6, rel=0.03)
        assert_on_target(recording[0])


@pytest.mark.parametrize(
    "headers",
    [
        {su.sx: X, su.fldr: X},
        {su.gx: X, su.fldr: X},
        {su.cdpx: X},
        {su.sx: 10**8 + X * 0.6, su.sy: 10**9 + X * 0.8, su.gx: 10**8 + X * 0.6, su.gy: 10**9 + X * 0.8},
    ],
)
def test_a_stacked_section_needs_only_some_coordinates(path, headers):
    with READER.read(write(path, heard(X, X), {su.scalco: -1000, **headers}), **SCALED) as recording:
        assert len(recording.notes) == 2
        assert_on_target(recording[0], X[0] * 1e-6 if su.sy in headers else 0)


def test_without_coordinates_the_step_is_asked_for_and_dead_traces_keep_their_place(path):
    write(path, heard(X - 1000, X + 1000), {su.trid: 1 + (X == -2000), su.offset: 2})
    with pytest.raises(FileError, match="--step 1mm"):
        READER.read(path, **SCALED)
    with pytest.raises(InputError, match="step cannot be zero"):
        READER.read(path, step=0, **SCALED)
    with READER.read(path, step=0.25e-3, **SCALED) as recording:
        assert recording[0].geometry.trace_count == len(X) - 1
        assert_on_target(recording[0], X[0] * 1e-6)


def test_feet_elevations_and_an_unsigned_interval(path):
    headers = {
        su.sx: [1, 2],
        su.gx: [3, 4],
        su.scalco: 10,
        su.selev: 50,
        su.sdepth: 70,
        su.gelev: -40,
        su.scalel: -10,
    }
    with READER.read(write(path, np.eye(2, 8), headers, binary={su.mfeet: 2, su.hdt: 40000})) as recording:
        geometry = recording[0].geometry
    assert geometry.sampling_frequency == 25
    np.testing.assert_allclose(
        geometry.elements.position / 0.3048, [(30, 0, 4), (40, 0, 4), (10, 0, 2), (20, 0, 2)]
    )


def test_a_ring_in_plan_view_stands_up(path):
    x, y = np.array([5, 0, -5, 0]), np.array([0, 5, 0, -5])
    write(path, np.eye(4, 8), {su.sx: x, su.sy: y, su.gx: -x, su.gy: -y})
    with READER.read(path, depth_from="y", facing="center") as recording:
        elements = recording[0].geometry.elements
    np.testing.assert_allclose(elements.position, np.column_stack([-x, 0 * x, -y]))
    np.testing.assert_allclose(elements.direction, -elements.position / 5)


@pytest.mark.parametrize(
    ("headers", "binary", "message"),
    [
        ({su.dt: 40}, {}, "40 and 50 µs"),
        ({}, {su.hdt: 0}, "give none"),
        ({su.counit: 3}, {}, "longitudes"),
        ({su.trid: 2}, {}, "dead or auxiliary"),
        ({su.offset: 900}, {}, "no group coordinates"),
        ({}, {su.hns: 30000}, "cut off"),
        ({}, {su.format: 7}, "sample format, 7"),
        ({}, {su.hns: 0, segyio.BinField.ExtSamples: 2**31 - 1}, "cut off"),
    ],
)
def test_a_faulty_file_is_refused_by_name(path, headers, binary, message):
    with pytest.raises(FileError, match=message):
        insonify.open(write(path, np.eye(3, 8), {su.sx: [1, 2, 3], **headers}, binary=binary))


def test_our_file_is_known_to_be_cut_even_between_traces(path):
    WRITER.write(scenes.recording_of([small()]), path)
    path.write_bytes(path.read_bytes()[: -(240 + 16)])
    with pytest.raises(FileError, match="has 8 traces, and was written with 9"):
        READER.read(path)


def test_damaged_bytes_give_a_file_error_or_a_frame(path):
    WRITER.write(scenes.recording_of([small()]), path)
    whole, random, refused = np.frombuffer(path.read_bytes(), np.uint8), np.random.default_rng(1), 0
    for trial in range(96):
        content = whole.copy()
        content[4] ^= trial % 2  # which makes it another program's file
        region = [(560, 1900), (3200, 3280), (3500, 3510), (3600, len(whole))][trial // 2 % 4]
        content[random.integers(*region, 4)] = random.integers(0, 256, 4)
        path.write_bytes(content.tobytes())
        try:
            with READER.read(path) as recording:
                assert all(np.isfinite(frame.samples).all() for frame in recording)
        except FileError:
            refused += 1
    assert 0 < refused < 96


@pytest.mark.parametrize("name", scenes.SCENES)
def test_a_round_trip_leaves_the_image_unchanged_or_is_refused(path, name):
    before = scenes.SCENES[name]
    if name not in HELD:
        with pytest.raises(InputError, match=r"(IQ|fire together).* Write \.uff or \.mfmc"):
            WRITER.write(before, path)
        return
    losses = WRITER.write(before, path)
    assert "multiplied by 100000," in losses[0]
    assert any("Positions are rounded" in loss for loss in losses) == (name == "ring")
    with READER.read(path) as after:
        assert after.run.simulated and not after.notes
        np.testing.assert_array_equal(after[0].volts(), before[0].volts())
        scenes.assert_same_image(before, [frame.with_signal(frame.volts()) for frame in after], 1e-4)


def test_segyio_finds_each_echo_where_the_headers_say(path):
    WRITER.write(scenes.SCENES["full_matrix_late"], path)
    with segyio.open(str(path), ignore_geometry=True) as file:
        assert "TIME SCALE = 100000 " in bytes(file.text[0]).decode()
        assert set(file.attributes(su.scalco)[:]) == {1}
        ends = [file.attributes(field)[:] for field in (su.sx, su.gx)]
        way = sum(np.hypot(x - 1e5 * scenes.TARGET[0], 1e5 * scenes.TARGET[1]) for x in ends)
        power = file.trace.raw[:].astype(float) ** 2
        np.testing.assert_allclose(
            power @ file.samples / power.sum(axis=1), 1e3 * way / echoes.SPEED, atol=0.2
        )


@pytest.mark.parametrize(
    ("rate", "start", "count", "said"),
    [
        (31.25e6, 0, 8, "multiplied by 1000000,"),
        (20.832e6, 1.234567e-6, 8, "delay is rounded"),
        (10e9, -3e-9, 8, "multiplied by 100000000,"),
        (100e6, 0.9e-3, 8, "multiplied by 10000,"),
        (500, 4e-3, 40000, "as unsigned"),
        (1e6, 0, 70000, "revision 2"),
    ],
)
def test_the_time_axis_survives_sixteen_bit_fields(path, rate, start, count, said):
    frame = small(1, sampling_frequency=rate, start_time=start, sample_count=count)
    assert said in " ".join(WRITER.write(scenes.recording_of([frame]), path))
    with READER.read(path) as after:
        np.testing.assert_allclose(after[0].times, frame.times, rtol=1e-13, atol=1e-20)
        np.testing.assert_array_equal(after[0].samples, frame.samples)


@pytest.mark.parametrize("count", [1, 60, 96])
def test_one_shot_of_any_size_keeps_its_elements(path, count):
    elements = Elements.linear(count, 0.3e-3)
    geometry = echoes.any_firings(elements, [Transmit([count // 2], echoes.PULSE, 1e-6)], sample_count=8)
    WRITER.write(scenes.recording_of([Frame(np.ones((count, 8), np.float32), geometry)]), path)
    with READER.read(path) as after:
        np.testing.assert_allclose(after[0].geometry.elements.position, elements.position, atol=1e-15)
        assert after[0].geometry.transmits == geometry.transmits


def test_a_turning_transducer_and_an_unfinished_sweep_are_kept(path):
    frame = small(1)
    frame = replace(frame, geometry=replace(frame.geometry, elements=Elements([[0, 0, 0.02]])))
    poses = tuple(Pose(azimuth=azimuth) for azimuth in (0, 2, 4))
    frames = [replace(frame, pose=poses[n % 3], scale=n + 1) for n in range(5)]
    before = scenes.recording_of(frames, Run(frame.geometry, path=poses))
    WRITER.write(before, path)
    with READER.read(path) as after:
        for one, other in zip(before, after, strict=True):
            np.testing.assert_array_equal(other.volts(), one.volts())
            for name in ("position", "direction"):
                found, expected = (getattr(f.geometry.elements, name) for f in (other, one))
                np.testing.assert_allclose(found, expected, atol=2e-9)


def test_one_frame_costs_about_one_frame_of_memory(path, peak_memory):
    frame = small(6, sample_count=16000)
    WRITER.write(scenes.recording_of([frame] * 12), path)

    def read():
        with READER.read(path) as opened:
            opened[7]

    read()
    assert peak_memory(read) < 1.5 * frame.samples.nbytes
