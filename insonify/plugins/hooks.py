"""The hooks. A plugin implements any of them with `@sdk.hookimpl`; each returns a list of what it provides."""

from collections.abc import Iterable

import pluggy

from insonify_daq.formats.reader import Reader
from insonify_daq.instruments.roles import Driver
from insonify_reconstruct.methods.contract import Filter, Method, Step
from insonify_sim import Emulator, SampleKind

GROUP = "insonify"
API_VERSION = 1
"""Rises when `insonify.sdk` gains something. A plugin states the one that it needs as `INSONIFY_API`."""
hookspec = pluggy.HookspecMarker(GROUP)
hookimpl = pluggy.HookimplMarker(GROUP)


@hookspec
def insonify_methods() -> Iterable[Method]:
    """Migration methods."""
    return ()


@hookspec
def insonify_processing() -> Iterable[Step | Filter]:
    """Steps that process traces before migration, and filters that process images after it."""
    return ()


@hookspec
def insonify_drivers() -> Iterable[Driver]:
    """Instrument drivers."""
    return ()


@hookspec
def insonify_emulators() -> Iterable[Emulator]:
    """Emulators, each naming the driver whose instrument it stands in for."""
    return ()


@hookspec
def insonify_samples() -> Iterable[SampleKind]:
    """Simulated objects that a setup's `[sample]` table can name."""
    return ()


@hookspec
def insonify_readers() -> Iterable[Reader]:
    """File readers."""
    return ()
