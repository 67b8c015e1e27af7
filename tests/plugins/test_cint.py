import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import echoes
import insonify
from commands import succeeds
from insonify import Elements, Firing, Frame, Geometry, Grid, Pulse, Transmit, sdk
from insonify.comparison.trials import suitable_methods
from insonify.plugins.registry import registry
from insonify_daq.errors import InputError
from insonify_daq.model.run import Outcome
from insonify_daq.store.hdf5_writer import write_hdf5
from insonify_plugins.cint import functional, search
from insonify_plugins.cint.migration import Interferometry
from insonify_plugins.cint.options import CintOptions
from insonify_reconstruct.methods.progress import listening

SPEED, WAVELENGTH, BAND = 3000.0, 0.01, (50e3, 600e3)
PULSE = Pulse(300e3, 0.6, 5e-6)
TARGET = 0.012, 0.083
GRID = Grid(np.linspace(-0.01, 0.03, 9), np.linspace(0.068, 0.098, 7))
WHOLE = {"decoherence": 0, "decoherence_frequency": 1e6}
KINDS = ["passive", "one source", "full matrix", "some sources", "scan", "scan backwards"]


def geometry_of(kind, count=7, pitch=6e-3, **fields):
    """Unevenly spaced, and an array's elements are in no order."""
    rng = np.random.default_rng(1)
    x = pitch * (np.arange(count) - count / 2 + rng.uniform(-0.3, 0.3, count))
    if kind.startswith("scan"):
        x = x[::-1] if "backwards" in kind else x
        x, shots = np.concatenate([x - 0.011, x + 0.011]), [([n], [n + count]) for n in range(count)]
    else:
        x, everyone = rng.permutation(x), range(count)
        shots = {
            "passive": [([], everyone)],
            "one source": [([2], everyone)],
            "full matrix": [([n], everyone) for n in everyone],
            "half matrix": [([n], everyone[n:]) for n in everyone],
            "some sources": [([0], everyone), ([3], everyone[1:]), ([4], everyone[:4]), ([3], everyone[:3])],
        }[kind]
    firings = [Firing(Transmit(firing, PULSE), heard) for firing, heard in shots]
    fields = {"sampling_frequency": 2e6, "sample_count": 180, "start_time": 3e-6, **fields}
    return Geometry.from_firings(Elements(np.outer(x, (1, 0, 0))), firings, sound_speeds=(SPEED,), **fields)


def places(geometry):
    """The x of each trace's source, NaN if it has none, and of its receiver."""
    x = geometry.elements.position[:, 0]
    sources = np.array([x[each.elements[0]] if len(each.elements) else np.nan for each in geometry.transmits])
    return sources[geometry.trace_transmit], x[geometry.trace_receiver]


def echo_times(geometry, x, z):
    sources, receivers = places(geometry)
    return (np.nan_to_num(np.hypot(sources - x, z)) + np.hypot(receivers - x, z)) / SPEED + PULSE.peak_delay


def record(geometry, target=TARGET, late=0.0):
    lag = geometry.times - (echo_times(geometry, *target) + late)[:, None]
    return Frame(echoes.gaussian_burst(lag, PULSE).real.astype(np.float32), geometry)


def cluttered(geometry, seed=0):
    """The target through a screen of random delays, with weaker echoes from all round it."""
    rng = np.random.default_rng(seed)
    late = 1.5e-6 * np.convolve(rng.normal(size=geometry.trace_count + 3), np.full(4, 0.5), "valid")
    others = (
        record(geometry, TARGET + rng.uniform(-0.015, 0.015, 2), rng.permutation(late)) for _ in range(4)
    )
    return Frame(record(geometry, late=late).samples + sum(each.samples for each in others) / 4, geometry)


def cint(frame, grid=GRID, **options):
    return insonify.prepare("cint", frame, grid=grid, **{"band": BAND, "f_number": 0, **options})(frame)


def prepared(frame, grid=GRID, **options):
    scene = sdk.Scene(frame.geometry, grid, sdk.Uniform(SPEED))
    return Interferometry(scene, CintOptions(**{"band": BAND, "f_number": 0, **options}))


def band_pass(frequencies):
    inside = np.minimum(frequencies - BAND[0], BAND[1] - frequencies) / (0.11 * np.ptp(BAND))
    return np.sin(np.pi / 2 * np.clip(inside, 0, 1)) ** 2


