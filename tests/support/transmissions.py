"""Closed-form traces of a ring."""

import numpy as np

from insonify import sdk

SPEED, FREQUENCY, RADIUS = 1500.0, 1e6, 25e-3
PULSE = sdk.Pulse(FREQUENCY, 0.7, 2e-6)


def ring(count=48, every=4):
    firings = [sdk.Firing(sdk.Transmit([n], PULSE, 1e-6), range(count)) for n in range(0, count, every)]
    return sdk.Geometry.from_firings(
        sdk.Elements.ring(count, RADIUS),
        firings,
        sampling_frequency=6e6,
        sample_count=400,
        sound_speeds=(SPEED,),
    )


def ends(geometry):
    """Where each trace was sent from, and where it was heard."""
    sources = np.array([transmit.elements[0] for transmit in geometry.transmits])[geometry.trace_transmit]
    return geometry.elements.position[sources], geometry.elements.position[geometry.trace_receiver]


def distances(geometry):
    return np.linalg.norm(np.subtract(*ends(geometry)), axis=1)


def bursts(geometry, travel, phase=0.0):
    time = geometry.times - travel[:, None] - 3e-6
    envelope = np.exp(-np.square(np.pi * 0.7 * FREQUENCY * time) / (4 * np.log(2)))
    return (envelope * np.cos(2 * np.pi * FREQUENCY * time + phase)).astype(np.float32)


def in_gradient(start, end, gradient):
    """The travel time where the speed is SPEED + gradient z."""
    speeds = (SPEED + gradient * start[..., 2]) * (SPEED + gradient * end[..., 2])
    return np.arccosh(1 + gradient**2 * np.square(end - start).sum(axis=-1) / (2 * speeds)) / gradient
