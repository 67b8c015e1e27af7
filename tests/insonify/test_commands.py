"""The command line and the Python API on files."""

import json
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

import insonify
from commands import refusal, succeeds
from echoes import around, peak, plane_waves, record
from insonify_daq.model import Outcome, Run
from insonify_daq.store import Recorder

TARGET = (2e-3, 15e-3)


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    frame = record(plane_waves(), [TARGET])
    setup = '[method]\nname = "stolt"\nf_number = 2\n[grid]\nz = "10mm:20mm:0.05mm"'
    with closing(
        Recorder(tmp_path_factory.mktemp("scan") / "scan.h5", Run(frame.geometry, setup=setup))
    ) as recorder:
        recorder.append(frame)
        return recorder.finish(Outcome("complete", 1))


def test_flags_change_only_what_they_name_in_the_recorded_setup(scan, tmp_path):
    def made(*flags):
        succeeds("reconstruct", scan, *flags, "--out", tmp_path / "image.h5")
        image = insonify.open_image(tmp_path / "image.h5")
        return image.details["method"], image.details["options"], image.details["medium"], len(image.z)

    method, options, medium, rows = made()
    assert (method, medium, rows) == ("stolt", "1540m/s", 201)
    assert "f_number = 2," in options
    assert "f_number = 2, window = hann" in made("--set", "window=hann")[1]
    assert "f_number = 2," not in made("--method", "das")[1]
    assert made("--speed", "1.48mm/us", "--x=-1mm:1mm:0.1mm")[2:] == ("1480m/s", 201)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--speed", "1540"], "needs a unit"),
        (["--x=-10:10:0.1"], "needs a unit"),
        (["--x=0mm:10mm"], "first:last:step"),
        (["--x=0mm:1m:2um", "--z=0mm:1m:2um"], "limit"),
        (["--speed", "1540m/s", "--layers", "1480m/s:3mm,2000m/s"], "only one"),
        (
            ["--layers", "1480m/s:3mm,2000m/s"],
            "stolt does not suit this data: it needs a uniform medium. Use das",
        ),
        (["--method", "dass"], "Did you mean 'das'"),
        (["--set", "f_number"], "OPTION=VALUE"),
        (["--set", "f_number=wide"], "f_number"),
        (["--set", "f_number=nan"], "f_number"),
        (["--set", "band=30MHz:40MHz"], "outside"),
        (["--frame", "1"], "no frame 1"),
        (["--frame", "-2"], "no frame -2"),
        (["--frame", "0:1"], "within 0:0"),
        (["--frame", "first"], "FIRST:LAST"),
        (["--medium", "nowhere.h5"], "nowhere.h5"),
        (["--out", "image.gif"], ".png"),
        (["--out", "nowhere/image.png"], "no folder"),
    ],
)
def test_a_wrong_flag_gets_one_message_and_writes_nothing(scan, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    assert message in refusal("reconstruct", scan, *flags)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("frame", "name"), [("-1", "image.h5"), ("0:0", "image-0000.h5"), ("all", "image-0000.h5")]
)
def test_only_a_range_of_frames_numbers_its_files(scan, tmp_path, frame, name):
    succeeds("reconstruct", scan, "--frame", frame, "--x=0mm:1mm:0.5mm", "--out", tmp_path / "image.h5")
    succeeds("convert", scan, tmp_path / "part.npz", "--frame", frame)
    assert sorted(file.name for file in tmp_path.iterdir()) == [name, "part.npz"]


