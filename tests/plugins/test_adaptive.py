"""Coherence weighting, `dmas` and `minimum-variance`, against their papers' formulas and closed-form echoes."""

import tracemalloc
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import hilbert, resample

import insonify
import naive
from echoes import PULSE, SPEED, any_firings, around, correlation, matrix, peak, plane_waves, record, width
from insonify import Elements, Firing, Geometry, Grid, Transmit
from insonify_daq.errors import InputError
from insonify_plugins.das import tables

ARRAY = Elements.linear(32, 0.25e-3)
WAVELENGTH = SPEED / PULSE.center_frequency
TARGET = (0.4e-3, 10.1e-3)
X = np.linspace(-3e-3, 3e-3, 19)
F_NUMBER = 1.5
BAND = (0.5e6, 9.9e6)  # wide, because the naive twins do not filter
METHODS = {
    "coherence": ("das", {"coherence": True}),
    "dmas": ("dmas", {}),
    "baseband": ("dmas", {"baseband": True}),
    "capon": ("minimum-variance", {}),
}
each_method = pytest.mark.parametrize("name", METHODS)


def image_of(name, frame, grid, **options):
    method, own = METHODS.get(name, (name, {}))
    return insonify.prepare(method, frame, grid=grid, **own, **options)(frame)


@cache
def scatterers():
    targets = np.random.default_rng(2).uniform((-3e-3, 8e-3), (3e-3, 12e-3), (12, 2))
    return record(plane_waves((-6, 9), ARRAY, sample_count=500), targets)


@cache
def point():
    return record(plane_waves((0,), ARRAY, sample_count=500), [TARGET])


def naive_channels(x, z):
    """Each element's analytic echo from each pixel, summed over the waves, and its weight: (elements, z, x)."""
    frame = scatterers()
    geometry, along = frame.geometry, ARRAY.position[:, 0]
    times = geometry.start_time + np.arange(16 * geometry.sample_count) / (16 * geometry.sampling_frequency)
    x, z = np.meshgrid(x, z)
    channels = np.zeros((len(along), *x.shape), complex)
    for trace, signal in enumerate(resample(hilbert(frame.volts()), len(times), axis=1)):
        delays, element = (
            geometry.transmits[geometry.trace_transmit[trace]].delays,
            geometry.trace_receiver[trace],
        )
        sine = SPEED * (delays[-1] - delays[0]) / np.ptp(along)
        path = (x - along[0]) * sine + z * np.sqrt(1 - sine**2) + np.hypot(x - along[element], z)
        channels[element] += np.interp(delays[0] + path / SPEED + PULSE.peak_delay, times, signal)
    return channels, naive.tukey(F_NUMBER * np.abs(x - along[:, None, None]) / z)


def error(name, z, slow, **options):
    fast = image_of(name, scatterers(), Grid(X, z), f_number=F_NUMBER, band=BAND, **options).values
    return np.linalg.norm(fast - slow) / np.linalg.norm(slow)


def test_coherence_weighting_is_mallart_and_finks_factor_times_the_sum():
    z = np.linspace(8e-3, 12e-3, 37)
    channels, weight = naive_channels(X, z)
    channels = channels * (weight > 0)
    total = channels.sum(axis=0)
    factor = np.abs(total) ** 2 / ((weight > 0).sum(axis=0) * (np.abs(channels) ** 2).sum(axis=0))
    assert error("coherence", z, factor * total, window="boxcar") < 0.02


def test_dmas_on_coarse_rows_is_the_band_passed_sum_over_pairs_on_very_fine_ones():
    z = np.arange(7e-3, 13e-3, WAVELENGTH / 48)
    channels, weight = naive_channels(X, z)
    rf = weight * channels.real
    pairs, coherent = np.zeros((2, len(z), len(X)))
    for i in range(len(rf)):
        products = rf[i] * rf[i + 1 :]
        pairs += (np.sign(products) * np.sqrt(np.abs(products))).sum(axis=0)
        coherent += np.sqrt(weight[i] * weight[i + 1 :]).sum(axis=0)
    harmonic = np.fft.fftfreq(len(z), z[1] - z[0])[:, None] * WAVELENGTH / 2
    filtered = 2 * np.fft.ifft(np.fft.fft(pairs, axis=0) * (np.abs(harmonic - 2) < 1), axis=0)
    level = weight.sum(axis=0) / (coherent * 4 / (3 * np.pi))  # the second harmonic of |cos|
    rows = slice(150, -150, 29)  # more than a whole turn of the harmonic apart
    assert error("dmas", z[rows], (filtered * level)[rows]) < 0.1


