"""A folder with a file for each position, as a user opens it."""

import json

import numpy as np
import pytest
from scipy.io import loadmat

import insonify
import scope_files
from commands import refusal, succeeds
from echoes import peak
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats.reader import Reader
from insonify_daq.formats.scopes.folder import open_folder
from insonify_daq.model import Elements, Firing, Frame, Geometry, Pulse, Recording, Run, Transmit

GRID = ("--x=2mm:6mm:0.05mm", "--z=8mm:12mm:0.025mm", "--speed", "1500m/s")


def save(folder, names, **settings):
    """Each trace holds its place in `names`."""
    for number, name in enumerate(names.split()):
        (folder / name).write_bytes(scope_files.trc(np.full(30, number, np.int16), **settings))
    return folder


def opened(folder, **options):
    with insonify.open(folder, step=1e-3, **options) as recording:
        frame = recording[0]
        x = frame.geometry.elements.position[:, 0] * 1e3
        return list(frame.samples[:, 0]), list(x.round(6)), " ".join(recording.notes)


def save_echoes(folder, offset=0.0, delay=0.0):
    """Three makes of file, with trigger jitter and differing scales."""
    for number, jitter in enumerate(np.random.default_rng(1).random(33)):
        start = 10e-6 + jitter * 2e-8
        codes = scope_files.echo(number * 0.25e-3, start + 2e-8 * np.arange(400), offset, delay)
        content = (
            scope_files.trc(codes // 2, (start,), 2e-8, gain=4e-3, offset=-0.5, channel=3),
            scope_files.isf(codes + np.int16(10), start, 2e-8),
            scope_files.wfm(codes, (jitter,), 10e-6, 2e-8),
        )[number % 3]
        (folder / f"pos{number}.{('trc', 'isf', 'wfm')[number % 3]}").write_bytes(content)
    return folder


def test_jitter_and_scales_leave_the_echoes_where_they_were(tmp_path):
    frame = insonify.open(save_echoes(tmp_path), step="0.25mm")[0]
    truth = [scope_files.echo(number * 0.25e-3, frame.times) * 2e-3 + 0.5 for number in range(33)]
    np.testing.assert_allclose(frame.volts(), truth, atol=0.02)
    assert frame.geometry.transmits[0].pulse.center_frequency == pytest.approx(5e6, rel=0.02)


@pytest.mark.parametrize(("offset", "delay"), [(0, 0), (5e-3, 1e-6)])
def test_a_point_is_imaged_in_its_place(tmp_path, offset, delay):
    reading = ("--step", "0.25mm", "--read", f"offset={offset}m", "--read", f"delay={delay}s")
    succeeds("reconstruct", save_echoes(tmp_path, offset, delay), *reading, *GRID, "--out", tmp_path / "b.h5")
    assert peak(insonify.open_image(tmp_path / "b.h5")) == pytest.approx((4e-3, 10e-3), abs=2e-5)


def test_a_folder_without_a_step_and_a_lone_trace_lead_to_the_step(tmp_path):
    save(tmp_path, "a1.trc a2.trc")
    assert "--step 1mm" in refusal("reconstruct", tmp_path)
    assert "--step 1mm" in succeeds("info", tmp_path / "a1.trc").out
    facts = json.loads(succeeds("info", tmp_path, "--step", "1mm", "--json").out)
    assert facts["traces"] == 2
    assert not any("--step" in note for note in facts["notes"])


@pytest.mark.parametrize(
    "names",
    [
        "s8.trc s9.trc s10.trc S11.TRC",
        "scan-9.trc scan-10.trc scan-11.trc",
        "C1--Trace--00009.trc C1--Trace--00010.trc",
        "x-1.0.trc x-0.5.trc x0.trc x+0.5.trc",
        "x-1.trc x+0.trc x+1.trc",
        "x_-3.trc x_-2.trc x_-1.trc",
        "scan--2.trc scan--1.trc scan-0.trc scan-1.trc",
        "1,25.trc 1,5.trc 1,75.trc 2.trc",
        "x0p33.trc x0p67.trc x1p00.trc",
        "run7_002_235959.trc run7_003_000004.trc run7_004_000031.trc",
        "c1.trc c2.trc c3.trc",
        "scan.9 scan.10",
    ],
)
def test_files_go_by_the_numbers_in_their_names(tmp_path, names):
    order, x, notes = opened(save(tmp_path, names))
    assert order == x == list(range(len(names.split())))
    assert ", ".join(names.split()) in notes


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("s1.trc s2.trc s4.trc", "jumps from s2.trc to s4.trc"),
        ("s1.trc s01.trc s2.trc", "s01.trc and s1.trc have one number"),
        ("s1.trc s2.trc water1.trc", "s1.trc and water1.trc differ in more than their numbers"),
        ("x0y0.trc x0y1.trc x1y0.trc x1y1.trc", "several lines"),
        ("s.trc s(2).trc s(3).trc", r"s\.trc has no number"),
        ("s1.trc", "only one trace"),
        ("", "no numbered files"),
    ],
)
def test_names_that_could_misplace_a_trace_are_refused(tmp_path, names, message):
    with pytest.raises(FileError, match=message):
        opened(save(tmp_path, names))


def test_a_gap_is_kept_or_closed_as_the_user_says(tmp_path):
    save(tmp_path, "s1.trc s2.trc s5.trc water1.trc")
    assert opened(tmp_path, gaps="keep", files="s*")[1] == [0, 1, 4]
    assert opened(tmp_path, gaps="close", files="s*")[1] == [0, 1, 2]


