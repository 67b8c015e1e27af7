"""The wave solver against closed forms, and its kernels against plain NumPy."""

import numpy as np
import pytest
from scipy.special import hankel2

from insonify_daq.errors import InputError
from insonify_daq.model import Elements
from insonify_reconstruct.compute import parallel
from insonify_reconstruct.methods.progress import Cancelled, listening
from insonify_reconstruct.model import Grid, SpeedMap
from insonify_reconstruct.waves import WaveSolver, cells, kernels, taps

MM, CELL, RATE, CENTER, HIGHEST, WATER = 1e-3, 0.12e-3, 20e6, 1e6, 2.5e6, 1500.0
_TIME = np.arange(120) / RATE - 3e-6
BURST = (np.exp(-((_TIME / 0.7e-6) ** 2)) * np.sin(2 * np.pi * CENTER * _TIME))[None]
FREQUENCIES = np.maximum(np.fft.rfftfreq(8192, 1 / RATE), 1)


def grid(width, depth, first=0):
    return Grid(CELL * np.arange(first, first + width), CELL * np.arange(first, first + depth))


def points(*millimetres, **shape):
    return Elements([(x * MM, 0, z * MM) for x, z in millimetres], **shape)


def green(distances, count):
    """The burst as heard in open water."""
    response = -0.25j * hankel2(0, 2 * np.pi * FREQUENCIES * np.reshape(distances, (-1, 1)) / WATER)
    return np.fft.irfft(np.fft.rfft(BURST, 8192) * response)[:, :count]


def distances(source, receivers):
    return np.linalg.norm(receivers.position - source.position, axis=1)


def misfit(found, wanted):
    """The largest error of any trace, as a fraction of that trace's peak."""
    return (np.abs(found - wanted).max(axis=-1) / np.abs(wanted).max(axis=-1)).max()


def at_center(traces):
    return traces @ np.exp(-2j * np.pi * CENTER * np.arange(traces.shape[-1]) / RATE)


def rough_medium(random, shape):
    speed, density = random.uniform(1400, 3000, shape), random.uniform(900, 2500, shape)
    return SpeedMap(grid(*shape[::-1]), speed, density, random.uniform(0, 2e-4, shape))


@pytest.mark.parametrize("density", [None, 1000])
def test_a_point_source_gives_the_greens_function_forty_wavelengths_away(density):
    solver = WaveSolver(SpeedMap(grid(530, 120), WATER, density), HIGHEST)
    source, receivers = points((2.03, 7.03)), points((62.01, 7.5), (10, 12.1), (3.3, 6))
    traces = solver.record(source, BURST, RATE, receivers, 50e-6)
    assert (traces.dtype, traces.shape) == (np.float32, (3, 1000))
    assert misfit(traces, green(distances(source, receivers), 1000)) < 0.003


@pytest.mark.parametrize("loss", [None, 500 / CENTER])
def test_edges_echo_less_than_a_thousandth_even_along_them(loss):
    source, receivers = points((1, 0)), points((0, 0), (23.8, 0), (23.8, 7), (0, 7), (12, 3))
    small, large = (
        WaveSolver(SpeedMap(extent, WATER, attenuation=loss), HIGHEST).record(
            source, BURST, RATE, receivers, 30e-6
        )
        for extent in (grid(200, 60), grid(600, 460, first=-200))
    )
    assert misfit(small, large) < 1e-3


@pytest.mark.parametrize(("speed", "density"), [(3500, 1900), (WATER, 3000), (3000, 500)])
def test_a_plane_wave_reflects_as_the_impedances_say(speed, density):
    extent = Grid(CELL / 2 * np.arange(-300, 301), CELL / 2 * np.arange(200))
    below = extent.z[:, None] > 8.01 * MM
    source, receiver = points((0, 0), size=(36 * MM, 0)), points((0, 1))
    with_wall, without = (
        WaveSolver(medium, HIGHEST).record(source, BURST, RATE, receiver, 15.5e-6)
        for medium in (
            SpeedMap(extent, np.where(below, speed, WATER), np.where(below, density, 1000)),
            SpeedMap(extent, WATER),
        )
    )
    ratio = at_center(with_wall - without) / at_center(without[:, :200])
    wanted = (speed * density - WATER * 1000) / (speed * density + WATER * 1000)
    assert ratio[0] == pytest.approx(wanted * np.exp(-2j * np.pi * CENTER * 14.02 * MM / WATER), abs=0.02)


