import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import insonify
import naive
from echoes import PULSE, SPEED, any_firings, around, correlation, matrix, peak, plane_waves, record
from insonify import Elements, Frame, Grid, Pose, Pulse, Transmit, sdk
from insonify_daq.model import gather_geometry
from insonify_plugins.das import tables
from insonify_reconstruct.methods.catalogue import Catalogue
from insonify_reconstruct.methods.plan import Plan
from insonify_reconstruct.methods.recipe import Recipe

TARGET = (1.7e-3, 14.2e-3)
TARGETS = np.random.default_rng(1).uniform((-6e-3, 6e-3), (6e-3, 20e-3), (8, 2))
Z = np.linspace(5e-3, 21e-3, 130)
WINDOWS = {
    "tukey": naive.tukey,
    "boxcar": lambda place: place <= 0.5,
    "hann": lambda place: np.cos(np.pi * place) ** 2 * (place <= 0.5),
    "hamming": lambda place: (0.54 + 0.46 * np.cos(2 * np.pi * place)) * (place <= 0.5),
}
ARRAY_METHODS = [("das", {}), ("das", {"coherence": True}), ("dmas", {}), ("minimum-variance", {})]


@cache
def curved_waves(foci, targets):
    """Waves that meet at each focus, or spread from it if it lies behind the array."""
    elements = Elements.linear(48, 0.15e-3)
    delays = [-np.sign(z) * np.hypot(elements.position[:, 0] - x, z) / SPEED for x, z in foci]
    transmits = [Transmit(range(48), PULSE, each - each.min()) for each in delays]
    return record(any_firings(elements, transmits, sample_count=640), targets)


def middle(image, near, radius):
    """The centroid of a point above half its level. Unlike the peak, it suits the flat tops of `dmas`."""
    x, z = np.meshgrid(image.x, image.z)
    level = image.envelope * (np.abs(x - near[0]) < radius) * (np.abs(z - near[1]) < radius)
    level = np.maximum(level - level.max() / 2, 0)
    return np.average(x, weights=level), np.average(z, weights=level)


def das(frame, grid, **options):
    return insonify.prepare("das", frame, grid=grid, **options)(frame)


def assert_matches_naive(frame, x, f_number, window="tukey"):
    fast = das(frame, Grid(x, Z), f_number=f_number, window=window).values
    slow = naive.delay_and_sum(frame, x, Z, f_number, WINDOWS[window])
    assert correlation(fast, slow) > 0.995
    assert np.linalg.norm(fast) == pytest.approx(np.linalg.norm(slow), rel=0.02)


@pytest.mark.parametrize("step", [0.1e-3, 0.2e-3, 0.4e-3, 0.0917e-3, 0.31e-3])
def test_plane_waves_match_the_naive_sum_whether_or_not_the_grid_lines_up(step):
    assert_matches_naive(record(plane_waves(), TARGETS), np.arange(-11e-3, 7e-3, step), 1.75)


def test_reading_the_nearest_sample_stays_close_to_interpolating():
    frame = record(plane_waves(range(-15, 16, 3)), TARGETS)
    grid = Grid(np.linspace(-7e-3, 7e-3, 75), Z)
    nearest, linear = (das(frame, grid, interpolation=how).values for how in ("nearest", "linear"))
    assert -40 < 20 * np.log10(np.linalg.norm(nearest - linear) / np.linalg.norm(linear)) < -23


@pytest.mark.parametrize("window", WINDOWS)
def test_each_window_matches_the_naive_sum(window):
    assert_matches_naive(record(matrix(), TARGETS), np.linspace(-7e-3, 7e-3, 51), 1.2, window)


def test_every_element_is_used_at_f_number_zero():
    assert_matches_naive(record(plane_waves((5,)), TARGETS), np.linspace(-7e-3, 7e-3, 75), 0)


def test_plane_waves_from_uneven_elements_match_the_naive_sum():
    position = Elements.linear(48, 0.25e-3).position + [[1, 0, 0]] * np.sin(np.arange(48))[:, None] * 5e-5
    frame = record(plane_waves(elements=Elements(position)), TARGETS)
    assert_matches_naive(frame, np.linspace(-7e-3, 7e-3, 51), 1.5)


def test_single_elements_with_their_own_delays_match_the_naive_sum():
    transmits = [Transmit([e], replace(PULSE, peak_delay=0.4e-6), e * 0.13e-6) for e in range(0, 16, 3)]
    frame = record(any_firings(Elements.linear(16, 0.4e-3), transmits, start_time=3e-6), TARGETS)
    assert_matches_naive(frame, np.linspace(-7e-3, 7e-3, 51), 0.8)


