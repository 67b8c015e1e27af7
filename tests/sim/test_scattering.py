import math
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import hilbert

from insonify_daq.errors import InputError
from insonify_daq.model import Elements, Pose, Sampling
from insonify_daq.options import parse_options
from insonify_sim import Acquisition, Drive, Response, Shot, cache
from insonify_sim.builtin import SAMPLES
from insonify_sim.emulators.digitiser import digitise, noise_record
from insonify_sim.rays import scattering
from insonify_sim.rays.scattering import COUPLING, Propagation, Scatterers, ScattererSample

KINDS = {kind.name: kind for kind in SAMPLES}
RESPONSE = Response(5e6, 0.6, 0.4e-6)
DRIVE = Drive((100.0,), 100e-9)
ECHO = Shot((0,), (0.0,), (1.0,), (0,))


def sample(kind, **options):
    return KINDS[kind].build(KINDS[kind].options(**options), None)


def literal_sum(acquisition, medium, scatterers):
    """One path at a time, on one long window, with no recurrence and no FFT."""
    elements, axis, response = acquisition.elements, acquisition.sampling, acquisition.response
    spacing = 1 / 60e-6
    f = np.arange(1, 900) * spacing
    (volts,), width = acquisition.drive.volts, acquisition.drive.step
    pulse = volts * (1 - np.exp(-2j * np.pi * f * width)) / (2j * np.pi * f)
    pulse *= 0.5 ** ((2 * (f / response.center_frequency - 1) / response.bandwidth) ** 2)
    pulse *= np.exp(-2j * np.pi * f * response.delay)

    def path(element, position):
        offset, normal = position - elements.position[element], elements.direction[element]
        r = math.hypot(*offset)
        u = (offset[0] * normal[2] - offset[2] * normal[0]) / r
        w, h = elements.size[element]
        directivity = np.sinc(f * w * u / medium.speed) * np.sinc(f * h * offset[1] / r / medium.speed)
        loss = (0.01 / r) ** medium.spreading * 10 ** (-medium.attenuation * f * r / 20)
        return max(offset @ normal / r, 0) * directivity * loss * np.exp(-2j * np.pi * f * r / medium.speed)

    spectra = []
    for shot in acquisition.shots:
        for receiver in shot.receivers:
            total = 0
            for position, amplitude in zip(scatterers.positions, scatterers.amplitudes, strict=True):
                for element, delay, weight in zip(shot.transmitters, shot.delays, shot.weights, strict=True):
                    sent = weight * np.exp(-2j * np.pi * f * delay)
                    total += amplitude * sent * path(element, position) * path(receiver, position)
            spectra.append(total * pulse * COUPLING)
    times = axis.start_time + np.arange(axis.count) / axis.frequency
    return 2 * spacing * (np.array(spectra) @ np.exp(2j * np.pi * f[:, None] * times)).real


@pytest.mark.parametrize("rate", [50e6, 10e6, 7e6])
@pytest.mark.parametrize("count", [1, 3, 40])
@pytest.mark.parametrize(
    "elements", [Elements.linear(4, 2e-3, 0.4e-3, 2e-3), Elements.ring(4, 14e-3, 0.3e-3)]
)
def test_kernels_match_a_literal_sum(elements, count, rate):
    random = np.random.default_rng(count)
    scatterers = Scatterers(
        random.uniform([-2, -1, 8], [2, 1, 11], (count, 3)) / 1e3, random.normal(size=count)
    )
    shots = (
        Shot((0, 1, 3), (0.0, 0.333e-6, 2e-6), (1.0, -0.5, 2.0), (0, 1, 2, 3)),
        Shot((2,), (1e-6,), (1.0,), (3, 1)),
    )
    acquisition = Acquisition(elements, shots, DRIVE, RESPONSE, Sampling(rate, int(12e-6 * rate), 11.013e-6))
    medium = Propagation(1480, 0.5e-4, 0.5)
    truth = literal_sum(acquisition, medium, scatterers)
    volts = ScattererSample(medium, scatterers).prepare(acquisition)(0)
    assert np.abs(volts - truth).max() < 1e-3 * np.abs(truth).max()


