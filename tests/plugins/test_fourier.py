"""The Fourier methods for plane waves, against their papers' steps, closed-form echoes and a public recording."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

import insonify
from commands import succeeds
from echoes import SPEED, around, correlation, matrix, peak, plane_waves, record
from insonify import Elements, Grid, InsonifyError, Layered

METHODS = ["stolt", "garcia", "lu", "slant-stack", "fourier-slice"]
DEGREES, BAND = (-14, 9), (0.7e6, 9.9e6)
GRID = Grid(np.linspace(-2.5e-3, 2.5e-3, 31), np.linspace(4e-3, 9e-3, 50))
ELEMENTS = Elements.linear(36, 0.14e-3)
KX = np.arange(-4000, 4001, 50.0)[:, None]
KZ = np.arange(1000, 13000, 50.0)


@cache
def two_points():
    """The waves cross x = 0 at time 0, as the papers assume."""
    geometry = plane_waves(DEGREES, ELEMENTS, origin_time=0, sample_count=300)
    return record(geometry, [(-1.5e-3, 5.5e-3), (0.9e-3, 7.5e-3)])


@cache
def by_the_paper(one_wave):
    """Compounds `one_wave(Φ, x, f, θ)`. Φ(x, f) is padded so far that linear interpolation is exact enough."""
    spectra, f = np.fft.rfft(two_points().volts(), 8192), np.fft.rfftfreq(8192, 1 / 20e6)
    waves = zip(np.split(spectra, len(DEGREES)), np.radians(DEGREES), strict=True)
    return sum(one_wave(phi, ELEMENTS.position[:, :1], f, theta) for phi, theta in waves)


def steer_and_remap(phi, x, f, theta, wanted):
    psi = np.exp(-2j * np.pi * KX * x.T) @ (phi * np.exp(2j * np.pi * f * x * np.sin(theta) / SPEED))
    return np.array([np.interp(at, f, row, left=0, right=0) for at, row in zip(wanted, psi, strict=True)])


def to_pixels(spectrum):
    return np.exp(2j * np.pi * np.outer(GRID.z, KZ)) @ spectrum.T @ np.exp(2j * np.pi * KX * GRID.x)


def lu(phi, x, f, theta):
    wanted = SPEED * (KX**2 + KZ**2) / (2 * KX * np.sin(theta) + 2 * KZ * np.cos(theta))
    return to_pixels(steer_and_remap(phi, x, f, theta, wanted))


def garcia(phi, x, f, theta):
    fit = 1 + np.cos(theta) + np.sin(theta) ** 2
    s = fit / (1 + np.cos(theta)) ** 1.5
    wanted = SPEED * np.sqrt(KX**2 + KZ**2 * s**2) / np.sqrt(fit)
    migrated = steer_and_remap(phi, x, f, theta, wanted) * KZ * s**2 / fit / wanted
    by_depth = np.exp(2j * np.pi * np.outer(GRID.z, KZ)) @ migrated.T
    by_depth *= np.exp(2j * np.pi * np.outer(GRID.z, KX) * np.sin(theta) / (2 - np.cos(theta)))
    return by_depth @ np.exp(2j * np.pi * KX * GRID.x)


def fourier_slice(phi, x, f, theta):
    phi, f, alphas = phi[:, ::8], f[::8], np.radians(np.linspace(-50, 50, 201))
    slices = np.array([(phi * np.exp(-2j * np.pi * x * f / SPEED * np.sin(a))).sum(0) for a in alphas])
    sine, cosine, mixed, difference = np.sin(theta), np.cos(theta), 2 * KX * KZ, KX**2 - KZ**2
    k = (KX**2 + KZ**2) / (2 * KX * sine + 2 * KZ * cosine)
    alpha = np.arctan2(mixed * cosine + difference * sine, mixed * sine - difference * cosine)
    return to_pixels(map_coordinates(slices, [(alpha - alphas[0]) / np.radians(0.5), k * SPEED / f[1]]))


def slant_stack(phi, x, f, theta, slants):
    phi, f = phi[:, ::16], f[::16]
    image, times = 0, np.arange(-4096, 4096) / (8192 * f[1])
    for p in slants:
        stacked = f * (phi * np.exp(-2j * np.pi * f * p * x)).sum(0)
        depth = (GRID.z[:, None] + GRID.x * np.tan(theta / 2)) * (1 + np.cos(theta)) / 2
        tau = p * GRID.x + depth / SPEED * (1 + np.sqrt(1 - (SPEED * p) ** 2))
        image += np.interp(tau, times, np.fft.fftshift(np.fft.ifft(stacked, 8192)))
    return image


def migrated(method, **options):
    return insonify.prepare(method, two_points(), grid=GRID, band=BAND, **options)(two_points()).values


@pytest.mark.parametrize(
    ("method", "steps"), [("lu", lu), ("garcia", garcia), ("fourier-slice", fourier_slice)]
)
def test_it_is_its_papers_formula(method, steps):
    assert correlation(migrated(method, f_number=0), by_the_paper(steps)) > 0.999


def test_the_papers_formulas_differ_by_more_than_that():
    assert correlation(by_the_paper(lu), by_the_paper(garcia)) < 0.99


@pytest.mark.parametrize(
    ("options", "widest", "count"),
    [
        ({"preset": "a"}, 1.79e-4, 101),
        ({"preset": "b"}, 2.64e-4, 151),
        ({"preset": "c"}, 3.44e-4, 201),
        (
            {"slants": 7, "f_number": 0.75**0.5, "window": "boxcar"},
            3 / 7 / SPEED,
            7,
        ),  # few enough to leave ghosts
    ],
)
def test_slant_stack_is_the_papers_sum_over_its_slants(options, widest, count):
    truth = by_the_paper(lambda *wave: slant_stack(*wave, np.linspace(-widest, widest, count)))
    assert correlation(migrated("slant-stack", **options), truth) > 0.999


def test_a_preset_that_does_not_suit_the_speed_is_refused():
    with pytest.raises(InsonifyError, match=r"preset c are for tissue.*5900 m/s"):
        insonify.prepare("slant-stack", plane_waves((0,)), medium=5900, preset="c")


def test_more_slants_than_fit_in_memory_are_refused():
    with pytest.raises(InsonifyError, match="GiB"):
        insonify.prepare("slant-stack", plane_waves(), slants=100_000)


def pulses(geometry, arrivals):
    """A 5 MHz pulse of level 1 on each trace."""
    late = (geometry.times - np.reshape(arrivals, (-1, 1))).astype(np.float32)
    return insonify.Frame(np.exp(-0.5 * (late / 0.2e-6) ** 2) * np.sin(2 * np.pi * 5e6 * late), geometry)


@pytest.mark.parametrize("method", METHODS)
def test_a_mirror_keeps_its_level_and_has_no_ghost_at_any_depth(method):
    geometry = plane_waves((0,), Elements.linear(160, 0.25e-3), sample_count=2700)
    grid = Grid([0.0], np.arange(1e-3, 103e-3, 0.05e-3))
    plan = insonify.prepare(method, geometry, grid=grid, f_number=2)
    for depth in (3e-3, 50e-3, 101e-3):
        envelope = plan(pulses(geometry, np.full(160, 2 * depth / SPEED))).envelope[:, 0]
        assert envelope.max() == pytest.approx(1, abs=0.01)
        assert envelope[np.abs(grid.z - depth) > 4e-3].max() < 10 ** (-45 / 20)


@pytest.mark.parametrize("method", METHODS)
def test_a_point_has_rayleighs_level_and_no_ghost_at_any_depth(method):
    geometry = plane_waves((-6, 10), Elements.linear(64, 0.2e-3), origin_time=0, sample_count=2200)
    grid = Grid(np.arange(-9e-3, 9e-3, 0.2e-3), np.arange(2e-3, 84e-3, 0.1e-3))
    plan, angles = insonify.prepare(method, geometry, grid=grid, f_number=1.3), np.radians([[-6], [10]])
    for x, z in [(1e-3, 40e-3), (-2e-3, 60e-3), (3e-3, 81e-3)]:
        back = np.hypot(x - geometry.elements.position[:, 0], z)
        image = plan(pulses(geometry, (x * np.sin(angles) + z * np.cos(angles) + back) / SPEED))
        rayleigh = 0.2e-3 * np.sum(z / back * np.sqrt(5e6 / (SPEED * back)))
        assert image.envelope.max() == pytest.approx(len(angles) * rayleigh, rel=0.02)
        assert image.decibels()[np.abs(grid.z - z) > 6e-3].max() < -45


@pytest.mark.parametrize("method", ["lu", "fourier-slice"])
def test_the_exact_methods_place_a_point_far_off_axis_under_a_steep_wave(method):
    geometry = plane_waves((35,), Elements.linear(128, 0.15e-3), origin_time=0, sample_count=600)
    x, z, angle = 8e-3, 9e-3, np.radians(35)
    back = np.hypot(x - geometry.elements.position[:, 0], z)
    frame = pulses(geometry, (x * np.sin(angle) + z * np.cos(angle) + back) / SPEED)
    image = insonify.prepare(method, frame, grid=around(x, z, 0.5e-3, 10e-6), f_number=0.6)(frame)
    assert peak(image) == pytest.approx((x, z), abs=10e-6)


@pytest.mark.parametrize("degrees", [-14, 16])
def test_garcias_fit_shifts_a_point_sideways_and_less_so_in_a_narrow_aperture(degrees):
    geometry = plane_waves((degrees,), origin_time=0, sample_count=600)
    x, z, angle = 1e-3, 17e-3, np.radians(degrees)
    back = np.hypot(x - geometry.elements.position[:, 0], z)
    frame = pulses(geometry, (x * np.sin(angle) + z * np.cos(angle) + back) / SPEED)
    for f_number in (1.5, 3):
        image = insonify.prepare("garcia", frame, grid=around(x, z, 0.5e-3, 10e-6), f_number=f_number)(frame)
        # The fitted hyperbola has a cubic term that the echo lacks. The shift is its slope across the aperture.
        shift = 0.3 * np.tan(angle / 2) * z * (0.875 / (2 * f_number)) ** 2
        assert peak(image) == pytest.approx((x + shift, z), abs=10e-6)


@pytest.mark.parametrize("method", ["lu", "slant-stack", "fourier-slice"])
def test_the_band_may_start_at_zero(method):
    image = insonify.prepare(method, two_points(), grid=GRID, band=(0, BAND[1]))(two_points())
    assert correlation(image.values, migrated(method)) > 0.999


@pytest.mark.parametrize("method", METHODS[1:])
def test_the_field_ii_points_are_at_their_true_positions(method, data, tmp_path):
    layout = Path(__file__).parents[2] / "examples" / "layouts" / "pybf-rf-dataset.toml"
    flags = ("--method", method, "--x=-8mm:8mm:0.04mm", "--z=15mm:44mm:0.03mm", "--layout", layout)
    succeeds("reconstruct", data / "pybf/rf_dataset.hdf5", *flags, "--out", tmp_path / "image.h5")
    image = insonify.open_image(tmp_path / "image.h5")
    points = [(-5.85, 17.74), (5.97, 17.74), (-5.82, 29.57), (6.00, 29.57), (-5.80, 41.40), (6.03, 41.40)]
    for point in np.multiply(points, 1e-3):
        assert np.hypot(*(peak(image, point, 0.5e-3) - point)) < 0.1e-3


@pytest.mark.parametrize("method", METHODS[1:])
def test_it_says_why_it_does_not_suit(method):
    with pytest.raises(InsonifyError, match=r"needs plane waves.*Use das"):
        insonify.prepare(method, matrix())
    with pytest.raises(InsonifyError, match="needs a uniform medium"):
        insonify.prepare(method, plane_waves(), medium=Layered([1540, 3000], [0.01]))
