"""A small `insonify demo concrete`, through the drivers and emulators, and `[beside]`. All is simulated."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from websockets.sync.client import connect

import insonify
from commands import eventually, succeeds
from insonify import demos, products
from insonify.live.terminal import Terminal
from insonify.setup import parse_setup
from insonify.views.labels import in_words
from insonify_daq.errors import InputError
from insonify_reconstruct.methods.recipe import Recipe

SMALLER = {
    "averages = 32": "averages = 4",
    "-288 mm:288 mm:8 mm": "-86 mm:34 mm:12 mm",
    "20 us:225 us": "20 us:90 us",
    "-240 mm:300 mm:3 mm": "-90 mm:90 mm:5 mm",
    "80 mm:420 mm:2.5 mm": "45 mm:165 mm:2.5 mm",
    'floor = "12 dB"': 'floor = "12 dB"\ncontrast = "3 dB"',
    '"60 mm"\nreach': '"30 mm"\nreach',
}
SAMPLE = """[sample]
kind = "concrete"
thickness = "140 mm"
ducts = [{ x = "-20 mm", z = "85 mm", radius = "15 mm" }]
clutter = { strength = 0.05, length = "10 mm" }
[simulator]
delays = false
"""


def methods_on_page(reports):
    address = eventually(lambda: reports and reports[-1].url)
    with connect(address.replace("http", "ws") + "live", origin=address.rstrip("/"), proxy=None) as socket:

        def prepared():
            message = socket.recv(120)
            views = json.loads(message).get("views", []) if isinstance(message, str) else []
            names = [view["plan"]["method"] for view in views if view["plan"]]
            return names if len(names) > 1 else None

        return eventually(prepared)


def test_the_demo_shows_both_methods_and_finds_the_duct_and_the_wall(tmp_path, monkeypatch):
    text, reports = demos.demo_text("concrete"), []
    for full, small in SMALLER.items():
        assert full in text
        text = text.replace(full, small)
    monkeypatch.setattr(demos, "demo_text", lambda name: text[: text.index("[sample]")] + SAMPLE)
    monkeypatch.setattr(Terminal, "show", lambda self, report: reports.append(report))
    with ThreadPoolExecutor() as pool:
        shown = pool.submit(methods_on_page, reports)
        # The page closes with the demo, which must therefore wait for it to be read.
        write = products.write_products
        monkeypatch.setattr(products, "write_products", lambda *given: shown.result() and write(*given))
        succeeds("demo", "concrete", "--page", "127.0.0.1:0", "--out", tmp_path)
        assert shown.result() == ["cint", "das"]
    assert reports[-1].as_set_up  # so the live image was kept, and not made again

    names = {"image.h5", "image.png", "measurements.json", "report.html", "scan.h5", "setup.toml"}
    assert {file.name for file in tmp_path.iterdir()} == names
    first = insonify.open_image(tmp_path / "image.h5")
    with insonify.open(tmp_path / "scan.h5") as recording:
        assert not recording[0].clipped
        second = products.image_beside(recording, 0, Recipe())
        assert products.image_beside(recording, 0, Recipe(method={"name": "das", "f_number": 0.5})) is None
        assert products.image_beside(recording, 0, Recipe(processing=[{"name": "?"}])) is None
    assert (first.details["method"], second.details["method"]) == ("cint", "das")
    # The pulse is about 20 mm long in depth.
    for image in (first, second):
        assert image.z[image.envelope[:, image.x > 0.02].mean(axis=1).argmax()] == pytest.approx(
            0.14, abs=4e-3
        )
    points = json.loads((tmp_path / "measurements.json").read_text())["points"]
    assert min(np.hypot(point["x_mm"] + 20, point["z_mm"] - 70) for point in points) < 5

    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The same data by das" in report and in_words(first.details["chosen"]) in report
    insonify.save_image(first, tmp_path / "alone.png")
    assert imread(tmp_path / "image.png").size > 1.9 * imread(tmp_path / "alone.png").size


@pytest.mark.parametrize(
    ("table", "message"), [('name = "dass"', "dass"), ('name = "das"\nf_numbr = 1', r"\[beside\].*f_numbr")]
)
def test_a_wrong_second_method_is_refused_before_the_scan(table, message):
    with pytest.raises(InputError, match=message):
        parse_setup(demos.demo_text("bone") + f"[beside]\n{table}", "setup.toml", Path())
