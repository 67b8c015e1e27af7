"""Plane waves through tissue, bone and tissue (Albulayli 2018, section 6.1), from the wave solver.

The direct wave, the bone's echoes and all multiples stay in the traces. The paper names no material for the
targets, so they are discs of its bone.
"""

from dataclasses import dataclass

import numpy as np

from insonify import Elements, Firing, Frame, Geometry, Grid, Layered, Pulse, Transmit, sdk
from insonify_sim.cache import cached, fingerprint
from insonify_sim.waves.source import solver_code

MM = 1e-3
# Speed, density and attenuation in dB/cm/MHz, from Table 6.1.
TISSUE, BONE = (1540.0, 1000.0, 0.75), (3198.0, 1990.0, 3.54)
TOP, BOTTOM = 5 * MM, 12 * MM
FREQUENCY, PITCH, DIAMETER = 2e6, 0.308 * MM, 0.616 * MM
WAVELENGTH = TISSUE[0] / FREQUENCY
SIGMA = 4.5 / FREQUENCY / 6  # the burst's 4.5 cycles span six deviations
PULSE = Pulse(FREQUENCY, bandwidth=0.5, peak_delay=4 * SIGMA)
RATE, HIGHEST = 20e6, 3.4e6
GAIN = 0.4  # dB/cm/MHz


def layers(speed=BONE[0], top=TOP, bottom=BOTTOM):
    return Layered([TISSUE[0], speed, TISSUE[0]], [top, bottom])


@dataclass(frozen=True)
class Case:
    """The paper's, by default. It must be symmetric in x, since negative angles are mirrored."""

    targets: tuple = tuple((x * MM, z * MM) for z in (22, 35, 48) for x in (-13, 0, 13))
    degrees: tuple = (-16, -12, -8, -4, 0, 4, 8, 12, 16)
    elements: int = 128
    depth: float = 63 * MM
    duration: float = 82.4e-6
    step: float = MM / 13
    """Of the simulation. The interfaces lie between cells if it divides a millimetre."""

    def medium(self):
        columns = round((self.elements * PITCH / 2 + 2 * MM) / self.step)
        x = np.arange(-columns, columns + 1) * self.step
        z = (np.arange(-1, round(self.depth / self.step)) + 0.5) * self.step
        share = np.outer((z > TOP) & (z < BOTTOM), np.ones(len(x)))
        for across, down in self.targets:
            inside = DIAMETER / 2 - np.hypot(x - across, z[:, None] - down)
            share += np.clip(inside / self.step + 0.5, 0, 1)

        def mixed(value):
            return value(*TISSUE) * (1 - share) + value(*BONE) * share

        density = mixed(lambda speed, density, loss: density)
        compliance = mixed(lambda speed, density, loss: 1 / (density * speed**2))
        attenuation = mixed(lambda speed, density, loss: loss * 1e-4)
        return sdk.SpeedMap(Grid(x, z), (density * compliance) ** -0.5, density, attenuation)

    def frame(self, degrees=None):
        probe, medium = Elements.linear(self.elements, PITCH, PITCH), self.medium()
        degrees, count = degrees or self.degrees, round(self.duration * RATE)

        def wave(angle):
            return Transmit.plane_wave(probe, PULSE, np.radians(angle), TISSUE[0])

        def shot(angle):
            delays = wave(angle).delays[:, None] + PULSE.peak_delay
            time = np.arange(round((delays.max() + 5 * SIGMA) * RATE)) / RATE - delays
            # A row of sources sends the integral of its signal, so this is the burst's derivative.
            burst = np.exp(-0.5 * (time / SIGMA) ** 2 + 2j * np.pi * FREQUENCY * time)
            signals = (burst * (1 + 1j * time / (2 * np.pi * FREQUENCY * SIGMA**2))).real

            def simulate():
                solver = sdk.WaveSolver(medium, HIGHEST, center_frequency=FREQUENCY)
                return solver.record(probe, signals, RATE, probe, self.duration)

            maps = medium.speed, medium.density, medium.attenuation
            key = fingerprint(solver_code(), self.step, *maps, signals, probe.position, RATE, HIGHEST, count)
            return cached(key, (self.elements, count), simulate)

        angles = sorted({abs(angle) for angle in degrees})
        shots = dict(zip(angles, sdk.parallel(shot, angles), strict=True))
        volts = np.concatenate([shots[abs(angle)][:: -1 if angle < 0 else 1] for angle in degrees])
        geometry = Geometry.from_firings(
            probe,
            [Firing(wave(angle), range(self.elements)) for angle in degrees],
            sampling_frequency=RATE,
            sample_count=count,
            sound_speeds=layers().speeds,
            interfaces=layers().interfaces,
        )
        gain = 10 ** (GAIN * 1e-4 * FREQUENCY * TISSUE[0] * geometry.times / 20)
        return Frame((volts * gain).astype(np.float32), geometry)
