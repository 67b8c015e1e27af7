import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import optimize, signal

import insonify
from boreholes import CONCRETE, DENSITIES, GRANITE, GRIDS, UNBOUNDED, recorded, scope_noise, section
from insonify import Elements, Firing, Frame, Geometry, Grid, Pulse, Transmit
from insonify_daq.errors import InputError
from insonify_daq.instruments.pulsers.drive import driven
from insonify_daq.model.turns import turn_geometry
from insonify_plugins.umbir import PulseOptions, compress_pulse
from insonify_plugins.umbir.lining import Lining
from insonify_reconstruct.measure.wall_pick import pick_wall

WALL = 238.5e-3
GRID = Grid(GRIDS[CONCRETE].x[::2], GRIDS[CONCRETE].z)
LAYERS = {"densities": DENSITIES[CONCRETE], "attenuations": (2, 2, 30)}

# A small problem, whose model is written out below at the full sample rate.
SPEEDS, INTERFACE, DENSITY, LOSS = (1500.0, 2600.0), 0.04, (1000.0, 2000.0), (5.0, 30.0)
SMALL = Grid(0.03 + 0.008 * np.arange(4), 0.10 + 0.006 * np.arange(6))
RECEIVERS, TILT, CENTRES, WIDTH, DELAY = (0.06, 0.085, 0.11, 0.135), 0.3, (40e3, 60e3), 0.4, 70e-6
OWN = {"densities": DENSITY, "attenuations": LOSS}


def small_geometry(**fields):
    elements = Elements(
        [(x, 0, 0) for x in (0, *RECEIVERS)], [(math.sin(TILT), 0, math.cos(TILT))] + [(0, 0, 1)] * 4
    )
    firings = [Firing(Transmit([0], Pulse(centre, WIDTH, DELAY)), range(1, 5)) for centre in CENTRES]
    usual = {
        "sampling_frequency": 400e3,
        "sample_count": 120,
        "sound_speeds": SPEEDS,
        "interfaces": (INTERFACE,),
    }
    return Geometry.from_firings(elements, firings, **usual | fields)


def leg(start, x, z):
    """Time, loss and departing angle of the quickest path, by a search along the interface."""

    def lengths(crossing):
        return np.hypot([crossing - start, x - crossing], [INTERFACE, z - INTERFACE])

    best = optimize.minimize_scalar(lambda c: 1e6 * (lengths(c) / SPEEDS).sum(), (0, 0.1), tol=1e-10).x
    return (lengths(best) / SPEEDS).sum(), 1e-6 * lengths(best) @ LOSS, math.atan2(best - start, INTERFACE)


def naive_echoes(delay, loss, times):
    """The analytic echo of both bursts, shape (bursts, time)."""
    f = np.arange(0, 150e3, 500.0)
    spectra = np.array([0.5 ** ((2 * (f - c) / (WIDTH * c)) ** 2) / c * np.sqrt(1j * f) for c in CENTRES])
    spectra /= np.abs(spectra).sum(axis=1).max()
    return spectra * np.exp(-loss * f) @ np.exp(2j * np.pi * f[:, None] * (times - DELAY - delay))


@cache
def naive_matrices():
    times = small_geometry().times
    a, b = np.multiply(SPEEDS, DENSITY)
    echoes, direct = np.zeros((2, 4, len(times), 24)), np.zeros((2, 4, len(times), 2, 4, 2))
    for number, receiver in enumerate(RECEIVERS):
        for pixel, (z, x) in enumerate(product(SMALL.z, SMALL.x)):
            out, back = leg(0, x, z), leg(receiver, x, z)
            least_loss = out[1] + min(leg(other, x, z)[1] for other in RECEIVERS)
            gain = math.cos(out[2] - TILT) ** 8 * math.cos(back[2]) ** 2 * 2 * b / (a + b) * 2 * a / (a + b)
            gain *= math.exp(least_loss * min(CENTRES))  # the image keeps this much of the attenuation
            echoes[:, number, :, pixel] = gain * naive_echoes(out[0] + back[0], out[1] + back[1], times).real
        for burst, arrival in enumerate(naive_echoes(receiver / SPEEDS[0], 1e-6 * LOSS[0] * receiver, times)):
            direct[burst, number, :, burst, number] = np.stack([arrival.real, arrival.imag], axis=1)
    return echoes.reshape(-1, 24), direct.reshape(-1, 16)


