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
from insonify.page.wall import pack_wall
from insonify.plugins.registry import registry
from insonify.report import write_report
from insonify.report.survey import draw_wall_map
from insonify.views.wall_logs import judged
from insonify_daq.model import LazyFrames, Pose, Recording, Run
from insonify_daq.model.turns import gather_turn
from insonify_daq.scan.schedule import Schedule
from insonify_reconstruct.measure.contract import Subject
from insonify_reconstruct.measure.wall import WallOptions, measure_wall
from insonify_reconstruct.methods.recipe import Recipe
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.image import WALL_RADIUS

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
        expect(page.locator("#wall-reading")).to_contain_text("°: ")
        assert float(page.inner_text("#wall-reading").split()[-2]) == pytest.approx(NOTCH, abs=6)
        listed = page.locator("#anomaly-rows td").all_inner_texts()
        point_at(page, "#images canvas", 150, 0)
        expect(page.locator("#readout")).to_contain_text(
            re.compile(r"radius 1(49|50)\.\d mm +azimuth (89|90)\.")
        )
        page.select_option("#cut-normal", "azimuth")
        page.fill("#cut-index", "2")
        expect(page.locator("#cut-at")).to_contain_text("azimuth = 90.00")
        eventually(lambda: "stays up" in (tmp_path / "log").read_text())
        one_station_is_drawn_as_a_curve(page)

    values = json.loads(succeeds("measure", "scan.h5", "--frame", 1, "--json", "--out", "wall.las").out)
    assert values["azimuth_deg"] == pytest.approx([0, 45, 90, 135, 180], abs=0.01)
    assert values["wall_radius_mm"] == pytest.approx(EXPECTED[1], abs=6)
    assert [(each["station_mm"], each["kind"], each["from_deg"]) for each in values["anomalies"]] == [
        (140, "near", 90)
    ]
    assert listed[:3] == ["140", "90°", "near"]
    assert float(listed[3]) == pytest.approx(values["anomalies"][0]["radius_mm"], abs=0.1)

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
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    for part in ("Wall map", "Cross-sections at station 140 mm", "All 5 azimuths", "Panoramas"):
        assert part in report
    assert re.search(r"<tr><td>1</td><td>140</td><td>2\d\d</td><td>near</td><td>90</td>", report)
    succeeds("reconstruct", "scan.h5", "--frame", 1, "--at-x", "220mm", "--out", "at.h5", "--out", "at.png")
    assert insonify.open_image("at.h5").x == pytest.approx([0.22], abs=1.6e-3)
    assert "outside" in refusal("reconstruct", "scan.h5", "--at-x", "220mm")

    # The survey's first position faces the intact wall, so it serves as a reference shot. Calling that wall
    # 5 mm nearer than it is must bring the notch in as far, which the commanded pulse would not.
    reference = ("--set", "reference=scan.h5", "--set", f"reference_radius={WALL - 5}mm")
    succeeds("reconstruct", "scan.h5", "--frame", 1, *reference, "--out", "calibrated.h5")
    image = insonify.open_image("calibrated.h5")
    profile = image.values[:, 2, np.abs(image.x - 0.222) < 0.025].mean(axis=1)
    assert image.axes["radius"][profile.argmin()] * 1e3 == pytest.approx(NOTCH - 5, abs=2.5)
    assert "reference shot" in refusal("reconstruct", "scan.h5", *reference, "--set", "reference=lost.h5")


def one_station_is_drawn_as_a_curve(page):
    """A survey passes its first station too quickly to be sure of seeing it, so the page is handed one."""
    page.evaluate(
        """async (bytes) => {
            const { buffer } = new Uint8Array(bytes), length = new DataView(buffer).getUint32(0, true);
            const header = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
            const canvas = document.getElementById("wall");
            canvas.replaceWith(canvas.cloneNode());
            new (await import("./wall.js")).Wall().show(header, buffer.slice(4 + length));
        }""",
        list(pack_wall(unrolled([[240, 238, 188, np.nan, 238]], step=45), "")),
    )
    for azimuth, reading in ((85, "90°: 188.0 mm"), (135, "135°: no echo")):
        point_at(page, "#wall", azimuth, 200)
        expect(page.locator("#wall-reading")).to_have_text(reading)
    expect(page.locator("#anomaly-rows td:nth-child(3)")).to_have_text(["near", "no echo"])


def unrolled(millimetres, step):
    stations, azimuths = map(np.arange, np.shape(millimetres))
    axes = {"x": 0.1 * stations, "azimuth": np.radians(step * azimuths)}
    return Image(np.array(millimetres) / 1e3, axes, WALL_RADIUS)