def test_a_half_matrix_gives_the_image_of_the_full_one():
    full, half = (das(record(matrix(half=half), [TARGET]), around(*TARGET)) for half in (False, True))
    assert np.abs(half.values - full.values).max() < 1e-3 * full.envelope.max()


@pytest.mark.parametrize("count", [1, 60, 96])
def test_any_number_of_elements_finds_the_range(count):
    frame = record(matrix(Elements.linear(count, 0.2e-3), half=True, sample_count=500), [(0, 14e-3)])
    image = das(frame, Grid([0.0], np.arange(12e-3, 16e-3, 20e-6)))
    assert peak(image)[1] == pytest.approx(14e-3, abs=10e-6)


def test_matrix_iq_and_rf_agree_in_phase():
    iq = matrix(sampling_frequency=8e6, demodulation_frequency=4.4e6, sample_count=300, start_time=4.1e-6)
    images = [das(record(geometry, [TARGET]), around(*TARGET)).values for geometry in (matrix(), iq)]
    assert correlation(*images) > 0.998


@pytest.mark.parametrize("build", [matrix, plane_waves])
def test_a_target_under_layers_is_at_its_true_depth(build):
    layers = {"sound_speeds": (1480, 3200, 1900), "interfaces": (5e-3, 9e-3)}
    frame = record(build(**layers), [TARGET])
    assert peak(das(frame, around(*TARGET), f_number=2)) == pytest.approx(TARGET, abs=40e-6)
    wrong = das(frame, around(*TARGET, half=5e-3, step=0.1e-3), medium=1480)
    assert abs(peak(wrong)[1] - TARGET[1]) > 2e-3


def test_a_plane_wave_past_its_critical_angle_lights_nothing_below():
    frame = record(plane_waves((25,)), [TARGET])
    image = das(frame, Grid(np.linspace(-5e-3, 5e-3, 40), Z), medium=insonify.Layered([1540, 6000], [15e-3]))
    assert image.values[Z < 15e-3].any()
    assert not image.values[Z > 15e-3].any()


@pytest.mark.parametrize("focus", [(0, -6e-3), (2e-3, 25e-3), (1e-3, 8e-3), TARGET])
def test_diverging_and_focused_waves_image_a_target_before_at_and_beyond_the_focus(focus):
    elements = Elements.linear(64, 0.15e-3)
    distance = np.hypot(elements.position[:, 0] - focus[0], focus[1])
    delays = -np.sign(focus[1]) * distance / SPEED
    frame = record(any_firings(elements, [Transmit(range(64), PULSE, delays - delays.min())]), [TARGET])
    assert peak(das(frame, around(*TARGET), f_number=0.8)) == pytest.approx(TARGET, abs=50e-6)


@pytest.mark.parametrize(("method", "options"), ARRAY_METHODS)
def test_diverging_waves_compound_beyond_the_ends_of_the_array(method, options):
    frame = curved_waves(((-3e-3, -5e-3), (0, -5e-3), (3e-3, -5e-3)), ((-6e-3, 14e-3),))
    image = insonify.prepare(method, frame, grid=around(-6e-3, 14e-3, 1e-3, 40e-6), f_number=0, **options)(
        frame
    )
    assert middle(image, (-6e-3, 14e-3), 1e-3) == pytest.approx((-6e-3, 14e-3), abs=30e-6)


@pytest.mark.parametrize(("method", "options"), ARRAY_METHODS)
def test_a_sector_of_focused_beams_has_no_band_or_step_at_the_focal_depth(method, options):
    foci = tuple((15e-3 * np.sin(a), 15e-3 * np.cos(a)) for a in np.radians(np.arange(-12, 12.1, 2.4)))
    # One row of targets lies along a beam, and the other midway between two.
    targets = tuple(
        (z * np.tan(a), z) for a in np.radians([-4.8, 6]) for z in np.array([11, 13.5, 15, 16.5, 20]) * 1e-3
    )
    frame, near = curved_waves(foci, targets), np.arange(-0.25e-3, 0.26e-3, 25e-6)
    grid = Grid(np.arange(-2.2e-3, 2.6e-3, 50e-6), np.add.outer([z for _, z in targets[:5]], near).ravel())
    image = insonify.prepare(method, frame, grid=grid, f_number=0, **options)(frame)
    levels = []
    for x, z in targets:
        assert middle(image, (x, z), 0.7e-3) == pytest.approx((x, z), abs=40e-6)
        levels.append(image.envelope[np.hypot(grid.x - x, grid.z[:, None] - z) < 0.1e-3].max())
    assert np.ptp(20 * np.log10(levels)) < 3