def small_frame(direct_gain=1.0):
    echoes, direct = naive_matrices()
    rng = np.random.default_rng(1)
    truth = np.zeros(SMALL.shape)
    truth[3] = -1
    samples = echoes @ truth.ravel() + direct_gain * direct @ rng.normal(size=16)
    return Frame((samples + 0.05 * rng.normal(size=len(echoes))).reshape(8, -1), small_geometry())


def costs(image):
    return np.array(image.details["cost"].split(","), float)


@pytest.fixture(scope="module")
def plan():
    return insonify.prepare(None, section(), grid=GRID, **LAYERS)


def wall(plan, frame):
    return pick_wall(plan(frame), frame.geometry, plan.medium).radius


@pytest.mark.parametrize("sparsity", [0, 0.3])
def test_the_image_is_the_minimum_that_a_general_optimiser_finds(sparsity):
    noise, scale, p, threshold, far = 0.2, 0.05, 1.2, 0.5, 4.0
    frame, (echoes, direct) = small_frame(), naive_matrices()
    cells = list(product(range(6), range(4)))
    variance = np.array([1 + (far - 1) * (SMALL.z[i] / SMALL.z[-1]) ** 2 for i, _ in cells])
    total = 2 / 0.006 + 2 / 0.008 + 4 / 0.010
    pairs = [
        (s, r, 1 / math.hypot(0.006 * (i - k), 0.008 * (j - m)) / total)
        for (s, (i, j)), (r, (k, m)) in product(enumerate(cells), repeat=2)
        if s < r and max(abs(i - k), abs(j - m)) == 1
    ]
    s, r, b = map(np.array, zip(*pairs, strict=True))

    model = np.hstack([echoes, direct])
    normal, matched = model.T @ model, model.T @ frame.samples.ravel()

    def rho(difference, sigma):
        u = np.abs(difference / (threshold * sigma)) ** (2 - p)
        return np.abs(difference) ** p / (p * sigma**p) * u / (1 + u)

    def cost(unknowns):
        x = unknowns[:24]
        misfit = (unknowns @ normal @ unknowns / 2 - matched @ unknowns) / noise**2  # less a constant
        prior = b @ rho(x[s] - x[r], scale * np.sqrt(variance[s] * variance[r]))
        return misfit + prior + sparsity * rho(x, scale * variance).sum()

    best = optimize.minimize(cost, np.zeros(40), method="BFGS").x[:24]
    image = insonify.prepare(
        "umbir", frame, grid=SMALL, noise=noise, prior_scale=scale, edge_exponent=p, edge_threshold=threshold,
        far_variance=far, sparsity=sparsity, tolerance=1e-6, iterations=5000, **OWN,
    )(frame)  # fmt: skip
    assert image.details["converged"] == "true"
    assert np.abs(image.values.ravel() - best).max() < 0.01 * np.abs(best).max()


def test_direct_arrivals_of_any_gain_leave_the_image_alone():
    options = {"grid": SMALL, "noise": 0.2, "prior_scale": 0.05, **OWN}
    quiet, loud = small_frame(0), small_frame(10)
    plan, blind = (insonify.prepare("umbir", quiet, direct_wave=d, **options) for d in ("subtract", "keep"))
    assert np.abs(plan(loud).values - plan(quiet).values).max() < 0.02
    assert np.abs(blind(loud).values - blind(quiet).values).max() > 0.5


def test_iq_samples_and_shuffled_traces_give_the_same_image():
    rf = small_frame()
    order = np.random.default_rng(0).permutation(8)
    geometry = replace(
        small_geometry(demodulation_frequency=50e3),
        trace_transmit=rf.geometry.trace_transmit[order],
        trace_receiver=rf.geometry.trace_receiver[order],
    )
    iq = Frame((signal.hilbert(rf.samples) * np.exp(-2j * np.pi * 50e3 * rf.times))[order], geometry)
    a, b = (insonify.prepare("umbir", frame, grid=SMALL, **OWN)(frame).values for frame in (rf, iq))
    assert np.abs(a - b).max() < 0.05 * np.abs(a).max()


