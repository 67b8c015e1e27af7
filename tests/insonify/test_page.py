"""The live page in a real browser, against whole runs."""

import re
import socket
from pathlib import Path

import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

import insonify
from benches import bench_text
from browsers import on_canvas, watching
from commands import SMALL_SETUP, eventually, running, succeeds

WIRES = 'points = [{ x = "2.5 mm", z = "15 mm" }, { x = "-1.5 mm", z = "12 mm" }]'
TWO_WIRES = re.sub("points = .*", WIRES, SMALL_SETUP).replace('"50 Hz"', '"15 Hz"')
IMAGE = "#images canvas >> nth=0"


def scanning(browser, folder, text, *flags, **options):
    (folder / "setup.toml").write_text(text)
    return watching(browser, folder, "scan", "setup.toml", "--sim", "--page", "0", *flags, **options)


def pixels(page, canvas=IMAGE):
    return page.locator(canvas).evaluate("canvas => canvas.toDataURL()")


def on_screen(page, x, z):
    return on_canvas(page, IMAGE, x, z)


def brightest_near(page, x, z):
    """Where on the screen a target is drawn, found from the canvas's own pixels."""
    left, top = on_screen(page, x, z)
    return page.locator(IMAGE).evaluate(
        """(canvas, [left, top]) => {
            const box = canvas.getBoundingClientRect(), reach = 60;
            const [x, y] = [Math.round(left - box.left) - reach, Math.round(top - box.top) - reach];
            const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
            copy.drawImage(canvas, 0, 0);
            const { data } = copy.getImageData(x, y, 2 * reach, 2 * reach);
            const sums = [0, 0, 0];
            for (let i = 0; i < data.length / 4; i++) {
                const weight = Math.max(data[4 * i] - 215, 0);
                const place = [i % (2 * reach) + 0.5, Math.floor(i / (2 * reach)) + 0.5, 1];
                place.forEach((v, n) => (sums[n] += weight * v));
            }
            return [box.left + x + sums[0] / sums[2], box.top + y + sums[1] / sums[2]];
        }""",
        [left, top],
    )


def frame_count(page):
    return int(re.search(r"\d+", page.inner_text("#count"))[0])