@pytest.mark.parametrize("rate", [50e6, 7e6])
@pytest.mark.parametrize("pose", [Pose(), Pose(x=4e-3), Pose(azimuth=math.pi / 2), Pose(x=-2e-3, azimuth=4)])
def test_one_wide_element_at_any_pose_matches_a_literal_sum(pose, rate):
    places = np.random.default_rng(1).uniform(-25e-3, 25e-3, (300, 3))
    points = sample("points", points=[dict(zip("xyz", p, strict=True)) for p in places], attenuation=0.3e-4)
    element, axis = Elements([(0, 0, 0)], size=(3e-3, 1e-3)), Sampling(rate, int(25e-6 * rate), 15.003e-6)
    # The literal sum leaves out zero frequency, so the band must not reach it.
    at_rest = Acquisition(element, (ECHO,), DRIVE, replace(RESPONSE, bandwidth=0.45), axis)
    (x, y, z), cos, sin = places.T, math.cos(pose.azimuth), math.sin(pose.azimuth)
    as_seen = Scatterers(np.column_stack([x - pose.x, y * cos - z * sin, y * sin + z * cos]), np.ones(300))
    truth = literal_sum(at_rest, Propagation(1540, 0.3e-4, 1), as_seen)
    volts = points.prepare(replace(at_rest, elements=element.placed(pose)))(0)
    assert np.abs(volts - truth).max() < 1e-3 * np.abs(truth).max()


def echo(x, z, width=0.0, pose=None, **options):
    """The time and height of the envelope's peak, for a band so narrow that it acts as one frequency."""
    elements = Elements.linear(1, 1e-3, width).placed(pose or Pose())
    axis = Sampling(100e6, 8000, 0)
    acquisition = Acquisition(elements, (ECHO,), DRIVE, replace(RESPONSE, bandwidth=0.05), axis)
    envelope = np.abs(
        hilbert(sample("points", points=[{"x": x, "z": z}], **options).prepare(acquisition)(0)[0])
    )
    return envelope.argmax() / axis.frequency, envelope.max()


def test_echo_peaks_after_the_round_trip_the_probe_delay_and_half_the_drive():
    assert echo(12e-3, 16e-3, speed=2000)[0] == pytest.approx(20e-6 + 0.4e-6 + 50e-9, abs=10e-9)
    assert echo(12e-3, 16e-3, pose=Pose(x=12e-3), speed=2000)[0] == pytest.approx(16.45e-6, abs=10e-9)


def test_levels_follow_spreading_attenuation_and_directivity():
    level = echo(0, 20e-3)[1]
    assert echo(0, 40e-3)[1] / level == pytest.approx(1 / 4, rel=1e-3)
    lossy = parse_options(KINDS["points"].options, {"points": [], "attenuation": "0.5 dB/cm/MHz"}, "sample")
    loss = 20 * math.log10(level / echo(0, 20e-3, attenuation=lossy.attenuation)[1])
    assert loss == pytest.approx(0.5 * 4 * 5, abs=0.05)
    phase = math.pi * 0.27e-3 * 0.6 * 5e6 / 1540
    assert echo(12e-3, 16e-3, 0.27e-3)[1] / level == pytest.approx(
        (0.8 * math.sin(phase) / phase) ** 2, rel=0.01
    )
    assert echo(0, -20e-3)[1] == 0


def test_drive_spectrum_is_that_of_held_samples():
    times = (np.arange(3000) + 0.5) * 1e-10
    f = np.array([0, 1e6, 7e6])
    expected = np.exp(-2j * np.pi * f[:, None] * times) @ np.repeat([1, -2, 5], 1000) * 1e-10
    np.testing.assert_allclose(Drive((1, -2, 5), 1e-7).spectrum(f), expected, rtol=1e-5)


def plane_wave(count=32, axis=None):
    everyone = tuple(range(count))
    shot = Shot(everyone, (0.0,) * count, (1.0,) * count, everyone)
    return Acquisition(
        Elements.linear(count, 0.3e-3), (shot,), DRIVE, RESPONSE, axis or Sampling(25e6, 1200, 0)
    )


def test_bead_is_where_the_clock_puts_it_and_leaves_no_trail():
    wire = {"x": 2e-3, "z": 22e-3}
    echoes = sample("phantom", speckle_density=0, wires=[wire]).prepare(plane_wave())
    for clock, (x, z) in {0: (15e-3, 20e-3), 1: (11e-3, 24e-3), 6: (7e-3, 20e-3)}.items():
        still = sample("phantom", speckle_density=0, wires=[wire, {"x": x, "z": z}], mover={"amplitude": 0})
        expected = still.prepare(plane_wave())(0)
        np.testing.assert_allclose(echoes(clock), expected, atol=1e-4 * expected.max())


