"""Autofocus for a recipe: what the command line, the page and the "autofocus" measurement run."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from insonify_daq.model import Frame
from insonify_daq.model.values import Floats
from insonify_daq.options import Options
from insonify_reconstruct.measure.autofocus import Focus, autofocus, unknown_layer
from insonify_reconstruct.measure.contract import Findings, Measurement, Subject, steps_of
from insonify_reconstruct.measure.transmits import with_transmits
from insonify_reconstruct.methods.catalogue import Catalogue
from insonify_reconstruct.methods.plan import Plan, build_scene
from insonify_reconstruct.methods.recipe import MediumOptions, Recipe
from insonify_reconstruct.model import Grid, Layered
from insonify_reconstruct.signal.band import center_frequency

_MOST_TRANSMITS = 16
_PIXEL = 0.5  # wavelengths; finer ones only cost time


class AutofocusOptions(Options):
    layer: int | None = Field(None, ge=1)
    """The layer whose speed is unknown, counted from 1 at the top. A uniform medium needs none."""


def focus_recipe(catalogue: Catalogue, recipe: Recipe, frame: Frame, layer: int | None) -> Focus:
    """Focus the echoes that the recipe's grid shows. `layer` counts from 1, as users do.

    It images with the default method and no image filter, because the focus needs phase and linearity.
    """
    scene = build_scene(recipe, frame.geometry)
    start, number = unknown_layer(frame.geometry, scene.medium, None if layer is None else layer - 1)
    frame = with_transmits(frame, min(len(frame.geometry.transmits), _MOST_TRANSMITS))
    plain = Recipe(processing=steps_of(catalogue, recipe))
    pixel = _PIXEL * min(start.speeds) / center_frequency(frame.geometry)
    grid, top = scene.grid, float(frame.geometry.elements.position[:, 2].min())
    x, y, z = (_thinned(axis, pixel) for axis in (grid.x, scene.y, grid.z))

    def make_plan(medium: Layered) -> Plan:
        first, last = _same_echoes(z[[0, -1]], top, start, medium)
        moved = Grid(x, np.linspace(first, last, len(z)), None if grid.y is None else y)
        return Plan(catalogue, plain, frame.geometry, moved, medium)

    return autofocus(frame, start, make_plan, number)


def with_medium(recipe: Recipe, medium: Layered) -> Recipe:
    options = (
        MediumOptions(layers=str(medium)) if medium.interfaces else MediumOptions(speed=medium.speeds[0])
    )
    return recipe.model_copy(update={"medium": options})


def in_words(focus: Focus) -> str:
    if focus.uncertainty is None:
        return f"Autofocus found no clear optimum. {focus.reason}"
    return f"Autofocus found {focus.speed:g} ± {focus.uncertainty:.0f} m/s."


def _thinned(axis: Floats, step: float) -> Floats:
    return np.linspace(axis.min(), axis.max(), min(len(axis), int(np.ptp(axis) / step) + 2))


def _same_echoes(z: Floats, top: float, before: Layered, after: Layered) -> Floats:
    """Where the echoes that lay at `z` move to, so that every speed is judged on the same ones."""
    far = 10 * (np.abs(z - top).max() + 1)
    depths = np.array([top - far, top, *(each for each in before.interfaces if each > top), np.inf])
    depths[-1] = depths[-2] + far

    def times(medium: Layered) -> Floats:
        crossing = np.diff(depths) / [medium.speed_at(each) for each in depths[:-1]]
        return np.concatenate([[0], np.cumsum(crossing)]) - crossing[0]

    return np.interp(np.interp(z, depths, times(before)), times(after), depths)


def _measure(subject: Subject, options: AutofocusOptions) -> Findings:
    focus = focus_recipe(subject.catalogue, subject.recipe, subject.frame, options.layer)
    values = {
        "speed_m_per_s": focus.speed if focus.clear else None,
        "speed_uncertainty_m_per_s": focus.uncertainty and round(focus.uncertainty),
        "medium": str(focus.medium),
        "focus_curve": {
            "speed_m_per_s": focus.speeds.round().tolist(),
            "focus": focus.focus.round(4).tolist(),
        },
        "warnings": [] if focus.clear else [in_words(focus)],
    }
    focused = replace(subject, recipe=with_medium(subject.recipe, focus.medium), ready=None)
    return Findings(values, image=focused.image if focus.clear else None)


AUTOFOCUS = Measurement(
    "autofocus", "The sound speed at which an array's echoes focus best", _measure, AutofocusOptions
)