def test_a_void_mirrors_the_source_with_its_sign_reversed():
    extent = grid(160, 100)
    void = np.broadcast_to(np.arange(100)[:, None] >= 80, extent.shape)
    solver = WaveSolver(SpeedMap(extent, WATER), HIGHEST, void=void)
    source, receivers = points((6, 3)), points((6.5, 1), (15, 4))
    echoes = solver.record(source, BURST, RATE, receivers, 20e-6) - green(distances(source, receivers), 400)
    wanted = -green(distances(points((6, 2 * 9.6 - 3)), receivers), 400)
    ratio = at_center(echoes) / at_center(wanted)
    assert np.abs(ratio) == pytest.approx(1, abs=0.005)
    assert np.abs(np.angle(ratio)).max() / (4 * np.pi * CENTER / WATER) < 0.15 * CELL
    (field,) = solver.snapshots(source, BURST, RATE, [8e-6])
    assert field[79].any()
    assert not field[void].any()


def test_attenuation_is_exact_at_the_centre_frequency():
    source, receivers = points((1, 3)), points((11, 3), (31, 3))
    lossy, clear = (
        WaveSolver(SpeedMap(grid(280, 50), WATER, attenuation=loss), HIGHEST, center_frequency=CENTER).record(
            source, BURST, RATE, receivers, 35e-6
        )
        for loss in (500 / CENTER, None)
    )
    near, far = 20 * np.log10(np.abs(at_center(lossy) / at_center(clear)))
    assert near - far == pytest.approx(500 * 20 * MM, rel=0.003)


def test_a_tilted_element_is_the_mean_of_the_points_on_its_face_both_ways():
    tilt, width = np.radians(25), 4 * MM
    element = points((10.02, 3.05), direction=(np.sin(tilt), 0, np.cos(tilt)), size=(width, 0))
    angles = tilt + np.radians([-50, -22, -10, 0, 15])
    around = points(*zip(10 + 12 * np.sin(angles), 3 + 12 * np.cos(angles), strict=True))
    along = (np.arange(60) / 60 - 59 / 120)[:, None] * width * np.array([np.cos(tilt), 0, -np.sin(tilt)])
    wanted = np.mean(
        [green(distances(Elements([at]), around), 300) for at in element.position + along], axis=0
    )
    solver = WaveSolver(SpeedMap(grid(170, 130), WATER), HIGHEST)
    assert misfit(solver.record(element, BURST, RATE, around, 15e-6), wanted) < 0.005
    assert (
        misfit(solver.record(Elements(around.position[:1]), BURST, RATE, element, 15e-6), wanted[:1]) < 0.005
    )


def test_the_adjoint_passes_the_dot_test():
    random = np.random.default_rng(0)
    solver = WaveSolver(rough_medium(random, (40, 50)), HIGHEST, void=random.random((40, 50)) < 0.01)
    sources, receivers = points((1, 1), (4.3, 0.7), size=(MM, 0)), points((5, 4), (0.2, 3.1), (3, 2))
    signals, traces = random.standard_normal((2, 300)), random.standard_normal((3, 300))
    forward = solver.record(sources, signals, RATE, receivers, 15e-6)
    traces = traces * forward.std() + forward
    backward = solver.adjoint(sources, traces, RATE, receivers)
    assert np.vdot(signals, backward) == pytest.approx(np.vdot(forward, traces), rel=1e-3)


def test_a_snapshot_is_the_greens_function_at_its_exact_time():
    extent, source = grid(240, 40), points((1.01, 2))
    solver = WaveSolver(SpeedMap(extent, WATER), HIGHEST)
    early, field = solver.snapshots(source, BURST, RATE, [0, 18e-6], exact_at=18e-6)
    wanted = green(np.hypot(extent.x - 1.01 * MM, extent.z[30] - 2 * MM), 361)[:, 360]
    assert misfit(field[30], wanted) < 0.003
    assert np.abs(early).max() < np.abs(field).max()


def test_the_step_is_stable_beside_air():
    air = np.random.default_rng(1).random((30, 30)) < 0.3
    solver = WaveSolver(SpeedMap(grid(30, 30), WATER, np.where(air, 1.2, 1000)), HIGHEST)
    times = np.append(np.linspace(3e-6, 6e-6, 20), np.linspace(60e-6, 63e-6, 20))
    peaks = [np.abs(field).max() for field in solver.snapshots(points((1.8, 1.8)), BURST, RATE, times)]
    assert max(peaks[20:]) < max(peaks[:20])


