"""Builds small benches from the drivers' own example tables, and runs them with emulators in this process."""

from contextlib import contextmanager
from pathlib import Path

import numpy as np

from insonify.conformance.driver_bench import WATER, lateness
from insonify.live.emulator_process import emulating
from insonify.plugins.registry import registry
from insonify.setup import parse_setup
from insonify_daq.options import parse_options
from insonify_daq.text import parse_toml

PROBE = 'kind = "single"\ncenter_frequency = "2.5 MHz"\nbandwidth = 0.8\ndelay = "0.3 us"'


def roles_of(name):
    driver = registry().drivers[name]
    return driver.create(parse_options(driver.options, parse_toml(driver.example, name), name)).roles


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
    return np.abs(lateness(frame))
