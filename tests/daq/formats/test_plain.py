"""Recordings as .h5, .mat and .npz."""

import re
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import insonify
from commands import refusal, succeeds
from insonify.conformance.readers import check_reader
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats.plain import READER
from insonify_daq.model import (
    Elements,
    Event,
    Firing,
    Frame,
    Geometry,
    LazyFrames,
    Outcome,
    Pose,
    Recording,
    Run,
    Transmit,
)
from insonify_reconstruct.methods.progress import listening
from runs import plain_frame, plain_run, rich_frame, rich_run
from scenes import SCENES, assert_same_image

ROOT = Path(__file__).parents[3]
ARRAYS = (".mat", ".npz")
SUFFIXES = (".h5", *ARRAYS)


def rich():
    run = rich_run()
    frames = [rich_frame(run, index) for index in (0, 1, 3)]
    events = [Event(1.7e9, "Paused at 5 µs")]
    return Recording(
        Path("rich"), "test", run, frames, outcome=Outcome("stopped", 4, "Enough"), events=events
    )


def lazy(run, count, frame=plain_frame):
    return Recording(Path("lazy"), "test", run, LazyFrames(count, lambda index: frame(run, index)))


def saved(recording, path, **options):
    assert insonify.save_recording(recording, path, **options) == ()
    return path


def assert_same(found, expected):
    assert (found.run, found.events, found.outcome) == (expected.run, expected.events, expected.outcome)
    assert list(found.acquired) == list(expected.acquired)
    assert found.acquired[0].samples.dtype == expected.acquired[0].samples.dtype


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_field_survives_and_the_name_does_not_matter(suffix, tmp_path):
    with insonify.open(saved(rich(), tmp_path / f"scan{suffix}").rename(tmp_path / "renamed")) as copy:
        assert_same(copy, rich())


@pytest.mark.parametrize("suffix", ARRAYS)
def test_files_of_version_1_still_open(suffix):
    with insonify.open(ROOT / "tests" / "fixtures" / f"version1{suffix}") as recording:
        assert_same(recording, rich())


@pytest.mark.parametrize("name", SCENES)
def test_a_scene_comes_through_all_three_bit_for_bit(name, tmp_path):
    path = saved(SCENES[name], tmp_path / "scan.mat")
    for suffix in ".npz", ".h5":
        with insonify.open(path) as copy:
            path = saved(copy, path.with_suffix(suffix))
    with insonify.open(path) as copy:
        assert (copy.run, list(copy.acquired)) == (SCENES[name].run, list(SCENES[name].acquired))
        if name in ("late_start_iq", "b_scan"):
            assert_same_image(SCENES[name], copy, tolerance=0)


@pytest.mark.parametrize("count", [1, 60, 96])
def test_scipy_and_numpy_read_odd_sizes_of_iq(count, tmp_path):
    firing = Firing(Transmit([0], insonify.Pulse(5e6)), range(count))
    fields = {"sampling_frequency": 1e7, "sample_count": 7, "demodulation_frequency": 5e6}
    run = Run(Geometry.from_firings(Elements.linear(count, 3e-4), [firing], **fields), setup="gate = '2 µs'")
    samples = np.random.default_rng(0).normal(size=(3, count, 14)).astype(np.float32).view(np.complex64)
    recording = lazy(run, 3, lambda run, index: Frame(samples[index], run.geometry, index=index))
    matlab = loadmat(saved(recording, tmp_path / "scan.mat"))
    assert np.array_equal(matlab["samples"], samples.T)
    assert matlab["geometry"][0, 0]["elements"][0, 0]["position"].shape == (count, 3)
    assert matlab["geometry"][0, 0]["sample_count"].dtype == np.float64
    assert matlab["setup"].tolist() == [run.setup]
    with np.load(saved(recording, tmp_path / "scan.npz")) as arrays:
        assert np.array_equal(arrays["samples"], samples)
    for suffix in ARRAYS:
        with insonify.open(tmp_path / f"scan{suffix}") as copy:
            assert list(copy) == list(recording)


def test_the_numpy_in_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(rich(), "scan.npz")
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/formats/exports.md").read_text("utf-8"), re.S)
    exec(code, names := {})
    assert np.array_equal(names["signal"], rich().acquired[0].volts())
    assert np.array_equal(names["time"], rich_run().geometry.times)
    assert names["receivers"][:, 0].tolist() == [1e-3, -1e-3, 1e-3, -1e-3]


def test_files_saved_again_with_compression_still_open(tmp_path):
    variables = loadmat(saved(rich(), tmp_path / "scan.mat"))
    savemat(tmp_path / "again.mat", {k: v for k, v in variables.items() if k[0] != "_"}, do_compression=True)
    with np.load(saved(rich(), tmp_path / "scan.npz")) as arrays:
        np.savez_compressed(tmp_path / "again.npz", **arrays)
    for suffix in ARRAYS:
        with insonify.open(tmp_path / f"again{suffix}") as copy:
            assert_same(copy, rich())


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("insonify_recording_version", 2, "version 2.*Upgrade"),
        ("samples", np.zeros((3, 5, 4)), "does not suit its geometry"),
        ("samples", np.zeros((2, 4, 5)), "index"),
        ("index", [0, 0, 1], "do not rise"),
        ("geometry/trace_receiver", [0.5, 0, 1, 0], "whole numbers"),
        ("geometry/transmits/pulse", [0, 7, 0], "geometry cannot be read"),
        ("scale", np.array([None] * 3), "never loaded"),
        ("pose/x", None, "lost its pose/x"),
    ],
)
def test_a_newer_or_inconsistent_file_is_refused_by_name(name, value, message, tmp_path):
    with np.load(ROOT / "tests/fixtures/version1.npz") as arrays:
        np.savez(tmp_path / "bad.npz", **{k: v for k, v in {**arrays, name: value}.items() if v is not None})
    with pytest.raises(FileError, match=f"bad.npz.*{message}"):
        insonify.open(tmp_path / "bad.npz")


