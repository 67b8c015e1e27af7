"""The phantom demo: emulator, scan, recording, service and worker, each frame recorded."""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import Figure


def run_demo(frames: int) -> tuple[str, int]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "insonify", "demo", "phantom", "--headless", "--out", folder]
        said = subprocess.run([*command, "--frames", str(frames)], check=True, capture_output=True, text=True)
        return said.stderr, len(json.loads(Path(folder, "measurements.json").read_text())["points"])


def measure() -> Iterator[Figure]:
    run_demo(2)  # fills the caches
    said, points = run_demo(300)
    frames, images = re.findall(r"([\d.]+) frames/s, ([\d.]+) images/s", said)[-1]
    yield Figure(
        "compounded images a second", float(images), 20, detail=f"of {frames} frames a second acquired"
    )
    yield Figure("wires and bead found in the last image", points, 8)