@pytest.mark.parametrize("command", ["reconstruct", "report", "compare"])
def test_a_dynamic_range_must_be_positive(scan, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    assert "more than 0 dB" in refusal(command, scan, "--dynamic-range=-40dB")


def test_no_command_overwrites_a_recording(scan):
    before = scan.read_bytes()
    assert "left alone" in refusal("reconstruct", scan, "--out", scan)
    assert "left alone" in refusal("replay", scan, "--headless", "--out", scan)
    assert "left alone" in refusal("init", "phantom", "--out", scan)
    assert scan.read_bytes() == before


def test_a_file_that_cannot_be_read_is_explained(scan, tmp_path):
    np.savez(tmp_path / "mine.npz", echoes=np.zeros((3, 5)))
    (tmp_path / "empty.h5").touch()
    (tmp_path / "notes.txt").write_text("no data")
    (tmp_path / "cut.h5").write_bytes(scan.read_bytes()[:3000])
    assert "--layout" in refusal("reconstruct", tmp_path / "mine.npz")
    assert "echoes" in refusal("reconstruct", tmp_path / "mine.npz")
    assert "is empty" in refusal("info", tmp_path / "empty.h5")
    assert "none of the formats" in refusal("info", tmp_path / "notes.txt")
    assert "cut.h5" in refusal("info", tmp_path / "cut.h5")
    assert "Check the path" in refusal("info", tmp_path / "missing.h5")
    assert "no numbered files" in refusal("info", tmp_path)


def test_info_describes_recordings_and_images(scan, tmp_path):
    assert "3 plane waves, -8° to 12°" in succeeds("info", scan).out
    assert json.loads(succeeds("info", scan, "--json").out)["sampling_frequency"] == 20e6
    succeeds("reconstruct", scan, "--out", tmp_path / "image.h5")
    assert json.loads(succeeds("info", tmp_path / "image.h5", "--json").out)["axes"]["z"]["count"] == 201
    assert "holds an image" in refusal("reconstruct", tmp_path / "image.h5")


def test_methods_lists_aliases_and_options():
    assert all(word in succeeds("methods").out for word in ("das", "tfm", "stolt", "f_number", "time-gain"))


def test_a_stream_off_loopback_needs_keys(scan, monkeypatch):
    monkeypatch.setattr("zmq.Context.socket", lambda *_, **__: pytest.fail("a socket was opened"))
    assert "keys" in refusal("replay", scan, "--listen", "tcp://0.0.0.0:5555")


def test_help_imports_nothing_heavy():
    code = "import sys, insonify.cli; print({'numpy', 'numba', 'pydantic', 'h5py'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"
    )


def test_the_python_api(scan):
    with insonify.open(scan) as recording:
        frame = recording[0]
    assert frame.samples.shape == frame.volts().shape == (288, len(frame.times))
    plan = insonify.prepare(
        "das", frame, grid=around(*TARGET), f_number=1.75, band=("2 MHz", 8e6), medium=1540
    )
    assert plan.options.band == (2e6, 8e6)
    assert peak(plan(frame)) == pytest.approx(TARGET, abs=20e-6)
    with pytest.raises(insonify.InsonifyError, match="not the one that the plan was prepared for"):
        plan(record(plane_waves((1,)), [TARGET]))


@pytest.mark.parametrize(
    "step", [{"name": "time-gain", "slope": "1 dB/us"}, {"name": "depth-gain", "slope": 12.99}]
)
def test_gain_raises_a_target_by_its_slope(step):
    frame = record(plane_waves((0,)), [TARGET])
    plain, gained = (
        insonify.prepare("das", frame, grid=around(*TARGET), f_number=4, processing=steps)(
            frame
        ).envelope.max()
        for steps in ([], [step])
    )
    assert 20 * np.log10(gained / plain) == pytest.approx(2 * 15 / 1.54, abs=0.1)


@pytest.mark.parametrize("shape", [(1, 9), (9, 1), (9, 4, 5), (1, 4, 5)])
def test_images_of_any_shape_can_be_saved(tmp_path, shape):
    axes = {
        name: np.cumsum(np.arange(1, n + 1)) * 1e-3
        for name, n in zip("zyx"[:: 4 - len(shape)], shape, strict=True)
    }
    image = insonify.Image(np.random.default_rng(0).normal(size=shape), axes, details={"source": "$a_{b$"})
    for name in ("image.png", "image.h5"):
        insonify.save_image(image, tmp_path / name)
    assert (tmp_path / "image.png").read_bytes().startswith(b"\x89PNG")
    assert np.array_equal(insonify.open_image(tmp_path / "image.h5").values, image.values)
