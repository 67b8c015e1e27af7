"""What phase shift, Stolt's method and split-step all promise for a scanned transducer."""

from dataclasses import replace

import numpy as np
import pytest

import insonify
import naive_scans
from echoes import around, correlation, matrix, peak
from insonify import Grid, InsonifyError, Pulse, SpeedMap
from insonify_reconstruct.methods.progress import listening
from scans import BONE, WATER, scan, under_layers

MM = 1e-3
LAYERS = {"sound_speeds": (WATER, BONE, 2200), "interfaces": (4.03 * MM, 9.11 * MM)}
X = np.arange(-40, 41) * 0.2 * MM
TARGETS = [(-3 * MM, 6.5 * MM), (2.1 * MM, 12 * MM)]
GRID = Grid(np.linspace(-5 * MM, 5 * MM, 67), np.linspace(4.5 * MM, 14 * MM, 140))
BAND = (0.5e6, 4e6)


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.fixture(params=["phase-shift", "stolt", "split-step"])
def migrate(request):
    def run(frame, grid=GRID, **options):
        if request.param == "split-step":  # as a map, since through layers it is phase shift
            z = np.arange(-1 * MM, 20 * MM, 0.01 * MM) + 0.005 * MM
            speeds = np.array(frame.geometry.sound_speeds)[np.searchsorted(frame.geometry.interfaces, z)]
            options["medium"] = SpeedMap(Grid([0], z), speeds[:, None])
        return insonify.prepare(request.param, frame, grid=grid, **{"band": BAND, **options})(frame)

    return run


@pytest.fixture(scope="module")
def frame():
    return under_layers(scan(X, **LAYERS), TARGETS)


def test_it_is_gazdags_sum_in_level_and_phase(migrate, frame):
    grid = Grid(GRID.x, GRID.z[::3])
    truth = naive_scans.phase_shift(frame, X, np.zeros(1), grid, BAND, padding=6)[:, 0]
    assert error(migrate(frame, f_number=0).values[::3], truth) < 0.06


def test_a_target_in_each_layer_is_where_fermat_puts_it(migrate):
    targets = [(1 * MM, 2.5 * MM), *TARGETS]
    frame = under_layers(scan(X, z=-0.5 * MM, start_time=1e-6, **LAYERS), targets)
    for target in targets:
        assert peak(migrate(frame, around(*target, 1 * MM))) == pytest.approx(target, abs=0.03 * MM)


@pytest.mark.parametrize(
    "fields",
    [
        {"sampling_frequency": 4e6, "sample_count": 96},
        {"sampling_frequency": 2.5e6, "sample_count": 60, "demodulation_frequency": 2.9e6},
    ],
    ids=["band-pass", "iq"],
)
def test_every_kind_of_sampling_gives_the_same_image(migrate, fields):
    plain, other = (
        migrate(under_layers(scan(X, pulse=Pulse(3e6, 0.25, 1e-6), **LAYERS, **f), TARGETS), band=(2e6, 4e6))
        for f in ({}, fields)
    )
    assert error(other.values, plain.values) < 0.03


def test_any_grid_shows_the_same_field(migrate, frame):
    whole = migrate(frame).values
    columns, rows = [60, 47, 46, 30, 13, 2], [120, 111, 110, 70, 30, 29, 5]
    for chosen in (rows, [110]):
        part = migrate(frame, Grid(GRID.x[columns], GRID.z[chosen])).values
        assert np.abs(part - whole[np.ix_(chosen, columns)]).max() < 0.02 * np.abs(whole).max()


@pytest.mark.parametrize("grid", [Grid([0], [-0.01, 0]), Grid([0], [1, 2]), Grid([-3, 5], [0.01])])
def test_pixels_that_no_echo_reaches_are_zero(migrate, frame, grid):
    assert not migrate(frame, grid).values.any()


@pytest.mark.parametrize(
    "x",
    [X[::-1], np.append(X, X[::-1]), X + np.random.default_rng(1).uniform(-0.06, 0.06, len(X)) * MM],
    ids=["reversed", "twice", "uneven"],
)
def test_positions_need_not_be_even(migrate, frame, x):
    assert error(migrate(under_layers(scan(x, **LAYERS), TARGETS)).values, migrate(frame).values) < 0.05


def test_a_gap_and_traces_yet_to_arrive_are_silence(migrate, frame):
    there = (np.abs(X - 1 * MM) > 1.5 * MM) & (X[7] != X)
    silent = migrate(replace(frame, samples=frame.samples * there[:, None])).values
    growing = replace(frame, samples=np.where(there[:, None], frame.samples, np.nan), arrived=there)
    assert error(migrate(growing).values, silent) < 1e-5
    assert error(migrate(under_layers(scan(X[there], **LAYERS), TARGETS)).values, silent) < 0.01


