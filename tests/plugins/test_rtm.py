"""Reverse-time migration of closed-form echoes, and of a public recording."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import echoes
import insonify
from commands import succeeds
from insonify import Elements, Firing, Geometry, Grid, Layered, Pulse, SpeedMap, Transmit
from insonify_daq.errors import InputError
from insonify_reconstruct.methods.progress import listening

MM = 1e-3
PULSE = Pulse(2e6, 0.6, peak_delay=0.8e-6)
X = np.arange(-60, 61) * 0.15 * MM
BONE = Layered([1500, 3500], [3 * MM])
TARGETS = [(-2 * MM, 2 * MM), (1.5 * MM, 7 * MM)]
GRID = Grid(np.arange(-80, 81) * 0.05 * MM, np.arange(20, 181) * 0.05 * MM)


def scan(targets, medium=BONE, x=X, **fields):
    fields = {"sampling_frequency": 20e6, "sample_count": 340, **fields}
    geometry = Geometry.from_firings(
        Elements(np.outer(x, (1, 0, 0))),
        [Firing(Transmit([number], PULSE), [number]) for number in range(len(x))],
        sound_speeds=medium.speeds,
        interfaces=medium.interfaces,
        **fields,
    )
    return echoes.record(geometry, targets)


def migrate(frame, grid=GRID, method="rtm", **options):
    return insonify.prepare(method, frame, grid=grid, **options)(frame)


@pytest.fixture(scope="module")
def frame():
    return scan(TARGETS)


@pytest.fixture(scope="module")
def layered(frame):
    return migrate(frame)


def test_targets_above_and_below_an_interface_are_in_place(layered):
    assert layered.values.dtype == np.complex64
    for target in TARGETS:
        assert echoes.peak(layered, target, MM) == pytest.approx(target, abs=0.03 * MM)


def test_a_flat_reflector_keeps_the_pulses_height_and_phase():
    flat = scan([], insonify.Uniform(1500))
    pulse = echoes.gaussian_burst(flat.times - PULSE.peak_delay - 10 * MM / 1500, PULSE)
    grid = Grid([0], np.arange(400, 601) * 0.01 * MM)
    image = migrate(flat.with_signal(np.tile(pulse.real, (len(X), 1))), grid, band=(0.1e6, 4.5e6))
    wanted = echoes.gaussian_burst(2 * (grid.z - 5 * MM) / 1500, PULSE)
    assert np.abs(image.values[:, 0] - wanted).max() < 0.02


def test_a_map_of_the_layers_gives_the_layers_image(frame, layered):
    z = (np.arange(100) + 0.5) * 0.1 * MM
    image = migrate(frame, medium=SpeedMap(Grid([0], z), np.where(z < 3 * MM, 1500, 3500)[:, None]))
    for rows in (GRID.z < 2.5 * MM, GRID.z > 5 * MM):
        assert echoes.correlation(image.values[rows], layered.values[rows]) > 0.97


def test_a_target_under_a_sloping_surface_is_in_place():
    target, slope = np.array([1 * MM, 8 * MM]), 0.2
    crossing = np.linspace(-14 * MM, 14 * MM, 4000)
    surface = 3 * MM + slope * crossing
    inside = np.hypot(crossing - target[0], surface - target[1]) / 3500
    times = 2 * (np.hypot(crossing - X[:, None], surface) / 1500 + inside).min(axis=1, keepdims=True)
    empty = scan([])
    frame = empty.with_signal(echoes.gaussian_burst(empty.times - PULSE.peak_delay - times, PULSE).real)
    cells = Grid(np.arange(-200, 201) * 0.05 * MM, np.arange(200) * 0.05 * MM)
    medium = SpeedMap(cells, np.where(cells.z[:, None] > 3 * MM + slope * cells.x, 3500, 1500))
    grid = echoes.around(*target, step=0.05 * MM)
    assert echoes.peak(migrate(frame, grid, medium=medium)) == pytest.approx(target, abs=0.05 * MM)
    assert np.hypot(*(echoes.peak(migrate(frame, grid)) - target)) > 0.5 * MM


def test_a_pixel_does_not_depend_on_the_rest_of_the_grid(frame, layered):
    rows, columns = np.s_[140:100:-3], np.s_[130:90:-1]
    part = migrate(frame, Grid(GRID.x[columns], GRID.z[rows])).values
    assert np.abs(part - layered.values[rows, columns]).max() < 0.03 * np.abs(part).max()


def test_a_reversed_late_iq_scan_gives_the_same_image(layered):
    iq = {"demodulation_frequency": 2e6, "sampling_frequency": 5e6, "sample_count": 78, "start_time": 1.4e-6}
    image = migrate(scan(TARGETS, x=X[::-1], **iq))
    assert np.abs(image.values - layered.values).max() < 0.02 * layered.envelope.max()


def test_traces_that_have_not_arrived_do_not_count(frame):
    waiting = replace(frame, arrived=np.zeros(len(X), bool))
    assert not migrate(waiting, echoes.around(*TARGETS[1])).values.any()


def test_pixels_that_the_record_cannot_reach_are_empty(frame):
    image = migrate(frame, Grid([TARGETS[1][0], 0.05], [-MM, TARGETS[1][1], 1.0]))
    assert np.argwhere(image.values).tolist() == [[1, 0]]


def test_progress_runs_once_from_start_to_end(frame):
    seen = []
    with listening(seen.append):
        migrate(frame)
    assert len(seen) > 20
    assert seen[0] < 0.1 < 0.9 < max(seen) <= 1
    assert np.diff(seen).min() > -0.1


def test_a_line_has_no_illumination(frame):
    with pytest.raises(InputError, match="Remove illumination"):
        migrate(frame, illumination=True)


def test_a_region_of_too_many_cells_is_refused():
    with pytest.raises(InputError, match="Use a smaller region"):
        migrate(scan([], insonify.Uniform(1500), sample_count=20000), Grid([-0.3, 0.3], [0.01, 0.6]))


def test_a_scanned_transducer_through_water_acrylic_and_aluminium(data, tmp_path):
    layout = Path(__file__).parents[2] / "examples/layouts/synaptus-line-scan.toml"
    succeeds(
        *("reconstruct", data / "synaptus/LineScan2D_PinsPlexiAluSDH.mat", "--layout", layout),
        *("--method", "rtm", "--layers", "1480m/s:73.3mm,2730m/s:31mm,6320m/s"),
        *("--x=10mm:100mm:0.25mm", "--z=45mm:150mm:0.1mm", "--out", tmp_path / "image.h5"),
    )
    image = insonify.open_image(tmp_path / "image.h5")
    water = [(29.80, 50.85), (48.80, 55.44), (69.30, 60.40), (88.62, 65.73)]
    acrylic = [(19.49, 79.67), (39.80, 85.74), (60.24, 91.61), (80.34, 97.44)]
    aluminium = [(29.34, 114.84), (50.25, 124.72), (70.60, 134.29), (90.49, 143.72)]
    for x, z in water + acrylic + aluminium:
        found, deep = echoes.peak(image, (x * MM, z * MM), 3 * MM), (x, z) in aluminium
        assert found[0] / MM == pytest.approx(x, abs=0.5)
        assert found[1] / MM == pytest.approx(z, abs=0.8 if deep else 0.3)
        assert echoes.width(image, found) / MM == pytest.approx(3.5 if deep else 3.0, rel=0.25)
