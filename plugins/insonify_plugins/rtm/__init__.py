"""Reverse-time migration, which solves the full wave equation. Choose it where rays or one-way waves fail.

Pre-stack (Heinz 2018, chapter 3), each shot's source field is correlated with its traces played backwards.
A zero-offset line needs only one backward run, by the exploding-reflector model (Li 2011, section 2.4).
"""

from typing import cast

import numpy as np

from insonify import sdk
from insonify_plugins.blocks.geometry import center_frequency
from insonify_plugins.rtm.options import RtmOptions
from insonify_plugins.zero_offset.lattice import Lattice, as_lattice, is_zero_offset_line

_PLANE = 0.5  # in wavelengths; straying so far from the plane hardly changes an echo's time


def objection(scene: sdk.Scene) -> str | None:
    geometry = scene.geometry
    if scene.grid.y is not None:
        return "it makes sections, not volumes"
    if isinstance(scene.medium, sdk.SpeedMap) and scene.medium.grid.y is not None:
        return "it needs a speed map in x and z alone"
    if is_zero_offset_line(scene.geometry):
        return None
    if not all(len(transmit.elements) for transmit in geometry.transmits):
        return "it needs elements that fire"
    wavelength = scene.speed_at_probe / center_frequency(geometry)
    if np.ptp(geometry.elements.position[:, 1]) > _PLANE * wavelength:
        return "it needs elements that lie in one x-z plane"
    return None


def prepare(scene: sdk.Scene, options: RtmOptions) -> sdk.Migration:
    if is_zero_offset_line(scene.geometry):
        from insonify_plugins.rtm.exploding import ExplodingReflectors

        if options.illumination:
            raise sdk.InputError("A zero-offset line has no source field to divide by. Remove illumination.")
        return ExplodingReflectors(scene, options, cast(Lattice, as_lattice(scene.geometry)))
    from insonify_plugins.rtm.prestack import PreStack

    if options.f_number:
        raise sdk.InputError("rtm takes an f_number only for a zero-offset line. Remove it.")
    return PreStack(scene, options)


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "Reverse-time migration, for rings, arrays and scans through layers or a speed map"
    return [sdk.Method("rtm", summary, prepare, RtmOptions, objection, slow=True)]