def test_speckle_is_fully_developed_and_cysts_are_empty():
    options = {
        "x": (-5e-3, 5e-3),
        "z": (8e-3, 30e-3),
        "wires": [],
        "attenuation": 0,
        "mover": {"amplitude": 0},
    }
    envelope = np.abs(hilbert(sample("phantom", **options).prepare(plane_wave())(0)))[:, 400:900]
    envelope /= np.polyval(np.polyfit(range(500), envelope.mean(axis=0), 2), range(500))
    assert envelope.mean() / envelope.std() == pytest.approx(1.91, abs=0.1)  # Rayleigh's distribution
    positions, _ = KINDS["phantom"].options().tissue()
    distance = np.hypot(positions[:, 0] + 6e-3, positions[:, 2] - 32e-3)
    assert 4e-3 < distance.min() < 4.05e-3


def test_oversized_tissue_is_refused():
    with pytest.raises(InputError, match="limit of 2000000"):
        parse_options(KINDS["phantom"].options, {"x": "-20m:20m"}, "sample")


def test_echoes_are_cached_by_everything_that_shapes_them(cache_folder, monkeypatch):
    monkeypatch.setattr(scattering, "WORTH_CACHING", 0)
    points, base = [{"x": 0, "z": 0.01}], plane_wave(2)
    changes = {
        "elements": Elements.linear(2, 0.3e-3, 0.1e-3),
        "shots": (replace(base.shots[0], delays=(0.0, 1e-9)),),
        "drive": Drive((50.0,), 100e-9),
        "response": replace(RESPONSE, passband=(2e6, 10e6)),
        "sampling": replace(base.sampling, start_time=1e-6),
    }
    for name, value in changes.items():
        sample("points", points=points).prepare(replace(base, **{name: value}))
    sample("points", points=points, speed=1500).prepare(base)
    sample("points", points=[{**points[0], "amplitude": 2}]).prepare(base)
    first = sample("points", points=points).prepare(base)(0)
    assert len(list(cache_folder.iterdir())) == 8
    monkeypatch.delattr(scattering._Renderer, "render")
    np.testing.assert_array_equal(sample("points", points=points).prepare(base)(0), first)


def test_cache_is_bounded_and_survives_damage_and_an_unwritable_folder(cache_folder, monkeypatch):
    def fetch(key, value):
        return cache.cached(key, (10, 10), lambda: np.full((10, 10), value, np.float32))[-1, -1]

    monkeypatch.setattr(cache, "LIMIT_BYTES", 1000)
    for age, key in enumerate("abc"):
        fetch(key, 1)
        os.utime(cache_folder / f"{key}.echoes", (age, age))
    assert sorted(path.stem for path in cache_folder.iterdir()) == ["b", "c"]
    path = cache_folder / "c.echoes"
    path.write_bytes(path.read_bytes()[:-1] + b"\0")
    assert (fetch("b", 2), fetch("c", 2)) == (1, 2)
    monkeypatch.setenv("INSONIFY_CACHE", str(path))
    assert fetch("b", 3) == 3


@pytest.mark.parametrize(
    ("kind", "zero", "rectify"), [("u2", 32768, False), ("u1", 0, True), ("i1", 0, False)]
)
def test_digitiser_matches_its_naive_twin(kind, zero, rectify):
    volts = np.random.default_rng(0).normal(size=(3, 99)).astype(np.float32)
    gains, codes = np.array([10, 200, -40_000.0]), np.full((3, 101), 7, kind)
    noise, random = np.ones(999, np.float32), np.random.default_rng(0)
    digitise(codes, volts, gains, np.full(3, 0.1), noise, random, zero=zero, rectify=rectify, skip=2)
    signal = gains[:, None] * (volts + 0.1 * math.sqrt(2))
    exact = np.clip(zero + (abs(signal) if rectify else signal), np.iinfo(kind).min, np.iinfo(kind).max)
    assert np.abs(codes[:, 2:] - exact).max() < 0.51  # half a code, and single precision
    assert (codes[:, :2] == 7).all()


def test_noise_power_is_that_of_the_filter_at_any_sampling_rate():
    for rate in (10e6, 100e6):
        noise = noise_record(replace(RESPONSE, passband=(0.75e6, 20e6)), rate, 100)
        assert noise.var() == pytest.approx(19.25 * 1.026, rel=0.03)  # a Butterworth's noise bandwidth


def test_listing_samples_and_emulators_loads_no_heavy_library():
    code = "import sys, insonify_sim.builtin; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
