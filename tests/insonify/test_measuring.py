import json
from contextlib import closing

import numpy as np
import pytest

import insonify
from bones import bone_scan
from commands import refusal, succeeds
from insonify import Elements, Firing, Frame, Geometry, Transmit
from insonify.products import write_products
from insonify_daq.model import Outcome, Pose, Run
from insonify_daq.store import Recorder

SETUP = """
[medium]
speed = "1500 m/s"
[grid]
z = "0.5mm:7mm:0.05mm"
[measure]
name = "bone"
speed = "3500 m/s"
"""
X = np.arange(-18, 37) * 0.25e-3


def recorded(path, sweeps, setup=SETUP):
    whole = sweeps[0].geometry
    geometry = Geometry.from_firings(
        Elements([(0, 0, 0)]),
        [Firing(Transmit([0], whole.transmits[0].pulse), [0])],
        sampling_frequency=whole.sampling_frequency,
        sample_count=whole.sample_count,
    )
    poses = tuple(Pose(x=x) for x in X)
    with closing(Recorder(path, Run(geometry, path=poses, simulated=True, setup=setup))) as recorder:
        for index, trace in enumerate(np.concatenate([sweep.samples for sweep in sweeps])):
            pose = poses[index % len(X)]
            recorder.append(Frame(trace[None], geometry, index=index, timestamp=1e9 + index, pose=pose))
        recorder.finish(Outcome("complete", index + 1))
    return path


def scan(**options):
    return bone_scan(X, duration=7.5e-6, depth=1.5e-3, thickness=4e-3, **options)


@pytest.fixture(scope="module")
def broken():
    return scan(fracture={"x": 0.4e-3, "dip": np.radians(45)})


def test_the_results_image_and_model_are_saved(broken, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recorded(tmp_path / "scan.h5", [broken])
    saving = "--out", "results.json", "--save-image", "image.h5", "--save-medium", "model.h5"
    values = json.loads(succeeds("measure", "scan.h5", "--json", *saving).out)
    assert values == json.loads((tmp_path / "results.json").read_text())
    assert (values["simulated"], values["dip_deg"]) == (True, pytest.approx(45, abs=2))
    succeeds("reconstruct", "scan.h5", "--method", "split-step", "--medium", "model.h5", "--out", "again.h5")
    for image in map(insonify.open_image, ("image.h5", "again.h5")):
        deep = image.z > 3e-3
        wall = image.z[deep][image.envelope[deep, np.abs(image.x + 2.5e-3).argmin()].argmax()]
        assert wall == pytest.approx(5.5e-3, abs=0.15e-3)


def test_plain_lines_say_what_is_not_found_and_follow_the_assumed_speed(tmp_path):
    path = recorded(tmp_path / "scan.h5", [scan()])
    lines = succeeds("measure", path, "--set", "speed=2625m/s").out.splitlines()
    said = {line.split("  ")[0]: line.split("  ")[-1].strip() for line in lines}
    assert (said["dip"], said["assumed speed"], said["data"]) == ("not found", "2625 m/s", "simulated")
    number, sign, _, unit = said["thickness"].split()
    assert (float(number), sign, unit) == (pytest.approx(3, abs=0.1), "±", "mm")


def test_a_fracture_that_has_healed_keeps_its_curve_in_the_report(broken, tmp_path):
    write_products(recorded(tmp_path / "scan.h5", [broken, scan()]), None)
    values = json.loads((tmp_path / "measurements.json").read_text())
    assert values["fracture_x_mm"] is None
    assert values["healing_curve"]["time_s"] == [0, len(X)]
    before, after = values["healing_curve"]["fracture_echo_db"]
    assert after < before - 30
    assert insonify.open_image(tmp_path / "image.h5").details["medium"].startswith("a map")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "A plot of the thickness profile" in page
    assert "A plot of the healing curve" in page


def test_mistakes_get_one_message_and_cost_no_recording(tmp_path):
    path = recorded(tmp_path / "scan.h5", [scan()], setup="")
    before = path.read_bytes()
    assert "bone, points" in refusal("measure", path)
    assert "Did you mean 'bone'" in refusal("measure", path, "bones")
    assert "--speed" in refusal("measure", path, "bone")
    assert "Did you mean 'speed'" in refusal("measure", path, "bone", "--set", "sped=3500m/s")
    assert ".json" in refusal("measure", path, "bone", "--out", path)
    assert "left alone" in refusal("measure", path, "bone", "--save-medium", path)
    model = tmp_path / "model.h5"
    assert "no speed model" in refusal(
        "measure", path, "points", "--speed", "1500m/s", "--save-medium", model
    )
    assert path.read_bytes() == before
