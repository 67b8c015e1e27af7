"""Reverse-time migration of a zero-offset line, by the exploding-reflector model (Li 2011, section 2.4).

Choose it for steep reflectors under strong sideways contrasts, where `split-step` is only approximate. The
traces are played backwards into the medium at half its speed, and the image is the wavefield at time zero.
"""

from typing import cast

from insonify import sdk
from insonify_plugins.zero_offset.lattice import Lattice, as_lattice
from insonify_plugins.zero_offset.split_step import objection


def prepare(scene: sdk.Scene, options: sdk.ApertureOptions) -> sdk.Migration:
    from insonify_plugins.rtm.exploding import ExplodingReflectors

    return ExplodingReflectors(scene, options, cast(Lattice, as_lattice(scene.geometry)))


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "Reverse-time migration, for a scanned line through layers or a speed map"
    return [
        sdk.Method("rtm", summary, prepare, sdk.ApertureOptions, objection, sdk.ApertureOptions.completed)
    ]
