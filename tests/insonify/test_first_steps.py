"""What a new user meets: flags, listings, labels, and the usual slips in a setup."""

import numpy as np
import pytest

from commands import SMALL_SETUP, refusal, succeeds
from insonify.cli.benches import doubts
from insonify.conformance.isolation import _collected
from insonify.demos import demo_names, demo_text
from insonify.live import terminal
from insonify.live.service_process import Report
from insonify.report.wording import worded
from insonify.setup import parse_setup
from insonify.views.labels import in_words
from insonify.views.picture import draw_picture
from insonify_reconstruct.model import Grid, Image, Layered


@pytest.fixture(autouse=True)
def setup_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "setup.toml").write_text(SMALL_SETUP)
    return tmp_path / "setup.toml"


def test_flags_choose_a_scans_method_and_are_checked_before_anything_is_written(tmp_path):
    assert "method     stolt;" in succeeds("scan", "setup.toml", "--dry-run", "--method", "stolt").out
    assert "Add --method" in refusal("scan", "setup.toml", "--sim", "--set", "f_number=2")
    assert "Did you mean 'f_number'" in refusal("demo", "--headless", "--set", "fnumber=2")
    assert [file.name for file in tmp_path.iterdir()] == ["setup.toml"]


@pytest.mark.parametrize(
    ("right", "slip", "said"),
    [
        ('"0.3 mm"', '"0.3 m"', "probe.pitch is 974 wavelengths"),
        ('"5 MHz"', '"5 mHz"', "less than one cycle"),
        ("8mm:20mm", "80mm:90mm", "with echoes from 26."),
    ],
)
def test_a_likely_slip_is_warned_of(setup_file, right, slip, said):
    setup_file.write_text(SMALL_SETUP.replace(right, slip))
    assert said in succeeds("scan", "setup.toml", "--dry-run").err


def test_no_demo_is_doubted(tmp_path):
    assert [
        doubt for name in demo_names() for doubt in doubts(parse_setup(demo_text(name), name, tmp_path))
    ] == []


def test_mistakes_name_the_right_way(setup_file):
    assert "insonify init bone" in refusal("scan", "bone")
    assert "insonify scan" in refusal("reconstruct", "setup.toml")
    assert "insonify reconstruct" in refusal("convert", "setup.toml", "image.png")
    assert "--dynamic-range: 40 needs a unit" in refusal("reconstruct", "a.h5", "--dynamic-range", "40")
    setup_file.write_text(SMALL_SETUP + '[processing]\nname = "depth-gain"')
    assert "[[processing]]" in refusal("scan", "setup.toml", "--dry-run")


def test_the_listing_has_the_options_of_formats_and_measurements():
    assert all(word in succeeds("methods").out for word in ("time_scale", "filling_speed"))
    only = succeeds("methods", "tfm").out
    assert "f_number" in only and "time_scale" not in only


@pytest.mark.parametrize(("extent", "words", "unit"), [(0.4, "0 to 400", "mm"), (435, "0 to 435", "m")])
def test_lengths_are_in_the_unit_that_suits_them_and_levels_are_whole(extent, words, unit):
    grid = Grid(np.linspace(0, extent, 4), np.linspace(0, extent, 3))
    assert str(grid).startswith(f"x {words} {unit},")
    plot, bar = draw_picture(Image(np.ones(grid.shape, np.float32), grid.axes), 20).axes
    assert plot.get_xlabel() == f"x ({unit})" and 400 < plot.get_xlim()[1] < 600
    assert not (bar.get_yticks() % 1).any()


def test_captions_are_words_and_not_flags():
    assert in_words("--set decoherence_frequency=30kHz --set a=2") == "decoherence frequency 30 kHz, a 2"
    assert in_words("1480m/s:73mm,6320m/s") == "1480 m/s:73 mm, 6320 m/s"
    assert in_words(str(Layered([1500, 2400], [1200]))) == "1500 m/s:1200 m, 2400 m/s"


def test_only_the_end_of_a_talkative_plugins_output_is_shown(tmp_path):
    shown = []
    with _collected(tmp_path / "output", shown.append) as path:
        path.write_bytes(b"".join(b"line %d\n" % number for number in range(9999)))
    assert shown[0].startswith("...\nline ") and shown[0].endswith("line 9998\n") and len(shown[0]) < 2100


def test_a_log_file_shows_each_tenth_of_a_slow_image(monkeypatch, caplog):
    monkeypatch.setattr(terminal, "_PLAIN_PERIOD", -1)
    with caplog.at_level("INFO", "insonify"), terminal.Terminal() as shown:
        for progress in (0.01, 0.12, 0.15, 0.31):
            shown.show(Report(ready=True, progress=progress))
    assert [line.split()[-1] for line in caplog.messages] == ["12%", "31%"]


def test_a_columns_decimal_points_line_up():
    table = worded({"points": [{"x_mm": 2.0}, {"x_mm": -13.993}, {"x_mm": None}]}).tables["points"]
    assert table == {"x (mm)": ["2.000", "-13.993", "not found"]}
