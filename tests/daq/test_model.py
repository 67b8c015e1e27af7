from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from echoes import PULSE, gaussian_burst, matrix
from insonify_daq.errors import InputError
from insonify_daq.model import Elements, Frame, Pose, Recording, Run, Transmit, gather

GEOMETRY = matrix(Elements.linear(2, 1e-3), sample_count=200)
ONES = np.ones((4, 200), np.int16)


def test_a_positive_angle_fires_the_left_end_first():
    wave = Transmit.plane_wave(Elements.linear(3, 1e-3), PULSE, np.pi / 6, 1000)
    assert wave.delays == pytest.approx([0, 0.5e-6, 1e-6])


def test_a_pose_turns_about_x_and_then_moves():
    placed = Elements([[1, 0, 2]]).placed(Pose(x=10, z=5, azimuth=np.pi / 2))
    assert placed.position[0] == pytest.approx([11, 2, 5])
    assert placed.direction[0] == pytest.approx([0, 1, 0])


def test_gathering_keeps_the_sample_type_and_uses_the_poses_read_back():
    whole = gather([Frame(ONES * n, GEOMETRY, 0.5, pose=Pose(x=x)) for n, x in enumerate([0.01, 0.0201])])
    assert whole.samples.dtype == np.int16
    assert whole.volts()[:, 0].tolist() == [0] * 4 + [0.5] * 4
    geometry = whole.geometry
    sources = [geometry.transmits[number].elements[0] for number in geometry.trace_transmit]
    assert geometry.elements.position[sources[4:], 0] == pytest.approx([0.0196, 0.0196, 0.0206, 0.0206])
    assert geometry.elements.position[geometry.trace_receiver[4:], 0] == pytest.approx([0.0196, 0.0206] * 2)


def test_gathering_frames_of_different_scales_keeps_their_volts():
    whole = gather([Frame(ONES, GEOMETRY, 2.0), Frame(ONES, GEOMETRY, 3.0, 1.0)])
    assert whole.volts()[:, 0].tolist() == [2] * 4 + [4] * 4


def test_volts_are_on_the_common_clock_whatever_the_trigger_jitter():
    offsets = np.array([0, 12e-9, -31e-9, 49e-9])
    frame = Frame(
        gaussian_burst(GEOMETRY.times + offsets[:, None] - 5e-6, PULSE).real, GEOMETRY, time_offsets=offsets
    )
    assert np.abs(frame.volts() - gaussian_burst(GEOMETRY.times - 5e-6, PULSE).real).max() < 1e-3


def test_samples_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        Frame(ONES, GEOMETRY).samples[0, 0] = 5


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Frame(ONES.T, GEOMETRY), "shape"),
        (lambda: Frame(ONES * 1j, GEOMETRY), "demodulation"),
        (
            lambda: replace(GEOMETRY, trace_receiver=[1, 2, 1, 2]),
            "element 2, but there are 2, numbered from 0",
        ),
        (lambda: replace(GEOMETRY, sampling_frequency=0), "positive"),
        (lambda: Elements([[0, np.nan, 0]]), "finite"),
        (lambda: replace(PULSE, bandwidth=67), "fraction"),
    ],
)
def test_inconsistent_values_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_lost_position_does_not_shift_later_sweeps():
    frames = [Frame(ONES * index, GEOMETRY, index=index) for index in (0, 2, 3, 4, 5, 6)]
    recording = Recording(Path(), "test", Run(GEOMETRY, path=(Pose(),) * 3), frames)
    assert [frame.samples[::4, 0].tolist() for frame in recording] == [[0, 2], [3, 4, 5], [6]]