@pytest.mark.parametrize(
    ("setup", "boxes"),
    [
        ("", [[225, 315, 50, 150], [-45, 45, 50, 150]]),
        ('[measure]\nname = "wall"\ntolerance = "30 mm"', []),
        ('[measure]\nname = "unknown"', [[225, 315, 50, 150], [-45, 45, 50, 150]]),
    ],
)
def test_the_page_flags_as_the_setup_asks_and_across_the_end_of_a_turn(setup, boxes):
    packed = pack_wall(unrolled([[240] * 4, [220, 240, 240, 220]], step=90), setup)
    header = json.loads(packed[4 : 4 + int.from_bytes(packed[:4], "little")])
    assert (header["nominal"], header["flagged"]) == (pytest.approx(240), len(boxes) // 2)
    assert np.round(header["boxes"], 3).tolist() == boxes


def report_of(radii, path):
    """The report of made-up radii in mm, by station and azimuth over a whole turn."""
    step = 360 / radii.shape[1]
    one, wall = section(), unrolled(radii, step)
    azimuths, rows = wall.axes["azimuth"], np.where(np.isnan(radii), None, radii).tolist()
    frame = gather_turn([replace(one, pose=Pose(azimuth=azimuth)) for azimuth in azimuths])
    nominal, anomalies = judged(wall, WallOptions())
    values = {
        "nominal_radius_mm": nominal,
        "anomalies": anomalies,
        "station_mm": 0.0,
        "azimuth_deg": np.degrees(azimuths).round(3).tolist(),
        "wall_radius_mm": rows[0],
        "stations": [
            {"station_mm": 100.0 * n, "height_mm": 100.0 * n + 80, "wall_radius_mm": row}
            for n, row in enumerate(rows)
        ],
    }
    axes = {"radius": GRIDS[CONCRETE].z, "azimuth": azimuths, "x": np.array([0.0, 0.18])}
    ridge = np.nan_to_num(np.exp(-(((axes["radius"][:, None] * 1e3 - radii[0]) / 10) ** 2)))
    image = Image(np.dstack([ridge, ridge]), axes, details={"medium": "1500m/s:55mm,2620m/s"})
    write_report(path, Recording(path, "test", Run(frame.geometry), [frame]), frame, image, values, "")
    return path.read_text(encoding="utf-8")


def test_the_report_of_a_long_survey_stays_small_and_keeps_the_worst_anomaly(tmp_path):
    radii = WALL + np.random.default_rng(0).normal(size=(1000, 80)).round(2)
    radii[:, 10], radii[876, 10] = 220, 101.5
    report = report_of(radii, tmp_path / "report.html")
    assert len(report) < 1_500_000
    assert (report.count("<td>near</td>"), report.count("<td>101.5</td>")) == (200, 1)
    assert "of 1000" in report
    assert "72 of the 80 azimuths" in report


def test_one_station_with_nothing_to_show_has_no_map_and_no_table_of_anomalies(tmp_path):
    report = report_of(np.full((1, 3), np.nan), tmp_path / "report.html")
    assert "<th>anomalies flagged</th><td>0</td>" in report
    assert not re.search("Wall map|<h3>Anomalies", report)


def test_a_survey_that_stopped_at_a_stations_first_azimuth_is_measured_up_to_there():
    one, path = section(), Schedule(azimuth=[0, 1], x=[0, 1]).path()
    recipe = Recipe(method={"name": "das"}, grid={"x": GRIDS[CONCRETE].x, "z": GRIDS[CONCRETE].z})
    frames = [replace(one, index=n, pose=path[n]) for n in range(3)]
    recording = Recording(Path(), "test", Run(one.geometry, len(path), path), frames)
    found = measure_wall(
        Subject(recording, recording[-1], registry().catalogue, recipe), WallOptions()
    ).values
    assert (len(recording), len(found["stations"]), found["station_mm"]) == (2, 1, 0)


def test_a_wall_map_in_metres_has_its_anomalies_in_place():
    radii = [[240] * 4] * 120 + [[240, 200, 240, 240]]
    stations = [{"station_mm": 100.0 * n, "wall_radius_mm": row} for n, row in enumerate(radii)]
    nominal, anomalies = judged(unrolled(radii, step=90), WallOptions())
    values = {"azimuth_deg": [0, 90, 180, 270], "nominal_radius_mm": nominal}
    plot = draw_wall_map(values | {"stations": stations, "anomalies": anomalies}).axes[0]
    assert (plot.get_ylabel(), plot.get_ylim()[0]) == ("station (m)", pytest.approx(12.05))
    assert plot.collections[-1].get_paths()[0].get_extents().extents == pytest.approx([45, 11.95, 135, 12.05])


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
