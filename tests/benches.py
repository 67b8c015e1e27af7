"""Builds small benches from the drivers' own example tables, and runs them with emulators in this process."""

from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy.signal import hilbert

from insonify.live.emulator_process import emulating
from insonify.plugins.registry import registry
from insonify.setup import parse_setup
from insonify_daq.options import parse_options
from insonify_daq.text import parse_toml

WATER = 1480
TARGET = np.array([2e-3, 0, 20e-3])
PROBE = 'kind = "single"\ncenter_frequency = "2.5 MHz"\nbandwidth = 0.8\ndelay = "0.3 us"'


def roles_of(name):
    driver = registry().drivers[name]
    return driver.create(parse_options(driver.options, parse_toml(driver.example, name), name)).roles


def drivers_with(role):
    return [name for name in sorted(registry().drivers) if getattr(roles_of(name), role)]


def bench_text(*drivers, probe=PROBE, scan="", simulator="", amplitude=8, **changes):
    """A setup with these drivers, completed by a hand-set pulser and a LeCroy. `changes` replace options."""
    drivers = list(drivers)
    for role, usual in (("pulser", "hand-set"), ("digitiser", "lecroy-xstream")):
        if not any(getattr(roles_of(name), role) or roles_of(name).array for name in drivers):
            drivers.append(usual)
    tables = []
    for name in drivers:
        own = {
            key: value
            for key, value in changes.items()
            if key in registry().drivers[name].options.model_fields
        }
        kept = [
            line for line in registry().drivers[name].example.splitlines() if line.split(" =")[0] not in own
        ]
        lines = [*kept, *(f"{key} = {value}" for key, value in own.items())]
        tables.append(f'[instruments.{name}]\ndriver = "{name}"\n' + "\n".join(lines))
    return "\n".join(tables) + f"""
[probe]
{probe}
[scan]
{scan}
[medium]
speed = "{WATER} m/s"
[sample]
kind = "points"
speed = "{WATER} m/s"
points = [{{ x = "2 mm", z = "20 mm", amplitude = {amplitude} }}]
[simulator]
delays = false
{simulator}
"""  # fmt: skip


@contextmanager
def rigged(text):
    """The rig, not yet started, and the simulated bench behind it."""
    setup = parse_setup(text, "bench.toml", Path())
    with emulating(setup) as (bench, addresses):
        rig = setup.rig(addresses)
        rig.told = []
        rig.tell, rig.wait = rig.told.append, lambda seconds: None
        try:
            yield rig, bench
        finally:
            rig.shut_down()


def timing_errors(frame):
    """For each trace, how far the echo's peak is from where the frame's own geometry and pose put it."""
    geometry, signal = frame.geometry, frame.volts()
    envelope = np.abs(hilbert(signal - signal.mean(axis=1, keepdims=True)))
    above = np.maximum(envelope - envelope.max(axis=1, keepdims=True) / 2, 0)
    flight = np.linalg.norm(geometry.elements.placed(frame.pose).position - TARGET, axis=1) / WATER
    fired = [flight[t.elements[0]] + t.delays[0] + t.pulse.peak_delay for t in geometry.transmits]
    expected = np.array(fired)[geometry.trace_transmit] + flight[geometry.trace_receiver]
    return np.abs(above @ frame.times / above.sum(axis=1) - expected)