def test_an_operator_runs_a_whole_scan(browser, tmp_path):
    with scanning(browser, tmp_path, TWO_WIRES, "--wait") as page:
        expect(page.locator("#state")).to_have_text("Ready")
        expect(page.locator("#simulated")).to_be_visible()
        page.get_by_role("button", name="Start").click()
        expect(page.locator(IMAGE)).to_have_attribute("data-method", "das")
        before = pixels(page)
        eventually(lambda: pixels(page) != before)
        expect(page.locator("#latency")).to_contain_text("ms")

        # True aspect, the cursor, and the A-scan under it.
        first, second = brightest_near(page, 2.5, 15), brightest_near(page, -1.5, 12)
        assert (first[0] - second[0]) / (first[1] - second[1]) == pytest.approx(4 / 3, rel=0.02)
        page.mouse.move(*first)
        expect(page.locator("#readout")).to_have_text(
            re.compile(r"x 2\.[45]\d mm +z 1(4\.9|5\.0)\d mm +−?[0-3]\.\d dB")
        )
        expect(page.locator("#trace-name")).to_contain_text("x 2.55 mm")

        page.click("#ruler")
        page.mouse.click(*first)
        page.mouse.click(*second)
        assert float(page.inner_text("#distance").split()[0]) == pytest.approx(5, abs=0.06)
        page.click("#ruler")

        page.mouse.move(*first)
        page.mouse.wheel(0, -400)
        eventually(
            lambda: on_screen(page, 2.5, 15.5)[1] - on_screen(page, 2.5, 15)[1] > (first[1] - second[1]) / 3
        )
        assert on_screen(page, 2.5, 15) == pytest.approx(first, abs=4)
        page.mouse.down()
        page.mouse.move(first[0] - 50, first[1] + 30, steps=3)
        page.mouse.up()
        eventually(lambda: on_screen(page, 2.5, 15) == pytest.approx((first[0] - 50, first[1] + 30), abs=4))
        page.click("#fit")

        page.click("#freeze")
        started = frame_count(page)
        eventually(lambda: frame_count(page) > started + 15)
        frozen, started = pixels(page), frame_count(page)
        eventually(lambda: frame_count(page) > started + 10)
        assert pixels(page) == frozen
        page.select_option("#colours", "Amber")
        with page.expect_download() as download:
            page.click("#save")
        saved = imread(download.value.path())
        assert (saved[..., 0] - saved[..., 2]).max() > 0.4
        page.click("#freeze")
        page.select_option("#colours", "Grey")

        page.select_option("select[name=method]", "stolt")
        expect(page.locator(IMAGE)).to_have_attribute("data-method", "stolt")
        page.fill("input[name=band]", "3:7")
        page.keyboard.press("Enter")
        expect(page.locator("#notice")).to_contain_text("needs a unit")
        page.fill("#medium", "1450")
        page.keyboard.press("Enter")
        moved = on_screen(page, 2.5, 15 * 1450 / 1540)[1]
        eventually(lambda: abs(brightest_near(page, 2.5, 14.3)[1] - moved) < 4)
        page.click("#compare")
        expect(page.locator("#images canvas >> nth=1")).to_have_attribute("data-method", "das")

        page.click("#record")
        expect(page.locator("#keeping")).to_contain_text("Not recording, room for")
        started = frame_count(page)
        eventually(lambda: frame_count(page) > started + 5)
        page.get_by_role("button", name="Pause").click()
        expect(page.locator("#state")).to_have_text("Paused")
        paused, kept = frame_count(page), int(page.inner_text("#recorded"))
        page.wait_for_timeout(600)
        assert frame_count(page) == paused > kept
        page.get_by_role("button", name="Resume").click()
        eventually(lambda: frame_count(page) > paused)
        page.click("#stop")
        expect(page.locator("#state")).to_have_text("Stopped")
        eventually(lambda: "stays up" in (tmp_path / "log").read_text())
        page.close()
        assert page.process.wait(60) == 0
    with insonify.open(tmp_path / "scan.h5") as recording:
        assert (len(recording), recording.run.geometry.sound_speeds) == (kept, (1540,))


def test_a_mechanical_scan_grows_and_its_trouble_is_told_in_words(browser, tmp_path):
    stage = '{ axis = 1, limits = "-9mm:9mm", home = true, settle = "80 ms" }'
    fault = 'faults = [{ instrument = "newport-esp", kind = "limit-switch", after = 40 }]'
    text = bench_text("newport-esp", scan='x = "-5mm:9mm:0.25mm"', simulator=fault, x=stage, amplitude=1000)
    with scanning(
        browser, tmp_path, text.replace("Panametrics", "<img src=x onerror=alert(1)>"), "--wait"
    ) as page:
        # The page keeps what it shows in passing, which a test that is held up would miss.
        page.evaluate(
            """() => {
                const [count, echogram] = ["count", "echogram"].map((id) => document.getElementById(id));
                const seen = (window.seen = { counts: [], echograms: new Set() });
                new MutationObserver(() => {
                    seen.counts.push(count.textContent);
                    if (echogram.dataset.scales && seen.echograms.size < 2)
                        seen.echograms.add(echogram.toDataURL());
                }).observe(count, { childList: true, characterData: true, subtree: true });
            }"""
        )
        page.get_by_role("button", name="Start").click()
        expect(page.locator("#state")).to_have_text("Failed")
        assert any(re.search(r"Position \d+ of 57, .* left", text) for text in page.evaluate("seen.counts"))
        assert page.evaluate("seen.echograms.size") == 2
        expect(page.locator("#notice")).to_contain_text(re.compile("newport-esp: .*limit"))
        expect(page.locator("#pose")).to_contain_text(re.compile(r"x \d\.\d{3} mm"))
        expect(page.locator("#clipping")).to_be_visible()
        expect(page.locator("#trace")).to_have_attribute("data-clipped", "true")
        expect(page.locator("#instruments")).to_contain_text("<img src=x")
        page.locator(f"{IMAGE.split()[0]} canvas[data-frame]").wait_for()
        unsuited = page.locator("select[name=method] option:disabled").first
        expect(unsuited).to_contain_text("it needs")