def test_the_kernels_match_plain_numpy():
    random = np.random.default_rng(2)
    medium = rough_medium(random, (37, 61))
    table, _ = cells.discretise(medium, CELL, random.random((37, 61)) < 0.05, CENTER)
    shape = (len(table.modulus) // table.stride, table.stride)
    fields = tuple(
        random.standard_normal(len(table.modulus), np.float32) * (table.buoyancy_x > 0) for _ in "pxz"
    )
    fields += (np.zeros_like(fields[0]),)
    p, vx, vz, px = (field.astype(float) for field in fields)
    ends = [taps.find_taps(points(at, size=(MM, 0)), medium.grid, CELL, table) for at in ((2, 1), (3.3, 2))]
    drive, heard = random.standard_normal((11, 1), np.float32), np.zeros((11, 1), np.float32)
    kernels.advance(fields, table, (4, shape[0] - 4, 16, shape[1]), ends[0], drive, ends[1], heard)

    def derivative(field, apart):
        weights = np.array([1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168]) * 1024 / 1225
        return sum(
            w * (np.roll(field, -(n + 1) * apart) - np.roll(field, n * apart)) for n, w in enumerate(weights)
        )

    def stepped(field, change, gain):
        half = 1 / gain - 1
        return ((1 - half) * field - change) / (1 + half)

    gain_x, gain_z = np.tile(table.gain_x, shape[0]), np.repeat(table.gain_z, shape[1], axis=1)
    for step in range(11):
        vx = stepped(vx * table.kept, table.buoyancy_x * derivative(p, 1), gain_x[1])
        vz = stepped(vz * table.kept, table.buoyancy_z * derivative(p, shape[1]), gain_z[1])
        pz = stepped(
            (p - px) * table.kept, table.modulus * derivative(np.roll(vz, shape[1]), shape[1]), gain_z[0]
        )
        px = stepped(px * table.kept, table.modulus * derivative(np.roll(vx, 1), 1), gain_x[0])
        p = px + pz
        p[ends[0].cell] += ends[0].weight * drive[step]
        assert heard[step, 0] == pytest.approx(p[ends[1].cell] @ ends[1].weight, abs=1e-4)
    for fast, plain in zip(fields, (p, vx, vz), strict=False):
        assert np.abs(fast - plain).max() < 1e-4


def test_shots_share_a_solver_and_scale_with_their_signals():
    solver = WaveSolver(SpeedMap(grid(60, 60), WATER), HIGHEST)
    silent, faint, loud = parallel(
        lambda volts: solver.record(points((1, 1)), volts * BURST, RATE, points((5, 6)), 10e-6),
        [0, 1e-20, 1e12],
    )
    assert not silent.any()
    assert misfit(faint * np.float64(1e32), loud) < 1e-4


def test_progress_is_reported_and_can_cancel():
    solver, seen = WaveSolver(SpeedMap(grid(20, 20), WATER), HIGHEST), []

    def listener(fraction):
        seen.append(fraction)
        if fraction > 0.5:
            raise Cancelled

    with listening(listener), pytest.raises(Cancelled):
        solver.record(points((1, 1)), BURST, RATE, points((1, 1)), 10e-6)
    assert seen == sorted(seen)
    assert seen[0] < 0.5 < seen[-1] < 0.6


@pytest.mark.parametrize(
    ("extent", "settings", "words"),
    [
        (grid(9, 9), {"highest_frequency": 6e6}, "too coarse for 6 MHz at 1500 m/s. Use 0.0833 mm or less"),
        (grid(9, 9), {"highest_frequency": float("nan")}, "positive"),
        (grid(9, 9), {"center_frequency": 3e6}, "no higher"),
        (grid(9, 9), {"void": np.zeros((3, 3))}, "shape"),
        (grid(9, 9), {"void": np.ones((9, 9))}, "filled"),
        (grid(9, 1), {}, "two cells"),
        (grid(10**6, 2), {}, "limit"),
        (Grid([0, CELL], [0, CELL], [0, CELL]), {}, "section"),
        (Grid([0, CELL], [0, 2 * CELL]), {}, "the same for both"),
        (Grid([CELL, 0], [CELL, 0]), {}, "rise"),
    ],
)
def test_a_bad_medium_is_refused(extent, settings, words):
    with pytest.raises(InputError, match=words):
        WaveSolver(SpeedMap(extent, WATER), **{"highest_frequency": HIGHEST, **settings})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sources": points((5, 1))}, "x = 5 mm, z = 1 mm reaches outside"),
        ({"receivers": points((1, 1), size=(3 * MM, 0))}, "reaches outside"),
        ({"signals": BURST[0]}, "shape"),
        ({"signals": BURST * np.nan}, "finite"),
        ({"rate": 0}, "positive"),
        ({"rate": 1e15}, "limit"),
        ({"duration": 1.0}, "time steps"),
        ({"duration": 1e305}, "time steps"),
    ],
)
def test_a_bad_shot_is_refused(change, words):
    shot = {"sources": points((1, 1)), "signals": BURST, "rate": RATE, "receivers": points((1, 1))}
    with pytest.raises(InputError, match=words):
        WaveSolver(SpeedMap(grid(20, 20), WATER), HIGHEST).record(**{**shot, "duration": 5e-6, **change})