def four_fold_sum(frame, frequencies, decoherence, reach, *, scanned=False, widest=np.inf):
    """Term by term in float64, from the whole record. Only the list of frequencies is the plugin's."""
    geometry = frame.geometry
    scale = 2 * (frequencies[1] - frequencies[0]) / geometry.sampling_frequency * band_pass(frequencies)
    signal = frame.samples - frame.samples.mean(axis=1, keepdims=True, dtype=float)
    spectra = scale * (signal @ np.exp(-2j * np.pi * np.outer(geometry.times, frequencies)))
    sources, receivers = places(geometry)
    along = [(sources + receivers) / 2] if scanned else [np.nan_to_num(sources), receivers]
    apart = np.max([np.abs(each[:, None] - each) for each in along], axis=0)
    near = apart[:, None] <= (SPEED / (2 * np.pi * frequencies * decoherence))[:, None]
    close = np.abs(frequencies[:, None] - frequencies) <= reach
    window = (near[:, :, :, None] & close[:, None]).reshape(spectra.size, -1)
    q = np.array(
        [
            spectra
            * np.exp(2j * np.pi * np.outer(echo_times(geometry, x, z), frequencies))
            * ~(np.fmax(abs(sources - x), abs(receivers - x)) > widest * z)[:, None]
            for z in GRID.z
            for x in GRID.x
        ]
    ).reshape(-1, spectra.size)
    return np.abs(((q @ window) * q.conj()).sum(axis=1)).reshape(GRID.shape)


def kirchhoff(frame):
    """The envelope of a delay-and-sum in time, over the same band."""
    geometry = frame.geometry
    spectra = np.fft.rfft(frame.samples, 512) * band_pass(
        np.fft.rfftfreq(512, 1 / geometry.sampling_frequency)
    )
    analytic = 2 * 16 * np.fft.ifft(spectra, 512 * 16)
    times = geometry.start_time + np.arange(512 * 16) / 16 / geometry.sampling_frequency

    def pixel(x, z):
        return sum(
            np.interp(at, times, row) for at, row in zip(echo_times(geometry, x, z), analytic, strict=True)
        )

    return np.abs([[pixel(x, z) for x in GRID.x] for z in GRID.z])


def assert_close(found, truth, tolerance):
    assert truth.max() > 0
    np.testing.assert_allclose(found, truth, atol=tolerance * truth.max(), rtol=0)


@pytest.mark.parametrize("kind", KINDS)
def test_it_equals_the_four_fold_sum_alone_and_among_candidates(kind):
    frame = cluttered(geometry_of(kind, 5 if "matrix" in kind else 19 if kind.startswith("scan") else 7))
    method, decoherences, reaches = prepared(frame), (0.07, 0.3), (5e3, 63e3)
    ((_, together),) = method.functional(frame).strips(GRID, decoherences, reaches)
    for a, b in np.ndindex(2, 2):
        chosen = decoherences[a], reaches[b]
        truth = four_fold_sum(frame, method.spectra.frequencies, *chosen, scanned=kind.startswith("scan"))
        assert_close(together[a, b] ** 2, truth, 2e-5)
    assert_close(cint(frame, decoherence=0.3, decoherence_frequency=63e3).envelope ** 2, truth, 2e-5)


