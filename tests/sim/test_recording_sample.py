from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from insonify_daq.errors import InputError
from insonify_daq.formats.layout.opening import open_with_layout
from insonify_daq.model import (
    Elements,
    Firing,
    Frame,
    Geometry,
    Pose,
    Pulse,
    Recording,
    Run,
    Sampling,
    Transmit,
)
from insonify_sim import Acquisition, Drive, Response, Shot
from insonify_sim.samples.recording import KIND

LONE = Elements([(0, 0, 0)])
LINE = [Pose(x=number * 1e-3) for number in range(4)]
AXIS = Sampling(100e6, 4000, 3.0137e-6)


def burst(times, frequency=2e6):
    return np.exp(-(((times - 20e-6) / 1e-6) ** 2)) * np.cos(2 * np.pi * frequency * (times - 20e-6))


def playback(poses=LINE, unit="V", signal=burst, elements=LONE, **options):
    """At pose n, the signal times n + 1."""
    firing = Firing(Transmit(range(len(elements)), Pulse(2e6)), [0])
    geometry = Geometry.from_firings(
        elements, [firing], sampling_frequency=12.5e6, sample_count=250, start_time=10e-6
    )
    frames = [
        Frame((n + 1) * signal(geometry.times)[None], geometry, unit=unit, pose=pose)
        for n, pose in enumerate(poses)
    ]
    recording = Recording(Path("scan.h5"), "test", Run(geometry, path=tuple(poses)), frames)
    return KIND.build(KIND.options(file="scan.h5", **options), lambda file, layout: recording)


def trace(sample, pose, axis=AXIS):
    shots = (Shot((0,), (0.0,), (1.0,), (0,)),)
    acquisition = Acquisition(LONE.placed(pose), shots, Drive((100.0,), 1e-7), Response(2e6, 0.6, 0), axis)
    return sample.prepare(acquisition)(0)[0]


def times(axis):
    return axis.start_time + np.arange(axis.count) / axis.frequency


@pytest.mark.parametrize(
    ("pose", "height"),
    [(Pose(), 1), (Pose(x=1.4e-3), 2), (Pose(x=1.6e-3), 3), (Pose(x=3.2e-3), 4),
     (Pose(x=4e-3), 0), (Pose(y=1e-3), 0), (Pose(azimuth=0.2), 0)],
)  # fmt: skip
def test_nearest_trace_comes_on_the_asked_axis_and_silence_off_the_path(pose, height):
    np.testing.assert_allclose(trace(playback(), pose), height * burst(times(AXIS)), atol=1e-3)


def test_a_turning_scan_is_played_back_by_azimuth():
    sample = playback([Pose(azimuth=number * np.pi / 2) for number in range(4)])
    assert trace(sample, Pose(azimuth=-1.5)).max() == pytest.approx(4, rel=0.01)


def test_what_a_lower_rate_cannot_hold_does_not_fold_into_it():
    axis = Sampling(6e6, 300, 0)
    sample = playback(signal=lambda t: burst(t, 1e6) + burst(t, 5e6))
    np.testing.assert_allclose(trace(sample, Pose(), axis), burst(times(axis), 1e6), atol=1e-3)


def test_counts_are_scaled_to_the_peak():
    assert trace(playback(unit="count", peak=0.2), LINE[1]).max() == pytest.approx(0.1, rel=0.01)


def test_plane_waves_are_refused():
    with pytest.raises(InputError, match="fired by one element"):
        playback(elements=Elements.linear(2, 1e-3))


def test_the_real_line_scan_comes_back_sample_for_sample(data):
    file = data / "synaptus/LineScan2D_PinsPlexiAluSDH.mat"
    layout = Path(__file__).parents[2] / "examples/layouts/synaptus-line-scan.toml"
    options = KIND.options(file=str(file), layout=str(layout), peak=1)
    sample = KIND.build(options, lambda *names: open_with_layout(*map(Path, names)))
    stored = loadmat(file, squeeze_me=True)
    counts = stored["ptx"].astype(float)
    axis = Sampling(float(stored["fs"]), len(counts), float(stored["tDelay"]))
    played = trace(sample, Pose(x=40.2 * float(stored["xStep"])), axis)
    np.testing.assert_allclose(played, counts[:, 40] / np.abs(counts).max(), atol=1e-5)
