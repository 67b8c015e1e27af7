"""MFMC files written by the format's own rules, and round trips through our writer."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import echoes
import insonify
import scenes
from insonify import Elements, Firing, Frame, Geometry, Pose, Transmit
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats.mfmc import READER, WRITER
from insonify_daq.model import Run

STEP, START, COUNT, SPEED = 5e-8, 2e-6, 400, 1540.0
TARGET = np.array([scenes.TARGET[0], 0, scenes.TARGET[1]])


def group(parent, name, kind, **datasets):
    made = parent.create_group(name)
    made.attrs["TYPE"] = np.bytes_(kind)
    made.update(datasets)
    return made


def line(count):
    return np.outer(np.arange(count) - (count - 1) / 2, (0.3e-3, 0, 0))


def write(
    path, data, probes, sending, listening, *, origin=None, x=(1, 0, 0), y=(0, 1, 0), index=None, at=""
):
    """A law is (probe, element or elements from 1, optional delays). It bends what the published example bends."""
    with h5py.File(path, "a") as file:
        root = file.require_group(at or "/")
        root.attrs.update(TYPE=np.bytes_("MFMC"), VERSION=np.bytes_("2.0.0"))
        made = []
        for number, centres in enumerate(probes):
            edges = [np.tile(edge, (len(centres), 1)) for edge in ((0, 2e-3, 0), (0.1e-3, 0, 0))]
            fields = {"ELEMENT_POSITION": centres, "ELEMENT_MAJOR": edges[0], "ELEMENT_MINOR": edges[1]}
            made.append(
                group(root, f"PROBE<{number + 1}>", "PROBE", ELEMENT_SHAPE=np.ones(len(centres)), **fields)
            )
            made[-1].attrs["CENTRE_FREQUENCY"] = [5e6]
        laws = {}
        for law in {*sending, *listening}:
            references = np.array([made[law[0]].ref] * np.size(law[1]), h5py.ref_dtype)
            fields = dict(zip(("PROBE", "ELEMENT", "DELAY"), (references, *law[1:]), strict=False))
            laws[law] = group(root, f"LAW<{len(laws) + 1}>", "LAW", **fields).ref
        origin = np.zeros((1, len(probes), 3)) if origin is None else np.reshape(origin, (-1, len(probes), 3))
        sequence = group(
            root,
            "SEQUENCE<1>",
            "SEQUENCE",
            MFMC_DATA=data,
            TRANSMIT_LAW=np.array([laws[law] for law in sending], h5py.ref_dtype),
            RECEIVE_LAW=np.array([laws[law] for law in listening], h5py.ref_dtype),
            PROBE_LIST=np.array([probe.ref for probe in made], h5py.ref_dtype),
            PROBE_PLACEMENT_INDEX=np.ones(data.shape[:2])
            if index is None
            else np.reshape(index, data.shape[:2]),
            PROBE_POSITION=origin,
            PROBE_X_DIRECTION=np.broadcast_to(x, origin.shape),
            PROBE_Y_DIRECTION=np.broadcast_to(y, origin.shape),
        )
        sequence.attrs.update(TIME_STEP=[STEP], START_TIME=[START], SPECIMEN_VELOCITY=[800.0, SPEED])
    return path


def distance(points):
    return np.linalg.norm(points - TARGET, axis=-1)


def heard(times):
    return echoes.gaussian_burst(START + STEP * np.arange(COUNT) - np.array(times)[..., None], echoes.PULSE)


def matrix_file(path, count=12, half=False, **more):
    pairs = [(s, r) for s in range(count) for r in range(s * half, count)]
    pairs = np.random.default_rng(0).permutation(pairs)
    data = np.round(100 * heard(distance(line(count))[pairs].sum(axis=1) / SPEED).real).astype(np.int8)
    sending, listening = ([(0, int(e) + 1) for e in column] for column in pairs.T)
    return write(path, data[None], [line(count)], sending, listening, **more)


def scan_file(path, origin, repeats=1, **more):
    data = np.tile(heard(2 * distance(origin) / SPEED).real[:, None], (repeats, 1, 1))
    index = np.tile(np.arange(len(origin)) + 1, repeats)
    return write(path, data, [line(1)], [(0, 1)], [(0, 1)], origin=origin, index=index, **more)


def assert_on_target(frame):
    np.testing.assert_allclose(
        echoes.peak(scenes.image_of(frame.with_signal(frame.volts()))), scenes.TARGET, atol=30e-6
    )


def put(parent, name, value):
    del parent[name]
    parent[name] = value


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@pytest.mark.parametrize("half", [False, True])
def test_a_shuffled_matrix_deep_in_a_file_images_its_target(path, half):
    with insonify.open(matrix_file(path, half=half, at="site/weld")) as recording:
        assert (recording.format, recording.run.simulated) == ("mfmc", False)
        frame = recording[0]
        assert "taken to face +z" in recording.notes[0]
    assert frame.samples.dtype == np.int8
    np.testing.assert_allclose(frame.geometry.elements.size[0], (0.2e-3, 4e-3))
    assert_on_target(frame)
    with pytest.raises(FileError, match="has been closed"):
        recording[0]


@pytest.mark.parametrize("count", [1, 60, 96])
def test_a_delayed_law_of_any_size_keeps_the_files_clock(path, count):
    delays = 1e-6 + line(count)[:, 0] * np.sin(0.05) / SPEED
    data = heard(1e-6 + (TARGET @ (np.sin(0.05), 0, np.cos(0.05)) + distance(line(count))) / SPEED).real
    law = (0, tuple(range(1, count + 1)), tuple(delays))
    with READER.read(
        write(path, data[None], [line(count)], [law] * count, [(0, e) for e in law[1]])
    ) as recording:
        frame = recording[0]
    np.testing.assert_array_equal(frame.geometry.transmits[0].delays, delays)
    assert frame.geometry.start_time == START
    if count > 1:
        assert_on_target(frame)


def test_two_probes_are_placed_by_their_own_axes(path):
    # The second faces the first from below. Lengths of axes are ignored, and x wins over y.
    origin, x, y = [(0, 0, 0), (1e-3, 0, 18e-3)], [(2, 0, 0), (-3, 0, 0)], [(0.5, 1, 0), (0, 1, 0)]
    laws = [(0, 1), (0, 2)], [(1, 1), (1, 3)]
    with READER.read(
        write(path, np.ones((1, 2, 9)), [line(2), line(3)], *laws, origin=origin, x=x, y=y)
    ) as recording:
        geometry = recording[0].geometry
    receivers = geometry.elements.position[geometry.trace_receiver]
    np.testing.assert_allclose(receivers, [(1.3e-3, 0, 18e-3), (0.7e-3, 0, 18e-3)])
    np.testing.assert_allclose(geometry.elements.direction[:, 2], [1, 1, -1, -1, -1])


def test_one_placement_a_frame_is_a_b_scan_for_each_sweep(path):
    with READER.read(scan_file(path, line(21), repeats=2)) as recording:
        assert (len(recording), len(recording.acquired)) == (2, 42)
        assert_on_target(recording[1])
    with READER.read(path, gather=False) as recording:
        assert len(recording) == 42
        assert recording[0].pose.x == pytest.approx(-3e-3)
    with READER.read(path, step=1e-3) as recording:
        np.testing.assert_allclose(np.diff(recording[0].geometry.elements.position[:, 0]), np.full(41, 1e-3))


def test_a_transducer_that_circles_the_sample_is_one_frame(path):
    angle = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    facing = np.column_stack([np.sin(angle), 0 * angle, np.cos(angle)])
    origin = (0, 0, 9e-3) - 8e-3 * facing
    with READER.read(scan_file(path, origin, x=np.cross((0, 1, 0), facing)[:, None])) as recording:
        (frame,) = recording
    np.testing.assert_allclose(frame.geometry.elements.direction, facing, atol=1e-12)
    np.testing.assert_allclose(frame.geometry.elements.position, origin, atol=1e-12)
    assert_on_target(frame)


def test_a_probe_may_move_within_a_frame(path):
    data, laws = heard(2 * distance(line(21)) / SPEED).real[None], [(0, 1)] * 21
    write(path, data, [line(1)], laws, laws, origin=line(21)[::-1], index=np.arange(21, 0, -1))
    with READER.read(path) as recording:
        assert_on_target(recording[0])


def test_a_tilted_wedge_becomes_two_level_layers(path):
    with h5py.File(matrix_file(path, 2), "a") as file:
        normal = np.array([np.sin(0.3), 0, np.cos(0.3)])
        file["PROBE<1>"].attrs.update(WEDGE_SURFACE_POINT=[0, 0, 5e-3], WEDGE_SURFACE_NORMAL=-normal)
        file["SEQUENCE<1>"].attrs["WEDGE_VELOCITY"] = [1100.0, 2330.0]
    with READER.read(path) as recording:
        geometry = recording[0].geometry
    assert geometry.sound_speeds == (2330, SPEED)
    heights = geometry.interfaces[0] - geometry.elements.position[:, 2]
    np.testing.assert_allclose(heights, ((0, 0, 5e-3) - line(2)) @ normal)


def test_a_scan_through_water_keeps_its_water_path_gathered_or_not(path):
    with h5py.File(scan_file(path, line(3) + np.array([0, 0, -2e-3])), "a") as file:
        file["PROBE<1>"].attrs.update(WEDGE_SURFACE_POINT=[0, 0, 5e-3], WEDGE_SURFACE_NORMAL=[0, 0, 1])
        file["SEQUENCE<1>"].attrs["WEDGE_VELOCITY"] = [0, 1480.0]
    for gather in (True, False):
        with READER.read(path, gather=gather) as recording:
            geometry = recording[0].geometry
        assert geometry.interfaces[0] - geometry.elements.position[0, 2] == pytest.approx(5e-3)


def test_an_option_picks_among_sequences(path):
    matrix_file(matrix_file(path, 2, at="a"), 3, at="b")
    for choice, traces in ((None, 4), (2, 9), ("2", 9), ("b/SEQUENCE<1>", 9)):
        with READER.read(path, sequence=choice) as recording:
            assert recording[0].geometry.trace_count == traces
            assert ("--read sequence=2" in recording.notes[0]) == (choice is None)
    with pytest.raises(FileError, match=r"no sequence 3\. Choose from: 1 \(a/"):
        READER.read(path, sequence=3)


def test_dead_elements_are_silenced(path):
    with h5py.File(matrix_file(path, 3), "a") as file:
        file["PROBE<1>/DEAD_ELEMENT"] = [0, 1, 0]
    with READER.read(path) as recording:
        frame = recording[0]
    dead = (frame.geometry.trace_receiver == 1) | (frame.geometry.trace_transmit == 1)
    np.testing.assert_array_equal(frame.samples.any(axis=1), ~dead)


@pytest.mark.parametrize("mixed", [0, 4.7e6])
def test_complex_samples_are_analytic_or_need_their_demodulation_frequency(path, mixed):
    data = heard(2 * distance(line(21)) / SPEED) * np.exp(
        -2j * np.pi * mixed * (START + STEP * np.arange(COUNT))
    )
    with h5py.File(scan_file(path, line(21)), "a") as file:
        put(file["SEQUENCE<1>"], "MFMC_DATA", data.real[:, None])
        file["SEQUENCE<1>/MFMC_DATA_IM"] = data.imag[:, None]
    if mixed:
        with pytest.raises(FileError, match="--read demodulation_frequency"):
            READER.read(path)
    with READER.read(path, demodulation_frequency=mixed or None) as recording:
        assert_on_target(recording[0])


def huge(name, shape, dtype):
    def spoil(sequence):
        del sequence[name]
        sequence.create_dataset(name, shape, dtype, chunks=(1,) * (len(shape) - 1) + (2,))[
            (0,) * len(shape)
        ] = 1

    return spoil


def received(name, value):
    def spoil(sequence):
        law = sequence.file[sequence["RECEIVE_LAW"][0]]
        law.pop(name, None)
        law[name] = value

    return spoil


def virtual(sequence):
    layout = h5py.VirtualLayout((1, 4, COUNT), "i1")
    layout[:] = h5py.VirtualSource(sequence.file.filename + "2", "SEQUENCE<1>/MFMC_DATA", (1, 4, COUNT))
    del sequence["MFMC_DATA"]
    sequence.create_virtual_dataset("MFMC_DATA", layout)


def linked(name):
    return lambda s: put(s, name, h5py.ExternalLink(s.file.filename + "2", f"SEQUENCE<1>/{name}"))


def soft_then_external(sequence):
    sequence.file["other"] = h5py.ExternalLink(sequence.file.filename + "2", "/")
    put(sequence, "MFMC_DATA", h5py.SoftLink("/other/SEQUENCE<1>/MFMC_DATA"))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: s.pop("PROBE_POSITION"), "has no PROBE_POSITION"),
        (lambda s: s.attrs.update(TIME_STEP=[0.0]), "TIME_STEP must be positive"),
        (lambda s: s.file.attrs.update(VERSION="1.0"), "version '1.0'"),
        (lambda s: put(s, "PROBE_PLACEMENT_INDEX", np.zeros((1, 4))), "placement 0, but .* from 1"),
        (lambda s: put(s, "PROBE_Y_DIRECTION", [[[2, 0, 0]]]), "nor parallel"),
        (lambda s: put(s, "TRANSMIT_LAW", s["TRANSMIT_LAW"][:3]), "a list of 4"),
        (lambda s: put(s, "TRANSMIT_LAW", np.arange(4)), "references to objects in the same file"),
        (lambda s: s["TRANSMIT_LAW"].__setitem__(1, h5py.Reference()), "Entry 2 .* no group"),
        (lambda s: put(s, "MFMC_DATA", np.full((1, 4, 9), np.nan)), "NaN"),
        (received("ELEMENT", 3), "element 3, but .* 1 to 2"),
        (received("ELEMENT", [1, 2]), "already beamformed"),
        (received("DELAY", 1e-6), "without receive delays"),
        (huge("MFMC_DATA", (1, 10**6, 10**6), "i2"), "the limit is 1 GiB"),
        (huge("MFMC_DATA", (10**9, 4, 8), "i2"), "claims 1000000000 frames"),
        (huge("MFMC_DATA", (1, 4, 8), "i2"), "never written"),
        (huge("PROBE_POSITION", (10**10, 1, 3), "f8"), "claims 30000000000 values"),
        (linked("MFMC_DATA"), "not followed"),
        (linked("TRANSMIT_LAW"), "not followed"),
        (soft_then_external, "not followed"),
        (virtual, "not followed"),
    ],
)
def test_a_faulty_file_is_refused_by_name(path, spoil, message):
    matrix_file(path.with_name("file2"), 2)
    with h5py.File(matrix_file(path, 2), "a") as file:
        spoil(file["SEQUENCE<1>"])
    with pytest.raises(FileError, match=message):
        READER.read(path)


def test_a_cut_off_file_is_refused(path):
    path.write_bytes(matrix_file(path, 2).read_bytes()[:-100])
    with pytest.raises(FileError, match="cut off"):
        insonify.open(path)


@pytest.mark.parametrize("name", scenes.SCENES)
def test_a_round_trip_leaves_the_image_unchanged(path, name):
    before = scenes.SCENES[name]
    losses = WRITER.write(before, path)
    assert len(losses) == (name.endswith("iq") or name == "integers")
    with READER.read(path) as after:
        assert after.run.simulated and after.run.path == before.run.path and not after.notes
        for one, other in zip(before.acquired, after.acquired, strict=True):
            assert replace(other, geometry=one.geometry) == one
        scenes.assert_same_image(before, after, 1e-4)


@pytest.mark.parametrize("name", ["late_start", "full_matrix_late", "ring", "fixed_offset", "layers"])
def test_the_standard_fields_alone_put_the_target_in_its_place(path, name):
    WRITER.write(scenes.SCENES[name], path)
    with h5py.File(path, "a") as file:
        for owner in (file["SEQUENCE_1"], *file["SEQUENCE_1"].values()):
            for holder in (owner.attrs, owner) if isinstance(owner, h5py.Group) else ():
                for key in [key for key in holder if key.startswith("INSONIFY")]:
                    del holder[key]
    with READER.read(path) as recording:
        assert not recording.run.simulated
        assert_on_target(recording[0])


def test_a_raster_that_came_as_one_frame_is_written_as_one_placement_a_frame(path):
    raster = scenes.SCENES["raster"][0]
    before = scenes.recording_of([raster, raster.with_signal(-raster.volts())])
    WRITER.write(before, path)
    with h5py.File(path) as file:
        assert file["SEQUENCE_1/MFMC_DATA"].shape == (54, 1, 400)
    with READER.read(path) as after:
        assert list(after) == list(before)


def test_a_turning_tool_keeps_its_stations(path):
    geometry = echoes.matrix(Elements([[0, 0, 0.03], [0.01, 0, 0.03]]), sample_count=8)
    poses = tuple(Pose(x=x, azimuth=a) for x in (0, 0.1) for a in (0, 2, 4, 6))
    frames = [Frame(np.full((4, 8), n, np.int16), geometry, pose=pose) for n, pose in enumerate(poses)]
    before = scenes.recording_of(frames, Run(geometry, path=poses))
    WRITER.write(before, path)
    with h5py.File(path) as file:
        axes = [file[f"SEQUENCE_1/PROBE_{axis}_DIRECTION"][1, 0] for axis in "XY"]
    np.testing.assert_allclose(np.cross(*axes), (0, np.sin(2), np.cos(2)))
    with READER.read(path) as after:
        assert [frame.pose.x for frame in after] == [0, 0.1]
        np.testing.assert_array_equal(after[1].samples, before[1].samples)
        np.testing.assert_allclose(
            after[1].geometry.elements.position, before[1].geometry.elements.position, atol=1e-12
        )


def test_frames_of_different_gain_are_written_as_their_signal(path):
    first = scenes.SCENES["integers"][0]
    before = scenes.recording_of([first, replace(first, scale=2e-3)])
    assert not WRITER.write(before, path)
    with READER.read(path) as after:
        np.testing.assert_array_equal(after[1].volts(), before[1].volts())


def test_passive_listening_is_refused(path):
    firing = Firing(Transmit([], echoes.PULSE), [0])
    geometry = Geometry.from_firings(
        Elements.linear(1, 1e-3), [firing], sampling_frequency=2e7, sample_count=8
    )
    with pytest.raises(InputError, match="passive"):
        WRITER.write(scenes.recording_of([Frame(np.zeros((1, 8)), geometry)]), path)


def test_one_frame_costs_about_one_frame_of_memory(path, peak_memory):
    frame = Frame(np.ones((64, 4096), np.float32), echoes.matrix(Elements.linear(8, 1e-3), sample_count=4096))
    recording = scenes.recording_of([frame] * 12)
    assert peak_memory(lambda: WRITER.write(recording, path)) < 2 * frame.samples.nbytes

    def read():
        with READER.read(path) as opened:
            opened[7]

    read()
    assert peak_memory(read) < 2 * frame.samples.nbytes