PLUGIN = """
import time
from typing import Literal
import numpy as np
from insonify import sdk

class Options(sdk.Options):
    dwell: sdk.Time = 1000.0
    "<b>How long</b> to take."
    pattern: Literal["bars", "flat"] = "bars"

def prepare(scene, options):
    def migrate(frame):
        for step in range(int(options.dwell * 100)):
            sdk.report_progress(0.25)
            time.sleep(0.01)
        return np.ones(scene.grid.shape)
    return migrate

@sdk.hookimpl
def insonify_methods():
    return [sdk.Method("patient", "<script>alert(1)</script>", prepare, Options)]
"""


def test_a_replay_is_scrubbed_an_outside_method_is_cancelled_and_the_page_reconnects(
    browser, tmp_path, monkeypatch
):
    (tmp_path / "setup.toml").write_text(SMALL_SETUP)
    succeeds(
        "scan", tmp_path / "setup.toml", "--sim", "--headless", "--frames", 20, "--out", tmp_path / "scan.h5"
    )
    (tmp_path / "patient.py").write_text(PLUGIN)
    (about := tmp_path / "patient-1.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: patient\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[insonify]\npatient = patient\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with socket.create_server(("127.0.0.1", 0)) as free:
        replay = ("replay", "scan.h5", "--page", free.getsockname()[1])
    with watching(browser, tmp_path, *replay) as page:
        expect(page.locator(IMAGE)).to_have_attribute("data-frame", "19")
        page.fill("#scrub", "7")
        expect(page.locator(IMAGE)).to_have_attribute("data-frame", "7")

        page.select_option("select[name=method]", "patient")
        expect(page.locator("#methods")).to_contain_text("<script>alert(1)</script>")
        expect(page.locator("select[name=pattern] option")).to_have_text(["default", "bars", "flat"])
        expect(page.locator("#methods progress")).to_have_attribute("value", "0.25")
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#images .message")).to_have_text("Cancelled")
        page.fill("input[name=dwell]", "20 ms")
        page.keyboard.press("Enter")
        expect(page.locator(IMAGE)).to_have_attribute("data-method", "patient")

        assert page.complaints == []
        page.process.terminate()
        page.process.wait(60)
        expect(page.locator("#run")).to_be_disabled()
        with running(*replay, log=tmp_path / "second log", cwd=tmp_path):
            expect(page.locator(IMAGE)).to_have_attribute("data-method", "das")
        page.close()
        page.complaints[:] = [text for text in page.complaints if "WebSocket connection" not in text]


def test_a_report_stands_alone_and_its_command_makes_it_again(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("setup.toml").write_text(
        f'# </pre><script>document.title = "lost"</script>\n{TWO_WIRES}[measure]\nname = "points"\n'
    )
    succeeds("scan", "setup.toml", "--sim", "--headless", "--frames", 2)
    succeeds("report", "scan.h5", "--method", "stolt", "--frame", 1)
    page, fetched = browser.new_page(), []
    page.on("request", lambda request: fetched.append(request.url[:5]))
    page.goto((tmp_path / "report.html").as_uri())
    text, command = page.inner_text("body"), page.inner_text("#command")
    assert page.title() == "scan.h5: insonify report"
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 300)") == [True, True]
    page.close()
    assert set(fetched) <= {"file:", "data:"}
    assert all(
        word in text
        for word in ("SIMULATED", "stolt", "MicroPulse", "lateral width (mm)", "<script>", "numpy")
    )
    first = Path("report.html").read_bytes()
    Path("report.html").unlink()
    succeeds(*command.split()[1:])
    assert Path("report.html").read_bytes() == first