def test_baseband_dmas_is_the_sum_over_pairs_of_analytic_roots():
    z = np.linspace(8e-3, 12e-3, 37)
    channels, weight = naive_channels(X, z)
    roots, (i, j) = np.sqrt(weight / np.abs(channels)) * channels, np.triu_indices(len(channels), 1)
    level = weight.sum(axis=0) / np.sqrt(weight[i] * weight[j]).sum(axis=0)
    assert error("baseband", z, (roots[i] * roots[j]).sum(axis=0) * level) < 0.03


@pytest.mark.parametrize(
    ("step", "subarray", "each_side", "loading"),
    [(0.3, 0.5, 1, 0.01), (2.7, 0.3, 2, 0.003), (-1.1, 0.5, 0, 0.1)],
)
def test_minimum_variance_is_synnevags_formula(step, subarray, each_side, loading):
    z = 10e-3 + step * WAVELENGTH * np.arange(-4, 5)
    shifts = 0.6 * WAVELENGTH * np.arange(-each_side, each_side + 1)
    depths = np.array([naive_channels(X, z + shift)[0] for shift in shifts])
    weight = naive_channels(X, z)[1]
    slow = np.zeros((len(z), len(X)), complex)
    for row, column in np.ndindex(slow.shape):
        channels = depths[:, weight[:, row, column] > 0, row, column]
        length = int(subarray * channels.shape[1])
        x = np.lib.stride_tricks.sliding_window_view(channels, length, axis=1)
        covariance = np.einsum("dni,dnj->ij", x, x.conj())
        w = np.linalg.solve(covariance + loading * np.trace(covariance) * np.eye(length), np.ones(length))
        slow[row, column] = np.vdot(w / w.sum(), x[each_side].mean(axis=0)) * weight[:, row, column].sum()
    options = {"subarray": subarray, "axial_averaging": each_side, "diagonal_loading": loading}
    assert error("capon", z, slow, **options) < 0.03


@pytest.mark.parametrize(
    ("name", "narrower", "quieter"),
    [("coherence", 0.8, 15), ("dmas", None, 6), ("baseband", 0.8, 6), ("capon", 0.4, 10)],
)
def test_a_point_keeps_its_level_with_a_narrower_main_lobe_or_lower_side_lobes(name, narrower, quieter):
    grid = Grid(TARGET[0] + np.linspace(-3e-3, 3e-3, 301), TARGET[1] + np.linspace(-0.4e-3, 0.4e-3, 17))
    plain, adaptive = (image_of(each, point(), grid, f_number=1) for each in ("das", name))
    aside = np.abs(grid.x - TARGET[0]) > 0.8e-3
    assert adaptive.envelope[8, 150] == pytest.approx(plain.envelope[8, 150], rel=0.03)
    if narrower:
        assert width(adaptive, TARGET) < narrower * width(plain, TARGET)
    assert 20 * np.log10(plain.envelope[:, aside].max() / adaptive.envelope[:, aside].max()) > quieter


def test_the_default_loading_keeps_a_point_that_lies_between_coarse_columns():
    grid = Grid(TARGET[0] + 0.15e-3 * (np.arange(-4, 4) + 0.5), [TARGET[1]])
    plain = image_of("das", point(), grid, f_number=1.5).envelope.max()
    assert image_of("capon", point(), grid, f_number=1.5).envelope.max() > 0.65 * plain
    assert image_of("capon", point(), grid, f_number=1.5, diagonal_loading=1e-3).envelope.max() < 0.2 * plain


@each_method
def test_silence_and_pixels_that_nothing_reaches_are_zero(name):
    frame, grid = point(), Grid(np.linspace(-2e-3, 40e-3, 45), [-1e-3, 0, 1e-4, 10e-3])
    assert not image_of(name, frame.with_signal(0 * frame.volts()), grid).values.any()
    values = image_of(name, frame, grid, f_number=1).values
    assert np.isfinite(values).all()
    assert values[-1].any()
    assert not values[0].any()
    assert not values[:, 20:].any()


