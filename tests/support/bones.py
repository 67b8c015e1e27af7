"""Simulated scans of bone with the settings of Li (2011), chapter 3."""

import numpy as np

from insonify_daq.model import Elements, Firing, Frame, Geometry, Pose, Pulse, Sampling, Transmit
from insonify_daq.model.gather import gather_geometry
from insonify_daq.options import parse_options
from insonify_reconstruct.compute import parallel
from insonify_sim.acquisition import Acquisition, Drive, Response, Shot
from insonify_sim.samples import bone

FREQUENCY = 2.25e6
RATE = 50e6
PULSE = Pulse(FREQUENCY, bandwidth=1.155, peak_delay=0.6e-6)
SPIKE = Drive((1e7,), 1e-12)


class Ricker(Response):
    """A Ricker wavelet in place of the probe's Gaussian response."""

    def spectrum(self, frequencies):
        square = (frequencies / self.center_frequency) ** 2
        return square * np.exp(1 - square - 2j * np.pi * frequencies * self.delay)


def bone_scan(
    x, *, duration=12e-6, noise=0.0, seed=0, transducer_width=0.0, kind="bone", clock=0.0, **sample_options
):
    """The zero-offset frame of a transducer at z = 0 and each x, in SI units.

    `sample_options` are those of the sample, such as `fracture={"x": 0, "dip": np.radians(45)}`.
    `noise` is a multiple of the data's standard deviation. `seed` chooses it, and the surface's unevenness.
    """
    sample_kind = {"bone": bone.KIND, "plexiglas": bone.PLEXIGLAS}[kind]
    options = parse_options(sample_kind.options, {"seed": seed, **sample_options}, kind, typed=False)
    sample = sample_kind.build(options, None)
    probe = Elements([(0, 0, 0)], size=(transducer_width, 0))
    poses = [Pose(x=float(position)) for position in x]
    axis = Sampling(RATE, round(duration * RATE), 0.0)
    response = Ricker(FREQUENCY, PULSE.bandwidth, PULSE.peak_delay)

    def trace(pose):
        shot = Shot((0,), (0.0,), (1.0,), (0,))
        return sample.prepare(Acquisition(probe.placed(pose), (shot,), SPIKE, response, axis))(clock)

    volts = np.concatenate(parallel(trace, poses))
    volts += noise * volts.std() * np.random.default_rng(seed).standard_normal(volts.shape, np.float32)
    geometry = Geometry.from_firings(
        probe,
        [Firing(Transmit([0], PULSE), [0])],
        sampling_frequency=RATE,
        sample_count=axis.count,
        sound_speeds=(options.water_speed,),
    )
    return Frame(volts, gather_geometry(geometry, poses), unit="V")
