"""Phase shift and split-step for plane waves, against plain sums and closed-form echoes."""

from functools import cache

import numpy as np
import pytest

import insonify
from echoes import correlation, gaussian_burst, peak, plane_waves, record
from insonify import Elements, Frame, Grid, InsonifyError, Layered, Pulse, SpeedMap
from insonify_reconstruct.methods.progress import listening

MM = 1e-3
PULSE, BAND = Pulse(2e6, 0.6, 0.4e-6), (0.7e6, 3e6)
PROBE = Elements.linear(64, 0.3 * MM)
SPEEDS, INTERFACES = (1540, 3198, 1600), (4 * MM, 9 * MM)
TARGETS = (-1.5 * MM, 2.5 * MM), (2 * MM, 7 * MM), (-1 * MM, 14 * MM)
GRID = Grid(np.linspace(-5 * MM, 5 * MM, 51), np.linspace(1.05 * MM, 17 * MM, 107))
SPARSE = Grid(GRID.x[::2], GRID.z[::3])


@cache
def through_layers(degrees, targets=TARGETS, **fields):
    fields = {"sampling_frequency": 10e6, "sample_count": 330, "start_time": -3e-6, **fields}
    geometry = plane_waves(degrees, PROBE, PULSE, 0, sound_speeds=SPEEDS, interfaces=INTERFACES, **fields)
    return record(geometry, targets)


def migrated(frame, method="phase-shift", grid=GRID, medium=None, **options):
    options = {"f_number": 0.8, "window": "boxcar", "band": BAND, **options}
    return insonify.prepare(method, frame, grid=grid, medium=medium, **options)(frame)


def plain_sum(frame, degrees, as_printed=False):
    """The sum over kx and f at each depth: with the wave's own delay, or by equations 5.2 to 5.9."""
    geometry, x, count = frame.geometry, PROBE.position[:, 0], 2 * frame.geometry.sample_count
    f = np.fft.rfftfreq(count, 1 / geometry.sampling_frequency)
    kept = (f > BAND[0]) & (f < BAND[1])
    f, kx = f[kept], np.fft.fftfreq(256, x[1] - x[0])[:, None]
    edge = np.minimum(f - BAND[0], BAND[1] - f) / (0.11 * (BAND[1] - BAND[0]))
    gain = np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2 * (np.abs(kx) * SPEEDS[0] / f < 1 / np.hypot(1, 1.6))
    gain = gain * np.exp(-2j * np.pi * (f * (geometry.start_time - PULSE.peak_delay) + kx * x[0])) * 2 / count
    speeds, image = np.array(geometry.sound_speeds), np.zeros(SPARSE.shape, complex)
    kz = np.sqrt((f / speeds[:, None, None]) ** 2 - kx**2 + 0j)
    to_x = np.exp(2j * np.pi * SPARSE.x[:, None] * kx.T) / len(kx)
    for traces, angle in zip(np.split(frame.samples, len(degrees)), np.radians(degrees), strict=True):
        data = np.fft.fft(np.fft.rfft(traces, count)[:, kept], len(kx), axis=0) * gain
        sines = speeds / speeds[0] * np.sin(angle)
        cosines = np.sqrt(1 - sines**2)[:, None, None]
        vertical = f / speeds[:, None, None]
        rates = (vertical + kz) * (1 + cosines) / 2 if as_printed else vertical * cosines + kz
        for row, z in enumerate(SPARSE.z):
            paths, layer = np.diff(np.clip([0, *INTERFACES, 1], 0, z)), np.searchsorted(INTERFACES, z)
            turns = np.tensordot(paths, rates, 1)
            field = to_x @ (data * np.exp(2j * np.pi * turns.real) * (turns.imag == 0))
            # The paper's shear by x tan(θ) / 2 in depth is a delay of x tan(θ) / c for a wave near the vertical.
            slowness = sines[layer] / speeds[layer] / (cosines[layer].item() if as_printed else 1)
            image[row] += (field * np.exp(2j * np.pi * slowness * SPARSE.x[:, None] * f)).sum(axis=1)
    return image


@pytest.mark.parametrize(("degrees", "least"), [((0,), 0.995), ((-4, 3), 0.99)])
def test_near_the_vertical_it_is_the_papers_formula(degrees, least):
    frame = through_layers(degrees)
    assert (
        correlation(migrated(frame, grid=SPARSE).values, plain_sum(frame, degrees, as_printed=True)) > least
    )


def test_the_stolt_steps_give_the_sum_at_each_depth_in_level_and_phase():
    frame = through_layers((-20, 9))
    fast, plain = migrated(frame, grid=SPARSE).values, plain_sum(frame, (-20, 9))
    for rows in np.split(np.arange(len(SPARSE.z)), np.searchsorted(SPARSE.z, INTERFACES)):
        assert correlation(fast[rows], plain[rows]) > 0.99
        assert np.abs(fast[rows]).max() == pytest.approx(np.abs(plain[rows]).max(), rel=0.02)


@pytest.mark.parametrize("degrees", [(-16,), (-5, 12)])
def test_a_target_in_each_layer_is_where_fermat_puts_it(degrees):
    for target in TARGETS:
        assert peak(migrated(through_layers(degrees, (target,)))) == pytest.approx(target, abs=0.1 * MM)


def test_a_wave_past_the_critical_angle_images_only_what_lies_above():
    image = migrated(through_layers((35,)))
    assert not image.values[image.z > INTERFACES[0]].any()
    assert peak(image, TARGETS[0]) == pytest.approx(TARGETS[0], abs=0.1 * MM)