@pytest.mark.parametrize(("f_number", "top"), [(None, 0.5 * MM), (0, 2 * MM)])
def test_nothing_wraps_round_in_x_or_time(migrate, f_number, top):
    """One trace of a finely sampled scan holds one echo, so the image is a half circle and nothing else."""
    x = np.arange(-100, 101) * 0.08 * MM
    frame = under_layers(scan(x, start_time=9e-6, sample_count=110), [(x[-1], 9 * MM)])
    grid = Grid(x, np.arange(top, 20 * MM, 0.1 * MM))
    image = migrate(replace(frame, arrived=x == x[-1]), grid, f_number=f_number).envelope
    away = np.abs(np.hypot(x - x[-1], grid.z[:, None]) - 9 * MM) > 1.5 * MM
    assert image[away].max() < 0.03 * image.max()


def test_the_aperture_follows_the_transducer_unless_all_angles_are_asked_for(migrate, frame):
    wide = under_layers(scan(X, size=6 * MM, **LAYERS), TARGETS)
    point = migrate(frame).envelope.max()
    assert migrate(wide).envelope.max() < 0.6 * point
    assert migrate(wide, f_number=0).envelope.max() == pytest.approx(point, rel=0.02)


def test_it_reports_progress(migrate, frame):
    fractions = []
    with listening(fractions.append):
        migrate(frame)
    assert 0 <= min(fractions) < 0.5 < max(fractions) <= 1


@pytest.mark.parametrize(
    ("method", "geometry", "y", "reason"),
    [
        ("phase-shift", matrix(), None, "or else a zero-offset scan"),
        ("phase-shift", scan(X, z=0.1 * X), None, "stays at one height"),
        ("phase-shift", scan(X, y=X), None, "fill too little"),
        ("stolt", scan(0, y=X), None, "moves along x"),
        ("stolt", scan(X), [0, MM], "only from a raster"),
        ("split-step", scan(X, y=X[:3, None]), None, "sections from lines"),
    ],
)
def test_it_says_why_it_does_not_suit(method, geometry, y, reason):
    with pytest.raises(InsonifyError, match=reason):
        insonify.prepare(method, geometry, grid=Grid(GRID.x, GRID.z, y))


def test_work_that_would_not_fit_in_memory_is_refused():
    geometry = scan(X, y=X[:3, None], sample_count=4000)
    with pytest.raises(InsonifyError, match="GiB of spectra"):
        insonify.prepare("phase-shift", geometry, grid=Grid([-0.2, 0.2], [0.01, 0.2], [-0.2, 0.2]))


RASTER_X, RASTER_Y = np.arange(-12, 13) * 0.4 * MM, np.arange(-8, 9) * 0.5 * MM
RASTER = {"sample_count": 140, "start_time": 4e-6, **LAYERS}
POINT = (1.1 * MM, -2.3 * MM, 8 * MM)


@pytest.mark.parametrize("method", ["phase-shift", "stolt"])
class TestRasters:
    def image(self, method, x, y, grid):
        frame = under_layers(scan(x, y, **RASTER), [POINT])
        return frame, insonify.prepare(method, frame, grid=grid, band=BAND, f_number=0)(frame)

    def test_a_slice_is_gazdags_sum(self, method):
        grid = Grid(np.linspace(-4 * MM, 4 * MM, 30), [POINT[2]], np.linspace(4 * MM, -4 * MM, 23))
        frame, image = self.image(method, RASTER_X, RASTER_Y[:, None], grid)
        assert error(image.values, naive_scans.phase_shift(frame, RASTER_X, RASTER_Y, grid, BAND)) < 0.06

    def test_a_serpentine_as_read_back_gives_the_same_volume(self, method):
        x, y, z = (center + np.arange(-10, 11) * 0.1 * MM for center in POINT)
        _, even = self.image(method, RASTER_X, RASTER_Y[:, None], Grid(x, z, y))
        assert np.unravel_index(even.envelope.argmax(), even.values.shape) == pytest.approx(
            (10, 10, 10), abs=1
        )
        jitter = np.random.default_rng(2).normal(0, 0.008 * MM, (2, len(RASTER_Y), len(RASTER_X)))
        backlash = np.array([(RASTER_X + 0.03 * MM * (-1) ** n)[:: (-1) ** n] for n in range(len(RASTER_Y))])
        _, read_back = self.image(method, backlash + jitter[0], RASTER_Y[:, None] + jitter[1], Grid(x, z, y))
        assert correlation(read_back.values, even.values) > 0.998
        assert read_back.envelope.max() == pytest.approx(even.envelope.max(), rel=0.03)


def test_only_rasters_get_phase_shift_by_default():
    geometries = scan(RASTER_X, RASTER_Y[:, None], **RASTER), scan(X), matrix()
    chosen = [insonify.prepare(None, geometry, grid=around(0, 8 * MM)).method for geometry in geometries]
    assert chosen == ["phase-shift", "das", "das"]