@each_method
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_image_scales_with_the_signal(name, scale):
    frame, grid = scatterers(), Grid(X, np.linspace(8e-3, 12e-3, 20))
    usual = image_of(name, frame, grid).values
    scaled = image_of(name, frame.with_signal(frame.volts() * np.float32(scale)), grid).values
    assert np.abs(scaled / scale - usual).max() < 1e-3 * np.abs(usual).max()


@each_method
def test_neither_half_a_matrix_nor_the_elements_numbering_changes_the_image(name):
    even = Elements.linear(12, 0.3e-3)
    shuffled = Elements(even.position[np.random.default_rng(0).permutation(12)], size=even.size)
    full, half = (
        image_of(
            name, record(matrix(elements, half=half, sample_count=400), [TARGET]), around(*TARGET, step=1e-4)
        )
        for elements, half in [(even, False), (shuffled, True)]
    )
    assert correlation(full.values, half.values) > 0.9999
    assert half.envelope.max() == pytest.approx(full.envelope.max(), rel=1e-3)


@each_method
def test_a_volumes_middle_plane_and_a_slice_are_those_of_the_section(name):
    z, y = TARGET[1] + np.array([-1e-3, 0, 1e-3]), [-1e-3, 0, 0.5e-3]
    section = image_of(name, point(), Grid(X, z)).values
    tolerance = 0.01 * np.abs(section).max()
    assert np.abs(image_of(name, point(), Grid(X, z, y)).values[:, 1] - section).max() < tolerance
    assert np.abs(image_of(name, point(), Grid(X, z[1:2], y)).values[0, 1] - section[1]).max() < tolerance


def test_memory_grows_only_by_the_image_as_the_grid_grows(monkeypatch):
    monkeypatch.setattr(tables, "TABLE_BUDGET", 2**20)

    def peak_bytes(side):
        tracemalloc.start()
        image_of("capon", point(), Grid(np.linspace(-4e-3, 4e-3, side), np.linspace(8e-3, 20e-3, 128)))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak_bytes(16)  # compiles
    # Channels for every pixel would take 256 bytes each; the image takes 8.
    assert peak_bytes(512) - peak_bytes(256) < 64 * 128 * 256


def test_they_say_why_a_geometry_does_not_suit():
    shot = Transmit(range(32), PULSE)
    uneven = Elements(ARRAY.position + np.array([5e-5, 0, 0]) * np.sin(np.arange(32))[:, None])
    walking = Geometry.from_firings(
        ARRAY, [Firing(shot, range(n, n + 16)) for n in (0, 16)], sampling_frequency=20e6, sample_count=400
    )
    for method, geometry, reason in [
        ("dmas", matrix(Elements.linear(1, 0.3e-3)), "needs an array"),
        ("minimum-variance", any_firings(uneven, [shot]), "evenly spaced"),
        ("minimum-variance", replace(walking, sound_speeds=(SPEED,)), "every transmit"),
    ]:
        with pytest.raises(InputError, match=reason):
            insonify.prepare(method, geometry, grid=around(*TARGET))


@each_method
def test_the_field_ii_points_are_at_their_true_positions(name, data):
    layout = Path(__file__).parents[2] / "examples" / "layouts" / "pybf-rf-dataset.toml"
    with insonify.open(data / "pybf/rf_dataset.hdf5", layout) as recording:
        frame = recording[0]
    points = [(-5.85, 17.74), (5.97, 17.74), (-5.82, 29.57), (6.00, 29.57), (-5.80, 41.40), (6.03, 41.40)]
    near = np.arange(-0.6e-3, 0.6e-3, 0.03e-3)
    x, z = (np.add.outer(centres, near).ravel() for centres in ([-5.8e-3, 6e-3], [17.7e-3, 29.6e-3, 41.4e-3]))
    image = image_of(name, frame, Grid(x, z), f_number=1.75)
    for true in np.array(points) * 1e-3:
        assert np.hypot(*(peak(image, true, 0.5e-3) - true)) < 0.1e-3