def test_a_ring_images_the_inside_by_default():
    target = (-3e-3, 2e-3)
    frame = record(matrix(Elements.ring(40, 10e-3), Pulse(2e6, 0.6), half=True, sample_count=600), [target])
    assert peak(das(frame, None)) == pytest.approx(target, abs=40e-6)


def test_passive_listening_finds_the_source():
    frame = record(any_firings(Elements.linear(64, 0.2e-3), [Transmit([], PULSE)]), [TARGET])
    assert peak(das(frame, around(*TARGET))) == pytest.approx(TARGET, abs=30e-6)


def test_a_scan_at_a_fixed_offset_with_uneven_steps_is_no_special_case():
    pair = Elements([[-2e-3, 0, 0], [2e-3, 0, 0]])
    probe = insonify.Geometry(pair, (Transmit([0], PULSE),), [0], [1], 20e6, 700, sound_speeds=(SPEED,))
    poses = [Pose(x=x + 3e-5 * np.sin(1e4 * x), y=7e-3) for x in np.arange(8e-3, -6e-3, -0.2e-3)]
    frame = record(gather_geometry(probe, poses), [(TARGET[0], 7e-3, TARGET[1])])
    assert peak(das(frame, around(*TARGET))) == pytest.approx(TARGET, abs=30e-6)


def test_a_raster_gives_a_volume():
    probe = matrix(Elements.linear(1, 0.3e-3), Pulse(2e6, 0.6), sample_count=400)
    steps = np.arange(-3e-3, 3e-3, 0.3e-3)
    target = (0.8e-3, -1.2e-3, 8e-3)
    image = das(record(gather_geometry(probe, [Pose(x, y) for y in steps for x in steps]), [target]), None)
    z, y, x = np.unravel_index(image.envelope.argmax(), image.envelope.shape)
    assert (image.x[x], image.y[y], image.z[z]) == pytest.approx(target, abs=0.11e-3)


def test_neither_the_tile_size_nor_the_table_budget_changes_the_image(monkeypatch):
    frame, grid = record(matrix(), TARGETS), Grid(np.linspace(-12e-3, 12e-3, 83), Z)
    usual = das(frame, grid, f_number=2)
    monkeypatch.setattr(tables, "TILE_SIDE", 7)
    monkeypatch.setattr(tables, "TABLE_BUDGET", 200_000)
    assert np.abs(das(frame, grid, f_number=2).values - usual.values).max() < 1e-5 * usual.envelope.max()


def test_memory_grows_only_by_the_image_as_the_grid_grows(monkeypatch):
    monkeypatch.setattr(tables, "TABLE_BUDGET", 4 * 2**20)
    geometry = matrix(Elements.linear(32, 0.3e-3), sound_speeds=(1480, 3000), interfaces=(8e-3,))
    frame = Frame(np.zeros((geometry.trace_count, geometry.sample_count), np.int16), geometry)

    def peak_bytes(side):
        tracemalloc.start()
        das(frame, Grid(np.linspace(-5e-3, 5e-3, side), np.linspace(5e-3, 20e-3, side)), f_number=0)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak_bytes(16)  # compiles
    # Tables for every pixel would take 256 bytes each; the image takes 8.
    assert peak_bytes(400) - peak_bytes(200) < 32 * (400**2 - 200**2)


@pytest.mark.parametrize("alias", ["saft", "tfm", "kirchhoff"])
def test_other_fields_names_for_it_work(alias):
    assert insonify.prepare(alias, matrix(), grid=around(*TARGET)).method == "das"


def test_any_method_with_the_aperture_options_gets_their_defaults():
    given = []
    method = sdk.Method("mine", "", lambda scene, options: given.append(options), sdk.ApertureOptions)
    geometry = matrix(Elements.linear(8, 0.3e-3))
    Plan(Catalogue({"mine": method}), Recipe(), geometry)
    usual = insonify.prepare("das", geometry, grid=Grid([0.0], [0.01])).options
    assert [(each.f_number, each.band) for each in given] == [(usual.f_number, usual.band)]
