import json
import re
import tomllib

import numpy as np
import pytest

import insonify
from commands import refusal, succeeds
from insonify_daq.formats.layout.draft import draft_layout, still_open

SHOTS = np.arange(3 * 40 * 6, dtype=np.int16).reshape(3, 40, 6)


def filled(text, *answers):
    """The draft with the question marks of its keys replaced in turn, as a user would."""
    remaining = list(answers)
    lines = [line for line in text.splitlines() if not line.startswith("#")]
    text = re.sub(r"\?", lambda _: remaining.pop(0), "\n".join(line.split("  # ")[0] for line in lines))
    assert not remaining
    return text


@pytest.mark.parametrize(
    ("kind", "content", "pattern", "rate"),
    [
        ("mat7", {"rf": list(SHOTS), "p": {"Fs": 50.0}}, "rf{?}", "p.Fs"),
        ("mat73", {"s": tuple({"rf": shot} for shot in SHOTS), "fs": 50.0}, "s({?}).rf", "fs"),
        ("h5", {**{f"a1/shot_{n + 9}": s for n, s in enumerate(SHOTS)}, "a/fs": 50}, "a1/shot_{?}", "a/fs"),
        ("npz", {**{f"rf{n}": s for n, s in enumerate(SHOTS)}, "sample_rate": 50}, "rf{?}", "sample_rate"),
    ],
)
def test_a_draft_suggests_names_and_leaves_units_and_axes_open(save, open_as, kind, content, pattern, rate):
    path = save(kind, {**content, "last": SHOTS[0, :, :5]})
    text = succeeds("info", path).out
    samples = tomllib.loads(text)["samples"]
    assert (samples["from"], samples["axes"]) == (pattern, ["?", "?"])
    assert samples["sampling_frequency"] == {"from": rate, "unit": "?"}
    assert re.search(rf"{re.escape(rate)} += 50\n", text)
    answers = "frame", "time", "receiver", "MHz", "2 us", "linear", "5 MHz", "1 mm", "delays", "1500 m/s"
    layout = filled(text, *answers)
    recording = open_as(path, layout.replace('"delays"', f'"delays"\ndelays = [{["0 us"] * 6}]'))
    assert recording.run.geometry.sampling_frequency == 50e6
    np.testing.assert_array_equal([frame.samples.T for frame in recording], SHOTS)


def test_an_unfilled_draft_is_refused_and_a_saved_one_is_never_replaced(save, tmp_path):
    path, layout = save("npz", {"rf": SHOTS, "fs": 50, "dx": 1}), tmp_path / "lab.toml"
    succeeds("info", path, "--draft", layout)
    facts = json.loads(succeeds("info", path, "--json").out)
    assert facts["format"] is None
    assert {"name": "rf", "shape": [3, 40, 6], "dtype": "int16"} in facts["arrays"]
    assert facts["draft_layout"] == layout.read_text()
    assert refusal("info", path, "--layout", layout).split("\n  ")[1:] == [
        *("samples.axes", "the unit of samples.sampling_frequency", "samples.start_time", "probe.kind"),
        *("probe.center_frequency", "probe.width", "the unit of scan.x_step", "medium.speed\n"),
    ]
    assert "samples.sampling_frequency" in refusal("reconstruct", path, "--layout", layout)
    layout.write_text("mine")
    assert "exists" in refusal("info", path, "--draft", layout)
    assert layout.read_text() == "mine"


@pytest.mark.parametrize("name", ['a"\n[probe]\nkind = "ring', "\x1b[2J\\", "µ \u202e😀 # '"])
def test_names_stay_text(save, name):
    path = save("h5", {name: SHOTS, f"{name}x/fs": 3})
    text = succeeds("info", path).out
    tables = tomllib.loads(text)
    assert re.fullmatch(r"[ -~\n]*", text)
    assert (tables["samples"]["from"], tables["probe"]["kind"]) == (name, "?")
    assert tables["samples"]["sampling_frequency"]["from"] == f"{name}x/fs"


def test_a_file_with_nothing_to_suggest_still_gets_a_draft(save):
    for content in ({}, {"title": "words"}):
        assert "samples.from" in still_open(tomllib.loads(succeeds("info", save("h5", content)).out))


@pytest.mark.parametrize(
    ("name", "answers", "shape", "start"),
    [
        ("LineScan2D_PinsPlexiAluSDH", "time x Hz s single Hz m m m/s m", (111, 1064), 58e-6),
        ("PlaneScan3D_PlexiAluFBH", "time x y Hz s single Hz m m m m/s m", (4440, 564), 81e-6),
        (
            "ArraySteelPins",
            "transmit time receiver MHz 40us linear 3.5MHz 1mm full-matrix m/s",
            (1024, 1750),
            40e-6,
        ),
    ],
)
def test_the_draft_of_a_public_file_opens_it_once_filled_in(data, tmp_path, name, answers, shape, start):
    path, layout = data / f"synaptus/{name}.mat", tmp_path / "layout.toml"
    layout.write_text(filled(draft_layout(path).text, *answers.split()))
    with insonify.open(path, layout=layout) as recording:
        geometry = recording.run.geometry
    assert (geometry.trace_count, geometry.sample_count) == shape
    assert (geometry.start_time, geometry.sound_speeds[0]) == pytest.approx((start, 1480))