def test_any_grid_and_a_late_start_show_the_same_field():
    frame = through_layers((-8, 6), TARGETS[2:])
    whole, columns, rows = migrated(frame), [40, 22, 20, 19, 3], [100, 88, 86, 85, 70]
    grid = Grid(GRID.x[columns], GRID.z[rows])
    for each in (frame, through_layers((-8, 6), TARGETS[2:], start_time=10e-6, sample_count=200)):
        error = migrated(each, grid=grid).values - whole.values[np.ix_(rows, columns)]
        assert np.abs(error).max() < 0.02 * whole.envelope.max()


def test_nothing_wraps_round_under_a_fast_layer():
    grid = Grid(np.arange(-40 * MM, 40 * MM, 0.3 * MM), np.arange(-5 * MM, 60 * MM, 0.2 * MM))
    image = migrated(through_layers((-8, 0, 8), TARGETS[2:]), grid=grid, f_number=0)
    far = np.hypot(image.x - TARGETS[2][0], image.z[:, None] - TARGETS[2][1]) > 14 * MM
    assert image.decibels()[far].max() < -35


def flat_map():
    z = np.arange(0.025 * MM, 18 * MM, 0.05 * MM)
    speed = np.array(SPEEDS)[np.searchsorted(INTERFACES, z)]
    return SpeedMap(Grid([-0.01, 0.01], z), np.outer(speed, [1, 1]))


def test_split_step_through_a_map_of_flat_layers_is_phase_shift():
    frame, heard = through_layers((-9, 5)), []
    with listening(heard.append):
        marched = migrated(frame, "split-step", medium=flat_map(), window="tukey")
    shifted = migrated(frame, window="tukey")
    assert correlation(marched.values, shifted.values) > 0.98
    assert marched.envelope.max() == pytest.approx(shifted.envelope.max(), rel=0.05)
    assert 0.5 < max(heard) <= 1


@pytest.mark.parametrize("sampling", [{}, {"demodulation_frequency": 1.8e6, "sampling_frequency": 4e6}])
def test_split_step_finds_targets_under_a_curved_bone_and_flat_layers_do_not(sampling):
    def surface(x):
        return 4 * MM + 0.12 * x + 0.4 * MM * np.sin(x / (4 * MM))

    targets, across = [(-3 * MM, 10 * MM), (3.5 * MM, 14 * MM)], np.linspace(-12 * MM, 12 * MM, 2401)
    fields = {"sampling_frequency": 10e6, **sampling}
    geometry = plane_waves(
        (-7, 4), PROBE, PULSE, sample_count=int(24e-6 * fields["sampling_frequency"]), **fields
    )
    above, analytic = np.hypot(PROBE.position[:, :1] - across, surface(across)) / 1540, 0
    for x, z in targets:
        travel = (above + np.hypot(across - x, z - surface(across)) / 3198).min(axis=1)
        down = np.array([(transmit.delays + travel).min() for transmit in geometry.transmits])
        echoes = (down[:, None] + travel).reshape(-1, 1) + PULSE.peak_delay
        analytic += gaussian_burst(geometry.times - echoes, PULSE)
    analytic *= np.exp(-2j * np.pi * geometry.demodulation_frequency * geometry.times)
    frame = Frame(analytic.astype(np.complex64) if sampling else analytic.real.astype(np.float32), geometry)
    cells = Grid(across[::5], np.arange(0, 18 * MM, 0.05 * MM))
    bone = SpeedMap(cells, np.where(cells.z[:, None] > surface(cells.x), 3198, 1540))

    def misses(medium):
        image = migrated(frame, "split-step", medium=medium)
        return [np.hypot(*(peak(image, target, 3 * MM) - target)) for target in targets]

    assert max(misses(bone)) < 0.15 * MM
    assert min(misses(Layered([1540, 3198], [4 * MM]))) > 0.8 * MM


@pytest.mark.parametrize("grid", [Grid([1.0], [0.01]), Grid([0.0], [2.0, 3.0]), Grid([0.0], [-0.01])])
def test_split_step_leaves_pixels_that_no_echo_reaches_at_zero(grid):
    assert not migrated(through_layers((5,), TARGETS[:1]), "split-step", grid, flat_map()).values.any()


@pytest.mark.parametrize(
    ("method", "medium", "y", "reason"),
    [
        ("phase-shift", flat_map(), None, "needs a uniform or layered medium.*split-step"),
        ("phase-shift", 6000, None, "steer along the array"),
        ("split-step", None, [0, MM], "not volumes"),
        ("rtm", None, [0, MM], "not volumes"),
    ],
)
def test_it_says_why_it_does_not_suit(method, medium, y, reason):
    with pytest.raises(InsonifyError, match=reason):
        insonify.prepare(method, plane_waves((20,)), grid=Grid(GRID.x, GRID.z, y), medium=medium)


def test_the_field_ii_points_are_at_their_true_positions(data, request):
    layout = request.config.rootpath / "examples/layouts/pybf-rf-dataset.toml"
    frame = insonify.open(data / "pybf/rf_dataset.hdf5", layout)[0]
    grid = Grid(np.arange(-8 * MM, 8 * MM, 0.04 * MM), np.arange(15 * MM, 44 * MM, 0.03 * MM))
    points = [(-5.85, 17.74), (5.97, 17.74), (-5.82, 29.57), (6.0, 29.57), (-5.8, 41.4), (6.03, 41.4)]
    for method in ("phase-shift", "split-step"):
        image = insonify.prepare(method, frame, grid=grid, f_number=1.75)(frame)
        for point in np.multiply(points, MM):
            assert np.hypot(*(peak(image, point, 0.5 * MM) - point)) < 0.1 * MM
