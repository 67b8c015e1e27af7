"""Borehole surveys, from the emulated tool to the page, the wall's logs and the report. All is simulated."""

import csv
import json
import re
import tracemalloc
from dataclasses import replace
from pathlib import Path

import lasio
import numpy as np
import pytest
from playwright.sync_api import expect

import insonify
from boreholes import CONCRETE, GRIDS, section
from browsers import point_at, watching
from commands import eventually, refusal, succeeds
from insonify.demos import demo_text
from insonify.plugins.registry import registry
from insonify_daq.model import LazyFrames, Recording, Run
from insonify_daq.scan.schedule import Schedule
from insonify_reconstruct.measure.contract import Subject
from insonify_reconstruct.measure.wall import WallOptions, measure_wall
from insonify_reconstruct.methods.recipe import Recipe

WALL, NOTCH = 238.5, 188.5
IN_NOTCH = [[False] * 5, [False, False, True, False, False]]
# The demo's bench at five azimuths and two stations, of which only the second sees the notch.
SURVEY = (
    demo_text("borehole")
    .replace('180 deg:5 deg"', '180 deg:45 deg"\nx = ["-140 mm", "140 mm"]')
    .replace("\nazimuth = {", '\nx = { axis = 2, limits = "-145 mm:145 mm", home = true }\nazimuth = {')
    .replace('span = "45 deg"', 'span = "45 deg", x = ["120 mm", "2 m"]')
    + "\n[simulator]\ndelays = false\n"
)
EXPECTED = np.where(IN_NOTCH, NOTCH, WALL)


def test_a_survey_from_the_tool_to_the_page_the_logs_and_the_report(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "setup.toml").write_text(SURVEY)
    with watching(browser, tmp_path, "scan", "setup.toml", "--sim", "--page", 0) as page:
        expect(page.locator("#state")).to_have_text("Complete", timeout=300_000)
        expect(page.locator("#images canvas")).to_have_attribute("data-frame", "9")
        expect(page.locator("#cut-normal option:checked")).to_have_text("Panorama")
        eventually(
            lambda: (
                json.loads(page.get_attribute("#wall", "data-scales") or "[0, {}]")[1].get("last", 0) > 150
            )
        )
        point_at(page, "#wall", 90, 140)
        expect(page.locator("#wall-reading")).to_contain_text("azimuth")
        assert float(page.inner_text("#wall-reading").split()[-1]) == pytest.approx(NOTCH, abs=6)
        point_at(page, "#images canvas", 150, 0)
        expect(page.locator("#readout")).to_contain_text(
            re.compile(r"radius 1(49|50)\.\d mm +azimuth (89|90)\.")
        )
        page.select_option("#cut-normal", "azimuth")
        page.fill("#cut-index", "2")
        expect(page.locator("#cut-at")).to_contain_text("azimuth = 90.00")
        eventually(lambda: "stays up" in (tmp_path / "log").read_text())

    values = json.loads(succeeds("measure", "scan.h5", "--frame", 1, "--json", "--out", "wall.las").out)
    assert values["azimuth_deg"] == pytest.approx([0, 45, 90, 135, 180], abs=0.01)
    assert values["wall_radius_mm"] == pytest.approx(EXPECTED[1], abs=6)
    assert [(each["station_mm"], each["kind"], each["from_deg"]) for each in values["anomalies"]] == [
        (140, "near", 90)
    ]

    log = lasio.read((tmp_path / "wall.las").read_text())
    assert (log["DEPT"].tolist(), log["ANOM"].tolist(), log.curves["RAD003"].unit) == (
        [-0.14, 0.14],
        [0, 1],
        "mm",
    )
    assert np.abs(log.data[:, 3:] - EXPECTED).max() < 6
    assert "wall radius" in succeeds("measure", "scan.h5", "--out", "wall.csv").out
    rows = list(csv.DictReader((tmp_path / "wall.csv").read_text().splitlines()))
    assert [row["anomaly"] == "near" for row in rows] == np.ravel(IN_NOTCH).tolist()

    succeeds("report", "scan.h5", "--frame", 1)
    assert "Wall map" in (tmp_path / "report.html").read_text(encoding="utf-8")
    succeeds("reconstruct", "scan.h5", "--frame", 1, "--height", "220mm", "--out", "at.h5", "--out", "at.png")
    assert insonify.open_image("at.h5").x == pytest.approx([0.22], abs=1.6e-3)
    assert "outside" in refusal("reconstruct", "scan.h5", "--height", "220mm")


def test_memory_does_not_grow_with_the_number_of_stations():
    one, recipe = (
        section(),
        Recipe(method={"name": "das"}, grid={"x": GRIDS[CONCRETE].x, "z": GRIDS[CONCRETE].z}),
    )

    def peak_bytes(stations):
        path = Schedule(azimuth=[0, 1, 2, 3], x=range(stations)).path()
        frames = LazyFrames(
            len(path), lambda n: replace(one, samples=one.samples * (1 + n), index=n, pose=path[n])
        )
        recording = Recording(Path(), "test", Run(one.geometry, len(path), path), frames)
        tracemalloc.start()
        found = measure_wall(Subject(recording, recording[0], registry().catalogue, recipe), WallOptions())
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len(found.values["stations"]) == stations
        return most

    peak_bytes(2)  # compiles
    # A station's samples take 94 kB, and its image 137 kB.
    assert peak_bytes(23) - peak_bytes(3) < 20 * 20_000
