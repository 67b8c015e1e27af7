"""Registers the steps, drivers, emulators, samples and readers that the lower packages provide."""

from collections.abc import Iterable

from insonify.plugins.hooks import hookimpl
from insonify_daq.formats.reader import Reader
from insonify_daq.instruments.roles import Driver
from insonify_reconstruct.methods.contract import Step
from insonify_sim import Emulator, SampleKind


@hookimpl
def insonify_processing() -> Iterable[Step]:
    """This step is not in `insonify_plugins`, because it shares its estimate with a measurement."""
    from insonify_reconstruct.motion.step import CORRECT_MOTION

    return [CORRECT_MOTION]


@hookimpl
def insonify_drivers() -> Iterable[Driver]:
    from insonify_daq.instruments.builtin import DRIVERS

    return DRIVERS


@hookimpl
def insonify_emulators() -> Iterable[Emulator]:
    from insonify_sim.builtin import EMULATORS

    return EMULATORS


@hookimpl
def insonify_samples() -> Iterable[SampleKind]:
    from insonify_sim.builtin import SAMPLES

    return SAMPLES


@hookimpl
def insonify_readers() -> Iterable[Reader]:
    from insonify_daq.formats.builtin import READERS

    return READERS
