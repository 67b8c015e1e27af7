"""Small closed-form recordings of every kind of geometry, which a format must keep or refuse by name.

`SCENES[name]` is a `Recording` in memory, made on first use, with one point target at `TARGET`.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import echoes
import insonify
from insonify import Elements, Firing, Geometry, Grid, Pose, Pulse, Recording, Transmit
from insonify_daq.model import Run

TARGET = (0.7e-3, 9e-3)
"""Its (x, z). It is off the axis, so that a mirrored array shows."""

_ARRAY = Elements.linear(16, 0.3e-3, 0.25e-3, 4e-3)
_ONE = Elements([[0, 0, 0]], size=(0.3e-3, 0.3e-3))
_LATE = Pulse(5e6, 0.6, peak_delay=0.43e-6)
_RF = {"sample_count": 400}
_IQ = {"sample_count": 200, "sampling_frequency": 10e6, "demodulation_frequency": 4.7e6}


def recording_of(frames, run=None):
    """A simulated recording of these frames, numbered and a second apart."""
    frames = [replace(frame, index=n, timestamp=1.7e9 + n) for n, frame in enumerate(frames)]
    run = run or Run(frames[0].geometry, planned_frames=len(frames), simulated=True)
    return Recording(Path("scene"), "scene", run, frames)


def _still(geometry):
    return recording_of([echoes.record(geometry, [TARGET])])


def _spherical(depth, pulse=echoes.PULSE, **fields):
    """Waves from, or towards, three points at this z. The first element fires at the trigger."""
    transmits = []
    for x in (-1e-3, 0.2e-3, 1.5e-3):
        times = -np.sign(depth) * np.linalg.norm(_ARRAY.position - (x, 0, depth), axis=1) / echoes.SPEED
        transmits.append(Transmit(range(len(_ARRAY)), pulse, times - times.min()))
    return _still(echoes.any_firings(_ARRAY, transmits, **fields))


def _ring():
    ring = Elements.ring(12, 12e-3, 0.2e-3)
    return _still(echoes.matrix(ring, sample_count=640))


def _scan(elements, poses):
    """The first element sends and the last listens, at each pose."""
    fields = {"sampling_frequency": 20e6, "sound_speeds": (echoes.SPEED,), **_RF}
    firing = Firing(Transmit([0], echoes.PULSE), [len(elements) - 1])
    geometry = Geometry.from_firings(elements, [firing], **fields)
    heard = [echoes.record(replace(geometry, elements=elements.placed(pose)), [TARGET]) for pose in poses]
    frames = [replace(frame, geometry=geometry, pose=pose) for frame, pose in zip(heard, poses, strict=True)]
    return recording_of(frames, Run(geometry, planned_frames=len(poses), path=tuple(poses), simulated=True))


def _integers():
    frame = echoes.record(echoes.matrix(_ARRAY, **_RF), [TARGET])
    counts = np.round(frame.samples * 1000 + 2048).astype(np.uint16)
    return recording_of([replace(frame, samples=counts, scale=1e-3, offset=-2.048, unit="V")])


def _frames():
    geometry = echoes.plane_waves(elements=_ARRAY, **_RF)
    return recording_of([echoes.record(geometry, [(TARGET[0] - n * 0.4e-3, TARGET[1])]) for n in range(3)])


_LINE = [Pose(x=float(x)) for x in np.arange(-10, 11) * 0.25e-3]
_RASTER = [Pose(x=i * 0.5e-3, y=j * 0.5e-3) for j in range(-1, 2) for i in range(-4, 5)]
_MAKERS = {
    "plane_waves": lambda: _still(echoes.plane_waves(elements=_ARRAY, **_RF)),
    "one_plane_wave": lambda: _still(echoes.plane_waves((7,), _ARRAY, **_RF)),
    "plane_waves_iq": lambda: _still(echoes.plane_waves(elements=_ARRAY, **_IQ)),
    "late_start": lambda: _still(echoes.plane_waves((-8, 12), _ARRAY, _LATE, start_time=3.33e-6, **_RF)),
    "late_start_iq": lambda: _still(echoes.plane_waves((-8, 12), _ARRAY, _LATE, start_time=3.33e-6, **_IQ)),
    "diverging_waves": lambda: _spherical(-4e-3, **_RF),
    "diverging_waves_iq": lambda: _spherical(-4e-3, _LATE, start_time=3.33e-6, **_IQ),
    "focused_waves": lambda: _spherical(6e-3, **_RF),
    "full_matrix": lambda: _still(echoes.matrix(_ARRAY, **_RF)),
    "full_matrix_late": lambda: _still(echoes.matrix(_ARRAY, _LATE, start_time=3.33e-6, **_RF)),
    "full_matrix_iq": lambda: _still(echoes.matrix(_ARRAY, _LATE, start_time=3.33e-6, **_IQ)),
    "half_matrix": lambda: _still(echoes.matrix(_ARRAY, half=True, **_RF)),
    "ring": _ring,
    "b_scan": lambda: _scan(_ONE, _LINE),
    "fixed_offset": lambda: _scan(Elements.linear(2, 2e-3, 0.3e-3), _LINE),
    "raster": lambda: _scan(_ONE, _RASTER),
    "integers": _integers,
    "layers": lambda: _still(echoes.matrix(_ARRAY, sound_speeds=(1480, 2700), interfaces=(4e-3,), **_RF)),
    "three_frames": _frames,
}


class _Scenes(Mapping):
    def __getitem__(self, name):
        return _scene(name)

    def __iter__(self):
        return iter(_MAKERS)

    def __len__(self):
        return len(_MAKERS)


@cache
def _scene(name):
    return _MAKERS[name]()


SCENES = _Scenes()


def image_of(frame):
    """The `das` image around `TARGET`, in the medium that the frame states."""
    across = np.arange(-1.5e-3, 1.55e-3, 0.1e-3)
    return insonify.prepare("das", frame, grid=Grid(TARGET[0] + across, TARGET[1] + across))(frame)


def assert_same_image(before, after, tolerance=1e-3):
    """Each frame of two recordings gives the same pixels, phase and scale included, within a share of the peak."""
    assert len(after) == len(before)
    for one, other in zip(before, after, strict=True):
        expected, found = image_of(one).values, image_of(other).values
        assert np.abs(expected).max() > 0
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())
