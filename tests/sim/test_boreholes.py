"""The simulated boreholes, against Fermat's principle and the sign of a free surface."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import hilbert

import boreholes
from boreholes import CONCRETE, GRANITE, INTERFACES, KINDS, PROBES, SPEEDS, UNBOUNDED
from echoes import fermat_time
from insonify_daq.errors import InputError
from insonify_daq.instruments.pulsers.keysight_33500b import Burst
from insonify_daq.model import Pose, Sampling
from insonify_daq.options import parse_options
from insonify_daq.scan.probe import Probe
from insonify_sim.acquisition import Acquisition, Drive, Response, Shot
from insonify_sim.samples import borehole_waves

RATE = 2e6
ROOT = Path(__file__).parents[2]


def acquisition(kind, pose, duration, probe=None):
    """The shortest, highest burst alone, since each burst is a simulation of its own."""
    probe = probe or PROBES[kind]
    frequency, length = boreholes.BURSTS[kind][-1]
    burst = Burst(frequency=frequency, duration=length)
    return Acquisition(
        probe.build_elements().placed(pose),
        (Shot((0,), (0.0,), (1.0,), tuple(probe.receivers)),),
        Drive(tuple(burst.codes() / 65534), 1 / burst.rate),
        Response(probe.center_frequency, probe.bandwidth, 0.0),
        Sampling(RATE, round(duration * RATE), 0.0),
    )


def hear(kind=CONCRETE, azimuth=0.0, x=0.0, duration=320e-6, probe=None, **options):
    # The barrier is out of the way unless asked for, because its tip diffracts the beam that rays describe.
    options = {"barrier": -0.5, **options}
    sample = KINDS[kind].build(parse_options(KINDS[kind].options, options, kind, typed=False), None)
    return sample.prepare(acquisition(kind, Pose(x=x, azimuth=np.radians(azimuth)), duration, probe))(0.0)


def compare(kind, azimuth, radius, duration, receivers):
    """For each receiver, how much later than Fermat's time the echo comes, and its phase against the pulse's."""
    echoes = hear(kind, azimuth, duration=duration) - hear(kind, duration=duration, **UNBOUNDED[kind])
    frequencies = np.fft.rfftfreq(4096, 1 / RATE)
    pulse = acquisition(kind, Pose(), duration).pulse_spectrum(frequencies)
    matched = hilbert(np.fft.irfft(np.fft.rfft(echoes, 4096) * pulse.conj()))
    for receiver in receivers:
        half = (70e-3 + 13e-3 * receiver) / 2
        time = 2 * fermat_time((0, 0, 0), (half, 0, radius), SPEEDS[kind], INTERFACES[kind])
        yield (
            np.abs(matched[receiver]).argmax() / RATE - time,
            np.angle(matched[receiver, round(time * RATE)]),
        )


@pytest.mark.parametrize(("azimuth", "radius"), [(0, 238.5e-3), (90, 188.5e-3)])
def test_the_wall_echoes_at_fermats_time_and_inverted(azimuth, radius):
    for late, phase in compare(CONCRETE, azimuth, radius, 320e-6, range(15)):
        assert abs(late) < 0.75e-6  # 1 mm of concrete
        assert np.cos(phase) < -0.9


def test_a_defect_in_granite_echoes_at_fermats_time():
    for late, _ in compare(GRANITE, 270, 0.21, 210e-6, range(0, 9, 2)):
        assert abs(late) < 1e-6  # 2.3 mm of granite


def test_the_barrier_weakens_the_direct_arrival_and_leaves_the_wall():
    screened, bare = hear(barrier=40e-3), hear()
    direct, wall = slice(0, round(95e-6 * RATE)), slice(round(215e-6 * RATE), round(265e-6 * RATE))
    assert 0.01 < np.abs(screened[0, direct]).max() / np.abs(bare[0, direct]).max() < 0.5
    assert np.corrcoef(screened[:5, wall].ravel(), bare[:5, wall].ravel())[0, 1] > 0.9


def test_poses_that_see_the_same_section_share_one_simulation():
    intact, notched = hear(), hear(azimuth=90)
    assert np.abs(intact - notched).max() > 0.3 * np.abs(intact).max()
    before = borehole_waves._traces.cache_info().misses
    for pose, expected in [
        ({"azimuth": 65.003, "x": 1.2345}, intact),
        ({"azimuth": 110}, notched),
        ({"azimuth": -10, "notch": {"bearing": np.radians(355)}}, notched),
        ({"azimuth": 90, "notch": {"depth": 0.0}}, intact),
        *(({"azimuth": 90, "x": x, "notch": {"x": (1.0, 2.0)}}, intact) for x in (0.0, 2.1)),
        ({"azimuth": 90, "x": 1.3, "notch": {"x": (1.0, 2.0)}}, notched),
    ]:
        np.testing.assert_array_equal(hear(**pose), expected)
    assert borehole_waves._traces.cache_info().misses == before


def test_the_end_of_a_notch_is_heard_by_the_near_receivers_only():
    ending, intact, notched = hear(azimuth=90, notch={"x": (-1.0, 0.07)}), hear(), hear(azimuth=90)
    early = slice(0, round(225e-6 * RATE))
    share = np.linalg.norm((ending - intact)[:, early], axis=1) / np.linalg.norm(
        (notched - intact)[:, early], axis=1
    )
    assert share[0] > 0.6 > 0.4 > share[-1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"notch": {"depth": 0.2}}, "shallower notch"),
        ({"notch": {"x": (1.0, 0.0)}}, "must end after"),
        ({"barrier": 0.07}, "lies in its barrier"),
        ({"probe": Probe(kind="single", center_frequency=50e3)}, "pitch-catch"),
        ({"probe": PROBES[CONCRETE].model_copy(update={"standoff": 0.05})}, "does not fit"),
    ],
)
def test_an_impossible_borehole_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        hear(**changes)


@pytest.mark.parametrize(
    ("kind", "path"),
    [(CONCRETE, "insonify/demos/borehole.toml"), (GRANITE, "examples/benches/granite-block.toml")],
)
def test_the_setups_have_the_tools_that_are_tested(kind, path):
    setup = tomllib.loads((ROOT / path).read_text(encoding="utf-8"))
    assert parse_options(Probe, setup["probe"], "probe").model_dump() == pytest.approx(
        PROBES[kind].model_dump()
    )
