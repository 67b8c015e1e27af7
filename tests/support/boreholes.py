"""Simulated sections of the two boreholes, with the tools of their example setups."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from insonify_daq.instruments.pulsers.keysight_33500b import Burst, Generator, GeneratorOptions
from insonify_daq.model import Firing, Frame, Geometry, Outcome, Pose, Run, Sampling, Transmit
from insonify_daq.model.turns import gather_turn
from insonify_daq.options import parse_options
from insonify_daq.scan.probe import Probe
from insonify_daq.store import Recorder
from insonify_reconstruct.compute import parallel
from insonify_reconstruct.model import Grid
from insonify_sim.acquisition import Acquisition, Drive, Response, Shot
from insonify_sim.samples import borehole

CONCRETE, GRANITE = "concrete-cylinder", "granite-block"
KINDS = {CONCRETE: borehole.CONCRETE_CYLINDER, GRANITE: borehole.GRANITE_BLOCK}
_TOOL = {"elements": 15, "offset": 70e-3, "pitch": 13e-3, "width": 5e-3, "transmitter_width": 50e-3}
PROBES = {
    CONCRETE: Probe(kind="pitch-catch", tilt=np.radians(20), center_frequency=42.4e3, bandwidth=1.5, **_TOOL),
    GRANITE: Probe(kind="pitch-catch", tilt=np.radians(10), center_frequency=162e3, bandwidth=1.5, **_TOOL),
}
BURSTS = {
    CONCRETE: ((29e3, 200e-6), (42.4e3, 200e-6), (58e3, 50e-6)),
    GRANITE: ((103.38e3, 150e-6), (162.316e3, 50e-6), (220.554e3, 50e-6)),
}
AXES = {CONCRETE: Sampling(250e3, 130, 0.0), GRANITE: Sampling(1e6, 400, 0.0)}
SPEEDS = {CONCRETE: (1500.0, 2820.0, 2620.0), GRANITE: (1500.0, 5900.0, 3000.0, 4500.0)}
INTERFACES = {CONCRETE: (55e-3, 61.5e-3), GRANITE: (50.8e-3, 57.15e-3, 66.675e-3)}
DENSITIES = {CONCRETE: (997.0, 1180.0, 1970.0), GRANITE: (997.0, 7850.0, 1900.0, 2650.0)}
GRIDS = {
    CONCRETE: Grid(np.arange(0, 181, 3) * 1e-3, np.arange(61.5, 269, 3) * 1e-3),
    GRANITE: Grid(np.arange(0, 181, 3) * 1e-3, np.arange(69, 451, 3) * 1e-3),
}
ECHO_VOLTS = {CONCRETE: 6.32e-7, GRANITE: 2.06e-9}
"""The largest sample of the intact wall's echo (in granite, of a defect's), which `section` scales to 1."""
UNBOUNDED = {CONCRETE: {"wall_radius": 5.0}, GRANITE: {"side": 0.8, "defects": []}}
"""Sample options that leave only the direct arrival and the lining's echoes above the noise."""


def section(kind=CONCRETE, azimuth=0.0, noise=0.05, seed=0, *, station=0.0, tilt=None, **sample_options):
    """The frame of one pose in the tool's coordinates: three bursts, each heard by 15 receivers.

    All is in SI units. `sample_options` are the sample's, such as `notch={"depth": 0.03}`. `station` is the
    transmitter's x. `noise` is a standard deviation, where the wall's echo peaks at 1.
    """
    probe, axis, pose = PROBES[kind], AXES[kind], Pose(x=station, azimuth=azimuth)
    probe = probe if tilt is None else probe.model_copy(update={"tilt": tilt})
    sample = KINDS[kind].build(parse_options(KINDS[kind].options, sample_options, kind, typed=False), None)
    bursts = tuple(Burst(frequency=frequency, duration=duration) for frequency, duration in BURSTS[kind])
    pulses = Generator(GeneratorOptions(bursts=bursts)).excitations(probe.build_pulse())
    elements, shot = probe.build_elements(), Shot((0,), (0.0,), (1.0,), tuple(probe.receivers))
    response = Response(probe.center_frequency, probe.bandwidth, probe.delay)

    def traces(pulse):
        drive = Drive(tuple(pulse.waveform), 1 / pulse.waveform_sampling_frequency)
        return sample.prepare(Acquisition(elements.placed(pose), (shot,), drive, response, axis))(0.0)

    volts = np.concatenate(parallel(traces, pulses)) / np.float32(ECHO_VOLTS[kind])
    volts += np.float32(noise) * np.random.default_rng(seed).standard_normal(volts.shape, np.float32)
    geometry = Geometry.from_firings(
        elements,
        [Firing(Transmit([0], pulse), probe.receivers) for pulse in pulses],
        sampling_frequency=axis.frequency,
        sample_count=axis.count,
        sound_speeds=SPEEDS[kind],
        interfaces=INTERFACES[kind],
    )
    return Frame(volts, geometry, unit="V")


def scope_noise(frame, averages):
    """That of an oscilloscope whose screen just holds the frame: 0.4 % of it in each shot, and 12 bits."""
    screen = 2.4 * np.abs(frame.samples).max()
    return float(screen * np.hypot(0.004 / np.sqrt(averages), 2**-12 / np.sqrt(12)))


def turn(kind, degrees, noise, seed=0, **options):
    """The sections at these azimuths as one frame, each with noise of its own."""
    poses = [Pose(azimuth=np.radians(value)) for value in degrees]
    return gather_turn(
        [
            replace(section(kind, pose.azimuth, noise, 1000 * seed + number, **options), pose=pose)
            for number, pose in enumerate(poses)
        ]
    )


def recorded(frame, path):
    """The name of a new recording that holds the frame."""
    with closing(Recorder(path, Run(frame.geometry))) as recorder:
        recorder.append(frame)
        recorder.finish(Outcome("complete", 1))
    return str(path)
