"""Pre-stack reverse-time migration, against closed-form waves in two dimensions."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import hankel2

import echoes
import insonify
from insonify import Elements, Firing, Frame, Geometry, Grid, Layered, Pulse, Transmit
from insonify_daq.errors import InputError
from insonify_plugins.rtm import prestack
from insonify_reconstruct.methods.progress import viewing

MM, SPEED, RATE, COUNT = 1e-3, 1500.0, 5e6, 200
PULSE, BAND = Pulse(0.5e6, 0.8, peak_delay=4e-6), (0.1e6, 0.9e6)
RING = Elements.ring(48, 15 * MM)
GRID = Grid(np.arange(-20, 21) * 0.3 * MM, np.arange(-18, 19) * 0.3 * MM)
TARGET = np.array([2.1 * MM, 0, -1.5 * MM])
FREQUENCIES = np.fft.rfftfreq(1024, 1 / RATE)[1:]


def geometry(elements=RING, firings=None, count=COUNT):
    firings = firings or [Firing(Transmit([source], PULSE), range(48)) for source in (1, 17, 33)]
    return Geometry.from_firings(
        elements, firings, sampling_frequency=RATE, sample_count=count, sound_speeds=(SPEED,)
    )


def green(distance, frequencies=FREQUENCIES, speed=SPEED):
    return -0.25j * hankel2(0, 2 * np.pi * frequencies * np.maximum(distance, 1e-4)[..., None] / speed)


def record(layout, *, echo=1.0, direct=0.0, phase=1.0, late=0.0, speed=SPEED):
    """A small, hard scatterer by Born's formula, and the direct wave."""
    position = layout.elements.position
    source = position[[layout.transmits[number].elements[0] for number in layout.trace_transmit]]
    receiver = position[layout.trace_receiver]
    out, back, across = (
        np.linalg.norm(w, axis=1) for w in (source - TARGET, receiver - TARGET, source - receiver)
    )
    spectra = -echo * (FREQUENCIES / 0.5e6) ** 2 * green(out) * green(back) + direct * green(
        across, speed=speed
    )
    wavelet = np.exp(-(((FREQUENCIES - 0.5e6) / 0.2e6) ** 2) - 2j * np.pi * FREQUENCIES * (4e-6 + late))
    traces = np.fft.irfft(np.pad(spectra * wavelet * phase, ((0, 0), (1, 0))))
    return Frame(traces[:, : layout.sample_count].astype(np.float32), layout)


def migrate(frame, grid=GRID, **options):
    return insonify.prepare("rtm", frame, grid=grid, band=BAND, **options)(frame)


def difference(one, other):
    return np.abs(one.values - other.values).max() / other.envelope.max()


@pytest.fixture(scope="module")
def frame():
    return record(geometry(), phase=-1j)


@pytest.fixture(scope="module")
def image(frame):
    return migrate(frame)


def naive(frame, row):
    """The signed image along a row, and its illumination, frequency by frequency from Hankel functions."""
    inside = np.minimum(FREQUENCIES - BAND[0], BAND[1] - FREQUENCIES) / (BAND[1] - BAND[0])
    kept = inside > 0
    f, layout = FREQUENCIES[kept], frame.geometry
    pulse, edges = (np.sin(np.pi / 2 * np.minimum(inside[kept] / part, 1)) ** 2 for part in (0.2, 0.08))
    x, _, z = layout.elements.position.T
    fields = green(np.hypot(x[:, None] - GRID.x, z[:, None] - GRID.z[row]), f)
    spectra = np.fft.rfft(frame.volts(), 1024)[:, 1:][:, kept] / RATE * -16j * np.pi**2 * f / 0.5e6 * edges
    total = light = 0
    for number, transmit in enumerate(layout.transmits):
        sent = transmit.weights[:, None] * np.exp(-2j * np.pi * f * (transmit.delays[:, None] + 4e-6)) * pulse
        source = np.einsum("ef,exf->xf", sent, fields[transmit.elements])
        rows = layout.trace_transmit == number
        backward = np.einsum("rf,rxf->xf", spectra[rows], fields[layout.trace_receiver[rows]].conj())
        total += 2 * (source.conj() * backward).real.sum(axis=1) * FREQUENCIES[0]
        light += (np.abs(source) ** 2).sum(axis=1)
    return total, light


def test_it_matches_its_naive_twin(frame):
    wanted, _ = naive(frame, 13)
    assert (
        np.abs(migrate(frame, direct_wave="keep").values[13].real - wanted).max()
        < 0.02 * np.abs(wanted).max()
    )


def test_delays_and_weights_match_the_twin(frame):
    firings = [Firing(Transmit([4, 5, 6], PULSE, [-1e-6, 0, 0.4e-6], [1, -0.5, 2]), range(0, 48, 4))]
    steered = Frame(frame.samples[:48:4], geometry(firings=firings))
    wanted, _ = naive(steered, 13)
    assert (
        np.abs(migrate(steered, direct_wave="keep").values[13].real - wanted).max()
        < 0.03 * np.abs(wanted).max()
    )