@pytest.mark.parametrize(("azimuth", "radius"), [(0, WALL), (math.pi / 2, WALL - 0.05)])
def test_it_finds_the_wall_and_the_notch_and_the_cost_never_rises(plan, azimuth, radius):
    frame = section(azimuth=azimuth)
    image = plan(frame)
    assert plan.method == "umbir"
    assert wall(plan, frame) == pytest.approx(radius, abs=2e-3)
    assert image.details["converged"] == "true"
    assert len(costs(image)) == int(image.details["iterations"]) + 1 > 3
    assert (np.diff(costs(image)) <= 0).all()


def test_no_wall_is_found_in_silence_in_noise_or_in_endless_concrete(plan):
    frame = section(**UNBOUNDED[CONCRETE])
    noise = np.random.default_rng(0).normal(size=frame.samples.shape)
    assert [wall(plan, f) for f in (frame, frame.with_signal(noise), frame.with_signal(0 * noise))] == [
        None
    ] * 3


def test_the_defaults_follow_the_scale_of_the_data(plan):
    frame = section()
    usual = plan(frame).values
    np.testing.assert_allclose(
        plan(replace(frame, scale=1e-9)).values * 1e9, usual, atol=1e-3 * abs(usual).max()
    )


def test_sections_run_at_once_give_what_they_give_alone(plan):
    frames = [section(seed=seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(plan._migrate, frames))
    for frame, image in zip(frames, together, strict=True):
        np.testing.assert_array_equal(image.values, plan(frame).values)


def test_one_burst_ignores_the_others_on_a_fine_falling_grid():
    frame = section()
    samples = frame.volts()
    samples[:30] = 0
    plan = insonify.prepare("umbir", frame, grid=Grid(GRID.x, np.linspace(0.268, 0.062, 800)), burst=3)
    image = plan(frame)
    np.testing.assert_array_equal(plan(frame.with_signal(samples)).values, image.values)
    assert image.values.shape == (800, len(GRID.x))
    assert "800" not in image.details["model grid"]
    assert wall(plan, frame) == pytest.approx(WALL, abs=2e-3)


def test_a_reference_shot_corrects_an_unknown_polarity_and_delay(plan, tmp_path):
    def miswired(frame):
        return frame.with_signal(-np.roll(frame.volts(), 1, axis=1))

    path, frame = recorded(miswired(section()), tmp_path / "known.h5"), miswired(section(azimuth=math.pi / 2))
    options = {"grid": GRID, "reference": path, "reference_radius": WALL}
    assert wall(insonify.prepare("umbir", frame, **options, **LAYERS), frame) == pytest.approx(
        0.1885, abs=2e-3
    )
    assert wall(plan, frame) != pytest.approx(0.1885, abs=6e-3)
    hum = 3 * np.sin(2 * np.pi * 45e3 * frame.times) * np.ones((45, 1))
    humming = {
        "reference": recorded(frame.with_signal(miswired(section()).volts() + hum), tmp_path / "hum.h5"),
        "reference_blank": recorded(frame.with_signal(hum), tmp_path / "blank.h5"),
    }
    assert wall(insonify.prepare("umbir", frame, **options | humming, **LAYERS), frame) == pytest.approx(
        0.1885, abs=2e-3
    )
    with pytest.raises(InputError, match="not shot with this probe"):
        insonify.prepare("umbir", small_geometry(), **options)


def test_a_linings_ringing_is_what_the_wave_equation_gives():
    impedances, transits = np.array([1.5, 46.3, 5.7, 11.9]), np.array([1.08e-6, 3.2e-6])
    frequencies = np.linspace(0, 600e3, 13)
    expected = []
    for frequency in frequencies:
        state = np.array([1, 1 / impedances[-1]], complex)  # pressure and velocity, from the rock inwards
        for impedance, turned in zip(
            impedances[-2:0:-1], 2 * np.pi * frequency * transits[::-1], strict=True
        ):
            cos, sin = np.cos(turned), 1j * np.sin(turned)
            state = np.array([[cos, sin * impedance], [sin / impedance, cos]]) @ state
        ray = np.prod(2 * impedances[1:] / (impedances[1:] + impedances[:-1]))
        ray = ray * np.exp(-2j * np.pi * frequency * transits.sum())
        expected.append((2 / (state[0] + impedances[0] * state[1]) / ray) ** 2)
    np.testing.assert_allclose(Lining(impedances, transits).ringing(frequencies), expected)


def test_it_finds_a_defect_behind_steel_in_lossy_granite():
    noise = scope_noise(section(GRANITE, noise=0, **UNBOUNDED[GRANITE]), 256)
    blank, again = (section(GRANITE, 0, noise, seed, **UNBOUNDED[GRANITE]) for seed in (1, 2))
    grid = Grid(GRID.x, np.arange(69, 300, 3) * 1e-3)
    plan = insonify.prepare(
        "umbir", blank, grid=grid, densities=DENSITIES[GRANITE], attenuations=(2, 0, 0, 88)
    )
    defect, nothing = (
        wall(plan, frame.with_signal(frame.volts() - blank.volts()))
        for frame in (section(GRANITE, math.pi / 2, noise), again)
    )
    assert defect == pytest.approx(0.21, abs=3e-3)
    assert nothing is None


def test_saft_with_compressed_pulses_finds_the_wall():
    frame = section()
    plan = insonify.prepare("das", frame, grid=GRID, f_number=0, processing=[{"name": "compress-pulse"}])
    assert wall(plan, frame) == pytest.approx(WALL, abs=2e-3)


@pytest.mark.parametrize("burst", [1, 2])
def test_compression_puts_an_echo_at_its_travel_time_with_no_phase(burst):
    rate, travel, probe = 2e6, 150e-6, Pulse(45e3, 0.9, 12e-6)
    drives = [np.sin(2 * np.pi * f * np.arange(300) / rate) * np.hanning(300) for f in (30e3, 55e3)]
    geometry = small_geometry(sampling_frequency=rate, sample_count=1000)
    geometry = replace(geometry, transmits=[Transmit([0], driven(probe, d, rate)) for d in drives])
    f = np.fft.rfftfreq(1000, 1 / rate)
    response = 0.5 ** ((2 * (f - 45e3) / (0.9 * 45e3)) ** 2)
    delay = np.exp(-2j * np.pi * f * (travel + 12e-6 + 0.5 / rate))
    frame = Frame(np.repeat(np.fft.irfft(np.fft.rfft(drives, 1000) * response * delay), 4, axis=0), geometry)
    compressed = compress_pulse(frame, PulseOptions(burst=burst, phase=0))
    echo = signal.hilbert(compressed.samples[0])
    assert compressed.samples.shape == (4, 1000)
    assert [t.pulse.peak_delay for t in compressed.geometry.transmits] == [0]
    assert frame.times[np.abs(echo).argmax()] == pytest.approx(travel, abs=1e-6)
    assert abs(np.angle(echo[round(travel * rate)])) < 0.05


def test_compression_keeps_the_chosen_burst_at_every_azimuth_of_a_growing_turn():
    geometry, options = small_geometry(), PulseOptions(burst=2)
    samples = np.random.default_rng(0).normal(size=(3, 8, 120))
    turn = Frame(samples.reshape(24, -1), turn_geometry(geometry, [0, 1, 2]), arrived=np.arange(24) < 16)
    compressed, alone = compress_pulse(turn, options), compress_pulse(Frame(samples[1], geometry), options)
    assert compressed.geometry == turn_geometry(alone.geometry, [0, 1, 2])
    np.testing.assert_allclose(compressed.samples[4:8], alone.samples, atol=1e-5)
    assert compressed.arrived.tolist() == [True] * 8 + [False] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"burst": 3}, "no burst 3"),
        ({"densities": (1000.0,)}, "1 densities for 2 layers"),
        ({"attenuations": (-1.0, 0.0)}, "attenuations must lie"),
        ({"reference": "shot.h5"}, "go together"),
        ({"grid": Grid([0.05], [5.0])}, "No echo from the grid"),
        ({"grid": Grid([0, 100.0], [0.1, 100.0])}, "GiB"),
        ({"grid": Grid([0.05], [0.1], [0, 0.01])}, "not volumes"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        insonify.prepare("umbir", small_geometry(), **{"grid": SMALL} | options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transmits": [Transmit([n], Pulse(5e4)) for n in (0, 1)]}, "one transmitter"),
        ({"trace_receiver": [0, 1, 2, 3] * 2}, "not the transmitter"),
        ({"trace_receiver": [1, 2, 3, 4, 1, 2, 3, 3]}, "each burst at each receiver"),
    ],
)
def test_it_objects_to_other_probes(changes, message):
    with pytest.raises(InputError, match=message):
        insonify.prepare("umbir", replace(small_geometry(), **changes), grid=SMALL)
