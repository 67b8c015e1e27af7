"""The Fourier methods on Skjelvareid's measured scans through water, acrylic and aluminium."""

from pathlib import Path

import numpy as np
import pytest

import insonify
from commands import succeeds
from echoes import peak, width

LAYOUTS = Path(__file__).parents[2] / "examples" / "layouts"
MM = 1e-3


@pytest.mark.parametrize("method", ["phase-shift", "stolt", "split-step"])
def test_the_twelve_targets_of_the_line(data, tmp_path, method):
    succeeds(
        "reconstruct", data / "synaptus/LineScan2D_PinsPlexiAluSDH.mat", "--method", method,
        "--layout", LAYOUTS / "synaptus-line-scan.toml", "--layers", "1480m/s:73.3mm,2730m/s:31mm,6320m/s",
        "--x=10mm:100mm:0.25mm", "--z=45mm:150mm:0.1mm", "--out", tmp_path / "image.h5",
    )  # fmt: skip
    image = insonify.open_image(tmp_path / "image.h5")
    water = [(29.80, 50.85), (48.80, 55.44), (69.30, 60.40), (88.62, 65.73)]
    acrylic = [(19.49, 79.67), (39.80, 85.74), (60.24, 91.61), (80.34, 97.44)]
    aluminium = [(29.34, 114.84), (50.25, 124.72), (70.60, 134.29), (90.49, 143.72)]
    for x, z in water + acrylic + aluminium:
        found, deep = peak(image, (x * MM, z * MM), 3 * MM), (x, z) in aluminium
        assert found[0] / MM == pytest.approx(x, abs=0.5)
        assert found[1] / MM == pytest.approx(z, abs=0.8 if deep else 0.3)
        assert width(image, found) / MM == pytest.approx(3.5 if deep else 3.0, rel=0.25)


@pytest.mark.parametrize("method", ["phase-shift", "stolt"])
def test_the_eight_holes_of_the_raster(data, tmp_path, method):
    succeeds(
        "reconstruct", data / "synaptus/PlaneScan3D_PlexiAluFBH.mat", "--method", method,
        "--layout", LAYOUTS / "synaptus-plane-scan.toml", "--layers", "1480m/s:63mm,2730m/s:31mm,6320m/s",
        "--x=14mm:93mm:0.25mm", "--y=8mm:27mm:0.25mm", "--z=68mm:138mm:0.2mm", "--out", tmp_path / "image.h5",
    )  # fmt: skip
    image = insonify.open_image(tmp_path / "image.h5")
    axes, envelope = (image.z / MM, image.y / MM, image.x / MM), image.envelope
    acrylic = [(18.00, 11.91, 88.56), (38.06, 11.98, 82.90), (58.55, 12.10, 77.09), (78.72, 12.21, 71.14)]
    aluminium = [
        (26.76, 22.57, 134.64),
        (47.81, 22.70, 125.34),
        (68.80, 22.84, 115.53),
        (88.99, 23.12, 105.63),
    ]
    for hole in acrylic + aluminium:
        near = [np.flatnonzero(np.abs(axis - at) < 3) for axis, at in zip(axes, hole[::-1], strict=True)]
        box = envelope[np.ix_(*near)]
        brightest = np.unravel_index(box.argmax(), box.shape)
        found = [axis[rows[n]] for axis, rows, n in zip(axes, near, brightest, strict=True)]
        assert found[::-1] == pytest.approx(hole, abs=0.6)