@pytest.mark.parametrize("suffix", ARRAYS)
def test_a_closed_recording_says_so(suffix):
    with READER.read(ROOT / f"tests/fixtures/version1{suffix}") as recording:
        pass
    with pytest.raises(FileError, match="has been closed"):
        recording.acquired[1]


def test_a_changed_sample_in_an_npz_of_one_frame_fails_its_checksum(tmp_path):
    path = saved(SCENES["three_frames"], tmp_path / "one.npz", frames=range(1))
    content = bytearray(path.read_bytes())
    content[1000] ^= 1
    path.write_bytes(content)
    with pytest.raises(FileError, match="CRC"), READER.read(path) as recording:
        recording[0]


@pytest.mark.parametrize("suffix", ARRAYS)
def test_cut_and_mutated_files_open_or_raise_file_error(suffix, tmp_path):
    whole, random = (ROOT / f"tests/fixtures/version1{suffix}").read_bytes(), np.random.default_rng(1)
    path, refused = tmp_path / "damaged", 0
    for trial, at in enumerate(random.integers(len(whole), size=18)):
        path.write_bytes(whole[:at] + (random.bytes(2) + whole[at + 2 :] if trial % 3 else b""))
        try:
            with READER.read(path) as recording:
                assert len(list(recording.acquired)) == 3
        except FileError:
            refused += 1
    assert refused >= 6


def test_the_reader_conforms():
    assert [check for check in check_reader(READER) if check.passed is False] == []


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_writing_and_reading_cost_a_few_frames_of_memory(suffix, tmp_path):
    saved(rich(), tmp_path / f"imports{suffix}")
    run, size, fractions = plain_run(2**12), 2**20, []
    run = replace(run, geometry=replace(run.geometry, trace_transmit=[0] * 128, trace_receiver=[0] * 128))
    recording = lazy(run, 32, lambda run, n: Frame(np.full((128, 2**12), n, np.int16), run.geometry, index=n))
    tracemalloc.start()
    try:
        with listening(fractions.append):
            path = saved(recording, tmp_path / f"scan{suffix}")
        assert tracemalloc.get_traced_memory()[1] < 16 * size
        tracemalloc.reset_peak()
        with insonify.open(path) as copy:
            assert copy[29].samples[-1, -1] == 29
        assert tracemalloc.get_traced_memory()[1] < 2.5 * size
    finally:
        tracemalloc.stop()
    assert fractions == [number / 32 for number in range(1, 33)]


def test_what_a_file_cannot_hold_is_refused_and_leaves_nothing(tmp_path):
    with pytest.raises(InputError, match=r"2 GiB.*\.h5.*--frame"):
        saved(lazy(plain_run(2**10), 2**20), tmp_path / "large.mat")
    mixed = lazy(plain_run(), 2, lambda run, n: replace(plain_frame(run, n), unit=("V", "count")[n]))
    for suffix in SUFFIXES:
        with pytest.raises(InputError, match=r"Frame 1 .* differs"):
            saved(mixed, tmp_path / f"mixed{suffix}")
    assert list(tmp_path.iterdir()) == []


def test_what_a_reader_assumed_stays_with_the_copy(tmp_path):
    recording = lazy(plain_run(), 1)
    recording.notes = ("The frequency is estimated.",)
    with insonify.open(saved(recording, tmp_path / "scan.h5")) as copy:
        assert [event.message for event in copy.events] == ["On reading lazy: The frequency is estimated."]


def test_convert_takes_a_range_and_never_overwrites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = saved(SCENES["three_frames"], Path("scan.h5")).read_bytes()
    succeeds("convert", "scan.h5", "part.mat", "--frame", "1:2")
    with insonify.open("part.mat") as part:
        assert [replace(frame, index=frame.index + 1) for frame in part] == list(SCENES["three_frames"][1:])
    assert "within 0:2" in refusal("convert", "scan.h5", "other.mat", "--frame", "1:3")
    for source in "scan.h5", "part.mat":
        assert "never overwritten" in refusal("convert", source, "scan.h5")
    assert Path("scan.h5").read_bytes() == before
    with pytest.raises(InputError, match="consecutive"):
        saved(SCENES["three_frames"], "other.mat", frames=range(0, 3, 2))


@pytest.mark.parametrize("survey", [False, True])
def test_a_range_of_a_scan_keeps_whole_sweeps_and_stations(survey, tmp_path):
    turns = [Pose(x=0.1 * station, azimuth=azimuth) for station in range(3) for azimuth in (0, 1, 2)]
    poses = turns if survey else [Pose(x=0.001 * place) for place in range(3)] * 3
    run = replace(rich_run(), path=tuple(poses if survey else poses[:3]), planned_frames=9)
    whole = lazy(run, 8, lambda run, index: replace(plain_frame(run, index), pose=poses[index]))
    with insonify.open(saved(whole, tmp_path / "part.npz", frames=range(1, 3))) as part:
        assert [replace(frame, index=frame.index + 1) for frame in part] == list(whole[1:])
        path = part.run.path
        assert [frame.pose for frame in part.acquired] == [path[n % len(path)] for n in range(5)]