@pytest.mark.parametrize("kind", ["scan", "some sources"])
def test_an_aperture_drops_the_traces_outside_it_from_the_sum(kind, monkeypatch):
    monkeypatch.setattr(functional, "_MOST_PIXELS_PER_TASK", 16)  # so that each task sees other traces
    frame = cluttered(geometry_of(kind, 13))
    options = {"decoherence": 0.1, "decoherence_frequency": 63e3, "f_number": 2, "window": "boxcar"}
    frequencies = prepared(frame, **options).spectra.frequencies
    truth = four_fold_sum(frame, frequencies, 0.1, 63e3, scanned=kind == "scan", widest=0.25)
    assert_close(cint(frame, **options).envelope ** 2, truth, 2e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_whole_windows_give_the_squared_kirchhoff_image(kind):
    frame = cluttered(geometry_of(kind))
    assert_close(cint(frame, **WHOLE).envelope ** 2, kirchhoff(frame) ** 2, 2e-3)


def test_a_half_matrix_gives_the_image_of_the_full_one():
    options = {"decoherence": 0.1, "decoherence_frequency": 80e3}
    half, full = (cint(record(geometry_of(kind)), **options) for kind in ("half matrix", "full matrix"))
    assert_close(half.envelope**2, full.envelope**2, 1e-5)


def test_one_plane_wave_gives_the_image_of_das_and_several_are_refused():
    elements, grid = Elements.linear(24, 0.2e-3), echoes.around(1e-3, 8e-3, 1e-3, 2e-4)
    frame = echoes.record(echoes.plane_waves((7,), elements, sample_count=350), [(1e-3, 8e-3)])
    image = insonify.prepare("cint", frame, grid=grid, decoherence=0, decoherence_frequency=1e7)(frame)
    assert_close(image.envelope, insonify.prepare("das", frame, grid=grid)(frame).envelope, 0.02)
    several = Frame(np.zeros((48, 900)), echoes.plane_waves((0, 7), elements))
    with pytest.raises(InputError, match="only one such transmit"):
        insonify.prepare("cint", several)


def test_a_ring_is_refused():
    with pytest.raises(InputError, match="one straight line"):
        insonify.prepare("cint", Frame(np.zeros((64, 900)), echoes.matrix(Elements.ring(8, 0.01))))


@pytest.mark.parametrize("kind", ["scan", "scan backwards"])
def test_a_growing_scan_gives_the_sum_over_what_has_arrived(kind):
    frame, arrived = cluttered(geometry_of(kind, 12)), np.arange(12) < 5
    options = {"decoherence": 0.1, "decoherence_frequency": 63e3}
    part = Frame(frame.samples * arrived[:, None], frame.geometry)
    truth = four_fold_sum(part, prepared(frame).spectra.frequencies, 0.1, 63e3, scanned=True)
    assert_close(cint(replace(frame, arrived=arrived), **options).envelope ** 2, truth, 2e-5)
    assert cint(replace(frame, arrived=np.arange(12) < 1)).envelope.any()
    assert not cint(replace(frame, arrived=np.zeros(12, bool))).envelope.any()


def test_no_later_echo_wraps_round_onto_the_pixels():
    geometry = geometry_of("passive", 3, sample_count=4000)
    method = prepared(record(geometry), decoherence=0.1, decoherence_frequency=60e3)
    assert len(method.spectra.frequencies) < 100  # of the 1100 that the record has in the band
    own = method(record(geometry)).envelope.max() ** 2
    for late in np.arange(20e-6, 400e-6, 7e-6):
        # The window in time has side lobes of 1 / (2π F t), and π / 2 times that at most when sampled.
        assert method(record(geometry, late=late)).envelope.max() ** 2 < own / (4 * 60e3 * (late - 7e-6))


def test_rounding_leaves_a_faint_target_beside_a_bright_one():
    geometry, grid = geometry_of("full matrix", 16), Grid([0.012], [0.04, 0.09])
    faint = record(geometry, (0.012, 0.09)).samples * np.float32(1e-3)
    both = Frame(faint + record(geometry, (0.012, 0.04)).samples, geometry)
    found, alone = (cint(each, grid, **WHOLE).envelope[1, 0] for each in (both, Frame(faint, geometry)))
    assert found == pytest.approx(alone, rel=0.05)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_size_of_the_samples_does_not_matter(scale):
    frame = record(geometry_of("passive"))
    scaled = cint(replace(frame, scale=scale), **WHOLE).envelope.astype(float) / scale
    assert_close(scaled, cint(frame, **WHOLE).envelope, 1e-3)


SEARCHED = Grid(np.linspace(-0.03, 0.05, 17), np.linspace(0.063, 0.103, 9))


@pytest.fixture(scope="module")
def speckled():
    return cluttered(geometry_of("passive", 32, 5e-3))


def test_the_objective_is_the_two_norms_of_the_normalised_image(speckled, monkeypatch):
    monkeypatch.setattr(functional, "_PIXELS_PER_STRIP", 40)
    image = cint(speckled, SEARCHED, decoherence=0.05, decoherence_frequency=1e5).envelope
    padded = np.pad(image / image.max(), ((1, 0), (1, 0)), "edge")
    slope = np.hypot(padded[1:, 1:] - padded[:-1, 1:], padded[1:, 1:] - padded[1:, :-1]) / 0.5
    found = search.objective(
        prepared(speckled, SEARCHED).functional(speckled), SEARCHED, WAVELENGTH, 3, [0.05], [1e5]
    )
    assert found.item() == pytest.approx(0.5**2 * (padded[1:, 1:].sum() + 3 * slope.sum()), rel=1e-4)


def test_the_search_finds_the_least_of_all_candidates(speckled):
    method = prepared(speckled, SEARCHED)
    sums, (decoherences, frequencies) = method.functional(speckled), method.candidates
    scores = search.objective(sums, SEARCHED, WAVELENGTH, 1, decoherences, frequencies)
    decoherence, frequency = search.choose(sums, SEARCHED, WAVELENGTH, 1, decoherences, frequencies)
    found = scores[decoherences.index(decoherence), frequencies.index(frequency)]
    assert found == pytest.approx(scores.min(), rel=1e-5)
    assert found < min(scores[0, 0], scores[-1, -1])  # neither Kirchhoff's image nor the most blurred


def test_with_one_parameter_given_it_chooses_only_the_other(speckled):
    details = cint(speckled, SEARCHED, decoherence_frequency=70e3).details
    assert "decoherence_frequency = 70 kHz" in details["options"]
    assert details["chosen"].startswith("--set decoherence=")
    details = cint(speckled, SEARCHED, decoherence=0.2).details
    assert "decoherence = 0.2," in details["options"]
    assert details["chosen"].count("--set") == details["chosen"].count("decoherence_frequency=") == 1


def test_the_command_tells_its_choice_which_gives_the_same_image_again(speckled, tmp_path):
    write_hdf5(tmp_path / "scan.h5", sdk.Run(speckled.geometry), [speckled], [], Outcome("complete", 1))
    common = "reconstruct", tmp_path / "scan.h5", "--method=cint", "--x=-20mm:40mm:2mm", "--z=70mm:95mm:1mm"
    said = succeeds(*common, "--out", tmp_path / "a.h5").out
    first = insonify.open_image(tmp_path / "a.h5")
    assert f"decoherence = {first.details['chosen'].rpartition('=')[2]}" in said
    succeeds(*common, *first.details["chosen"].split(), "--out", tmp_path / "b.h5")
    again = insonify.open_image(tmp_path / "b.h5")
    assert "chosen" not in again.details
    assert_close(again.envelope**2, first.envelope**2, 1e-5)


def test_progress_is_reported_throughout(speckled, monkeypatch):
    monkeypatch.setattr(functional, "_MOST_PIXELS_PER_TASK", 16)
    method, fractions = prepared(speckled, SEARCHED), []
    with listening(fractions.append):
        method(speckled)
    assert min(fractions) >= 0 and 0.95 < max(fractions) <= 1
    assert np.diff(sorted(fractions)).max() < 0.1


def test_the_search_keeps_no_whole_image_of_a_candidate(monkeypatch):
    monkeypatch.setattr(functional, "_PIXELS_PER_STRIP", 256)
    frame = record(geometry_of("passive", 3))

    def memory(rows):
        grid = Grid(np.linspace(-0.03, 0.05, 64), np.linspace(0.06, 0.1, rows))
        method = prepared(frame, grid)
        sums = method.functional(frame)
        tracemalloc.start()
        try:
            search.objective(sums, grid, WAVELENGTH, 1, *(axis[::4] for axis in method.candidates))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    memory(4)  # which may compile
    assert memory(256) < 1.5 * memory(16)


def test_too_many_terms_are_refused_before_memory_is_taken():
    geometry = geometry_of("full matrix", 200, sample_count=600)
    frame = Frame(np.broadcast_to(np.int8(0), (200 * 200, 600)), geometry)
    with pytest.raises(InputError, match="a smaller grid, a narrower band or fewer transmits"):
        prepared(frame)


def test_it_runs_only_when_named():
    scene, catalogue = sdk.Scene(geometry_of("passive"), GRID, sdk.Uniform(SPEED)), registry().catalogue
    assert catalogue.suitable("cint", scene).name == "cint"
    assert "cint" not in suitable_methods(catalogue, scene)