def test_names_in_millimetres_are_checked_against_the_step(tmp_path):
    assert "names are 2 mm apart, but the step is 1 mm" in opened(save(tmp_path, "0mm.trc 2mm.trc"))[2]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("C1Trace00001.trc C1Trace00002.trc", "C2Trace00001.trc C2Trace00002.trc"),
        ("C100001.trc C100002.trc", "C200001.trc C200002.trc"),
        ("tek0.trc tek2.trc", "tek1.trc tek3.trc"),
    ],
)
def test_mixed_channels_need_a_choice(tmp_path, first, second):
    save(save(tmp_path, first), second, channel=2)
    with pytest.raises(InputError, match=r"mixes channels.*--read channel=1"):
        opened(tmp_path)
    with pytest.raises(InputError, match="no channel 3"):
        opened(tmp_path, channel=3)
    assert f"numbers: {', '.join(second.split())}." in opened(tmp_path, channel="C2")[2]


def test_notes_pictures_and_hidden_files_are_skipped_and_named(tmp_path):
    save(tmp_path, "s1.trc s2.trc ._s1.trc reference.trc")
    for name in ("Thumbs.db", "day 2.txt", "s1.png"):
        (tmp_path / name).write_text("Gel was warm.")
    (tmp_path / "old1").mkdir()
    order, _, notes = opened(tmp_path)
    assert order == [0, 1]
    assert all(name in notes for name in ("._s1.trc", "reference.trc", "Thumbs.db", "day 2.txt", "s1.png"))


@pytest.mark.parametrize("length", [0, 5, 100, -2])
def test_a_cut_off_last_file_is_an_error(tmp_path, length):
    last = save(tmp_path, "s1.dat s2.dat s3.dat") / "s3.dat"
    last.write_bytes(last.read_bytes()[:length])
    with pytest.raises(FileError, match=r"s3\.dat"):
        opened(tmp_path)


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        (29, {}, "s1.trc has 30 samples.*s3.trc has 29"),
        (30, {"interval": 2e-8}, "s1.trc has .* 100 MHz.*s3.trc has .* 50 MHz"),
        (30, {"starts": (2e-8,)}, "s1.trc has .* from 0 µs.*s3.trc has .* from 0.02 µs"),
        ((2, 30), {"starts": (0, 0)}, "s3.trc holds 2 traces"),
    ],
)
def test_time_axes_that_disagree_name_both_files(tmp_path, shape, settings, message):
    (save(tmp_path, "s1.trc s2.trc") / "s3.trc").write_bytes(
        scope_files.trc(np.ones(shape, "i2"), **settings)
    )
    with pytest.raises(FileError, match=message):
        opened(tmp_path)


def test_a_plugin_reader_keeps_what_it_knows_of_its_traces(tmp_path):
    firing = Firing(Transmit([0], Pulse(2e6, 0.5, 1e-6)), [0])
    geometry = Geometry.from_firings(
        Elements.linear(1, 6e-3), [firing], sampling_frequency=1e7, sample_count=2, sound_speeds=(5900,)
    )

    def open_file(path, _):
        frame = Frame(np.full((1, 2), int(path.stem)), geometry)
        return Recording(path, "own", Run(geometry, simulated=True), [frame], notes=["It is warm."])

    reader = Reader("own", "", lambda _: True, open_file)
    recording = open_folder(save(tmp_path, "9.own 10.own"), {"step": "1mm"}, lambda _: reader, typed=True)
    frame = recording[0]
    assert list(frame.samples[:, 0]) == [9, 10]
    assert frame.geometry.transmits[1].pulse == firing.transmit.pulse
    assert (frame.geometry.sound_speeds, frame.geometry.elements.size[1, 0]) == ((5900,), 6e-3)
    assert recording.run.simulated
    assert recording.notes[-1] == "Each file: It is warm."


def test_tables_take_their_own_options_and_a_channel(tmp_path):
    for number in (9, 10):
        rows = "".join(f"{row / 50},0,{number}\n" for row in range(40))
        (tmp_path / f"scope_{number}.csv").write_text(f"Time,CH1,CH2\n{rows}")
    (tmp_path / "log.csv").write_text("Time,Temperature\n" + "".join(f"{row},20\n" for row in range(40)))
    order, _, notes = opened(tmp_path, channel=2, time_unit="us")
    assert order == [9, 10]
    assert "log.csv" in notes
    (tmp_path / "scope_11.csv").write_text("Time,CH1,CH2\n" + rows[: rows.index("0.6,")])
    with pytest.raises(FileError, match=r"scope_11\.csv"):
        opened(tmp_path, time_unit="us")


def test_a_measured_b_scan_saved_as_a_file_for_each_position_shows_its_pins(tmp_path, data):
    stored = loadmat(data / "synaptus/LineScan2D_PinsPlexiAluSDH.mat", squeeze_me=True)
    times = 1e6 * (stored["tDelay"] + np.arange(500) / stored["fs"])
    for position in range(15, 65):
        rows = "".join(
            f"{t:.3f};{v:.5f}\r\n" for t, v in zip(times, stored["ptx"][:, position], strict=False)
        )
        text = "Zeit (µs);Signal (V)\r\n" + rows.replace(".", ",")
        (tmp_path / f"pos{position - 14}.csv").write_bytes(text.encode("cp1252"))
    with insonify.open(tmp_path, step="1 mm", first_position="15 mm", width="6 mm") as scan:
        frame = scan[0]
    assert (frame.geometry.elements.size == 6e-3).all()
    grid = insonify.Grid(np.arange(20e-3, 60e-3, 0.25e-3), np.arange(46e-3, 60e-3, 0.1e-3))
    image = insonify.prepare("das", frame, grid=grid, medium=1480)(frame)
    for pin in [(29.80e-3, 50.85e-3), (48.80e-3, 55.44e-3)]:
        assert peak(image, pin, 4e-3) == pytest.approx(pin, abs=0.3e-3)