def test_illumination_divides_by_the_sources_energy(frame):
    one = Frame(frame.samples[:48], geometry(firings=[Firing(Transmit([1], PULSE), range(48))]))
    plain, evened = (migrate(one, illumination=on).values[13].real for on in (False, True))
    strong = np.abs(plain) > 0.2 * np.abs(plain).max()
    ratio = (evened / plain * naive(one, 13)[1])[strong]
    assert np.ptp(ratio) < 0.04 * ratio.mean() < np.ptp((evened / plain)[strong]) * ratio.mean()


def test_traces_without_a_direct_wave_are_left_alone(frame, image):
    assert echoes.peak(image) == pytest.approx(TARGET[::2], abs=0.1 * MM)
    assert difference(image, migrate(frame, direct_wave="keep")) < 0.01


@pytest.mark.parametrize("removal", ["subtract", "mute"])
def test_a_direct_wave_of_unknown_size_phase_and_speed_is_removed(removal):
    # The fitted wavelet also undoes the source's phase and lateness, so the hard target is a positive peak.
    loud = record(geometry(), echo=-40, direct=-40, phase=np.exp(2j), late=0.4e-6, speed=1503)
    cleaned = migrate(loud, direct_wave=removal)
    row, column = np.unravel_index(cleaned.values.real.argmax(), GRID.shape)
    assert (GRID.x[column], GRID.z[row]) == pytest.approx(TARGET[::2], abs=0.01 * MM)
    assert cleaned.values.real.max() > 0.95 * cleaned.envelope.max()
    water = record(geometry(), echo=0, direct=-40, phase=np.exp(2j), late=0.4e-6, speed=1503)
    assert migrate(water, direct_wave=removal).envelope.max() < 0.05 * cleaned.envelope.max()


def test_each_shot_may_have_its_own_elements():
    shifts = np.array([(0, 0, 0), (2, 0, -1), (-1.3, 0, 1.7)]) * MM
    moved = Elements((RING.position + shifts[:, None]).reshape(-1, 3), np.tile(RING.direction, (3, 1)))
    firings = [Firing(Transmit([64 * n + 1], PULSE), range(48 * n, 48 * n + 48)) for n in range(3)]
    assert echoes.peak(migrate(record(geometry(moved, firings), direct=1))) == pytest.approx(
        TARGET[::2], abs=0.1 * MM
    )


def test_memory_bounds_what_is_held_and_changes_nothing(frame):
    one = Frame(frame.samples[:48], geometry(firings=[Firing(Transmit([1], PULSE), range(48))]))
    long = Frame(np.pad(one.samples, ((0, 0), (0, 100_000))), replace(one.geometry, sample_count=100_200))
    wide = Grid(np.array([-20, 2, 20]) * MM, np.array([-20, -1.5, 20]) * MM)
    images, peaks = [], []
    for memory in ("100 MB", "3 MB"):
        plan = insonify.prepare("rtm", long, grid=wide, band=BAND, memory=memory)
        tracemalloc.start()
        images.append(plan(long))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert difference(*images) < 1e-3
    assert peaks[1] < 5e6 < peaks[0]
    with pytest.raises(InputError, match="needs at least 2 MB"):
        migrate(one, wide, memory="1 MB")


def test_each_shot_is_previewed_and_only_arrived_ones_count(frame, image):
    seen = []
    with viewing(lambda preview: seen.append(preview())):
        migrate(frame)
    assert len(seen) == 3
    assert difference(seen[-1], image) == 0
    assert difference(migrate(replace(frame, arrived=np.arange(144) < 48)), seen[0]) < 1e-6


def test_shots_can_be_sent_to_a_cluster_without_their_solver(frame):
    migration = insonify.prepare("rtm", frame, grid=GRID)._migrate
    assert migration.imager.domain.solver.step > 0
    assert b"WaveSolver" not in pickle.dumps(migration.imager)


def test_a_scan_through_layers_gives_the_image_of_its_shots_one_by_one(monkeypatch):
    x = np.arange(10) * 1.3 * MM
    firings = [Firing(Transmit([n], PULSE, 0.1e-6 * n, 1 + n / 8), [n + 1, n + 2]) for n in range(8)]
    layers = Layered([SPEED, 2000], [5 * MM])
    layout = geometry(Elements(np.outer(x, (1, 0, 0)), size=(MM, 0)), firings)
    layout = replace(layout, sound_speeds=layers.speeds, interfaces=layers.interfaces)
    scan, grid = echoes.record(layout, [(4 * MM, 12 * MM)]), echoes.around(4 * MM, 12 * MM, step=0.2 * MM)
    plan = insonify.prepare("rtm", scan, grid=grid)
    assert plan._migrate._shifted
    monkeypatch.setattr(prestack, "suits", lambda *_: False)
    assert difference(plan(scan), insonify.prepare("rtm", scan, grid=grid)(scan)) < 0.02


def test_pixels_out_of_reach_are_empty(frame):
    assert not migrate(frame, Grid([1.0], [1.0])).values.any()


def test_what_it_cannot_do_is_refused(frame):
    with pytest.raises(InputError, match="f_number only for a zero-offset line"):
        migrate(frame, f_number=1)
    with pytest.raises(InputError, match="elements that fire"):
        migrate(Frame(frame.samples[:48], geometry(firings=[Firing(Transmit([], PULSE), range(48))])))
