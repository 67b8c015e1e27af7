"""The live page in headless Chromium: from the trigger until the image is drawn."""

import re
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from browsers import chromium, page_address
from commands import running
from harness import Figure
from insonify.demos import demo_text


def watch(frame_rate: str, seconds: int) -> tuple[list[float], float, float]:
    """The page's median latency in each second, the method's time, and frames acquired for each one shown."""
    setup = re.sub(r'frame_rate = ".*"', f'frame_rate = "{frame_rate}"', demo_text("phantom"))
    with tempfile.TemporaryDirectory() as name, chromium() as browser:
        folder = Path(name)
        (folder / "setup.toml").write_text(setup)
        with running("scan", "setup.toml", "--sim", "--page", 0, log=folder / "log", cwd=folder) as scan:
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.goto(page_address(folder / "log"))
            page.wait_for_selector("#images canvas[data-frame]", timeout=180_000)
            time.sleep(3)
            readings = []
            for _ in range(seconds):
                time.sleep(1)
                texts = (
                    page.inner_text(selector) for selector in ("#latency", "#methods p >> nth=-1", "#rate")
                )
                readings.append([float(text.split()[0]) for text in texts])
            scan.terminate()
            scan.wait()
        acquired = float(re.findall(r"([\d.]+) frames/s", (folder / "log").read_text())[-1])
    latencies, methods, rates = zip(*readings, strict=True)
    return list(latencies), statistics.median(methods), acquired / statistics.median(rates)


def measure() -> Iterator[Figure]:
    for label, frame_rate in (("source at 8 Hz", "8 Hz"), ("source flat out", "1 kHz")):
        latencies, method, excess = watch(frame_rate, 12)
        detail = f"{method:.0f} ms an image; {excess:.1f} frames acquired for each one shown"
        yield Figure(
            f"{label}: median latency, ms", statistics.median(latencies), most=2 * method + 100, detail=detail
        )
    growth = statistics.median(latencies[-4:]) / statistics.median(latencies[:4])
    yield Figure("source flat out: latency in the last third over the first", growth, most=1.25)
