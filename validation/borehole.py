"""Reconstructs simulated boreholes, and prints each result beside its target.

    python validation/borehole.py                       every case
    python validation/borehole.py comparison --picture comparison.png

Echoes come from the wave solver, with direct arrivals, multiples and fresh noise at every azimuth. The
reconstruction is told the layers and nothing else.
"""

import math
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

import insonify
from boreholes import (
    BURSTS,
    CONCRETE,
    DENSITIES,
    GRANITE,
    GRIDS,
    UNBOUNDED,
    recorded,
    scope_noise,
    section,
    turn,
)
from insonify_reconstruct.measure.wall_pick import lit_heights, pick_wall
from studies import labelled, parser_for, report

WALL, NOTCH, DEFECT, HALF_SIDE = 238.5e-3, 50e-3, 0.21, 0.31
HALF_SPAN = 22.5
AZIMUTHS = range(0, 360, 15)
KNOWN_SLOT = 0.17
NEAR_WALL = 15e-3
ATTENUATIONS = {CONCRETE: (2, 2, 30), GRANITE: (2, 0, 0, 88)}
Check = tuple[str, bool | None]
"""A result in words, and whether it met its target. None if it has no target."""


@cache
def umbir(kind: str, **options: Any) -> insonify.Plan:
    layers = {"densities": DENSITIES[kind], "attenuations": ATTENUATIONS[kind]}
    return insonify.prepare("umbir", section(kind), grid=GRIDS[kind], **layers, **options)


def saft(**options: Any) -> insonify.Plan:
    steps = [{"name": "compress-pulse", **options}]
    return insonify.prepare("das", section(), grid=GRIDS[CONCRETE], processing=steps, f_number=0)


def cylinder(depth: float, bearing: float, noise: float = 0.05) -> Iterator[Check]:
    plan, errors, rises = umbir(CONCRETE), [], 0
    for degrees in range(0, 181, 5):
        if abs(abs(degrees - bearing) - HALF_SPAN) < 5:
            continue
        notch = {"depth": depth, "bearing": math.radians(bearing)}
        frame = section(azimuth=math.radians(degrees), noise=noise, seed=degrees, notch=notch)
        image = plan(frame)
        radius = pick_wall(image, frame.geometry, plan.medium).radius or math.inf
        errors.append(abs(radius - WALL + depth * (abs(degrees - bearing) < HALF_SPAN)))
        rises += int((np.diff(np.array(image.details.get("cost", "0").split(","), float)) > 0).sum())
    share = float(np.mean(np.array(errors) <= 6e-3))
    yield (
        f"{share:.0%} of {len(errors)} azimuths within 6 mm (worst {max(errors) * 1e3:.1f} mm)",
        share >= 0.95,
    )
    yield f"the cost rose in {rises} iterations", rises == 0


def granite(radius: float | None, bearing: float = 90, tilt: float = 10, seed: int = 0) -> Iterator[Check]:
    """A whole turn, with two opposite defects at `radius` or none. Past the critical angle it is calibrated."""
    bearings = (bearing, bearing + 180) if radius else ()
    defects = [{"radius": radius, "bearing": math.radians(each)} for each in bearings]
    tool, steep = {"tilt": math.radians(tilt)}, tilt > 15
    noise = scope_noise(section(GRANITE, noise=0, **tool), 4096 if steep else 256)
    frame = turn(GRANITE, AZIMUTHS, noise, seed, defects=defects, **tool)
    with TemporaryDirectory() as folder:
        options = {"densities": DENSITIES[GRANITE], "attenuations": ATTENUATIONS[GRANITE]}
        if steep:
            slot = section(GRANITE, math.pi / 2, noise, 500, defects=[{"radius": KNOWN_SLOT}], **tool)
            blank = section(GRANITE, 0, noise, 501, **UNBOUNDED[GRANITE], **tool)
            options |= {
                "reference": recorded(slot, Path(folder, "slot.h5")),
                "reference_blank": recorded(blank, Path(folder, "blank.h5")),
                "reference_radius": KNOWN_SLOT,
            }
        steps = [{"name": "subtract-background"}]
        plan = insonify.prepare("umbir", frame, grid=GRIDS[GRANITE], processing=steps, **options)
    values, geometry, errors, false = plan(frame).values, section(GRANITE, **tool).geometry, [], []
    for number, degrees in enumerate(AZIMUTHS):
        found = pick_wall(insonify.Image(values[:, number], plan.grid.axes), geometry, plan.medium).radius
        face = HALF_SIDE / math.cos(math.remainder(math.radians(degrees), math.pi / 2))
        if any(abs(math.remainder(degrees - each, 360)) < HALF_SPAN for each in bearings):
            errors.append(abs((found or math.inf) - radius))
        elif found and abs(found - face) > 10e-3:
            false.append(f"{found * 1e3:.0f} mm at {degrees} deg")
    if errors:
        yield (
            f"defects at {len(errors)} azimuths, worst {max(errors) * 1e3:.1f} mm of 10",
            max(errors) <= 10e-3,
        )
    yield f"false reflectors: {', '.join(false) or 'none'}", not false


def scores(image: insonify.Image, lit: tuple[float, float], wall: float) -> tuple[float, float]:
    """The error of the most negative peak, and the share of the lit heights' energy that is off the wall."""
    values = image.values.real[:, (image.x >= lit[0]) & (image.x <= lit[1])]
    profile, energy = values.mean(axis=1), (values**2).sum(axis=1)
    index = 1 + int(profile[1:-1].argmin())
    square, slope, _ = np.polyfit(image.z[index - 1 : index + 2], profile[index - 1 : index + 2], 2)
    return abs(-slope / (2 * square) - wall), energy[np.abs(image.z - wall) > NEAR_WALL].sum() / energy.sum()


def comparison(picture: Path | None) -> Iterator[Check]:
    bursts = {
        f"{frequency / 1e3:g} kHz": {"burst": n} for n, (frequency, _) in enumerate(BURSTS[CONCRETE], 1)
    }
    plans = {
        f"{name}, {label}": make(**options)
        for name, make in {"UMBIR": partial(umbir, CONCRETE), "SAFT": saft}.items()
        for label, options in ({"all bursts": {}} | bursts).items()
    }
    shown = list(plans)
    plans["UMBIR, all bursts, sparsity 0"] = umbir(CONCRETE, sparsity=0)
    lit = lit_heights(section().geometry, umbir(CONCRETE).medium, WALL)
    for noise in (0.05, 0.5):
        frames = [
            (section(azimuth=math.pi / 2, noise=noise, seed=seed, notch={"depth": depth}), WALL - depth)
            for depth in (0.0, 16.5e-3, 33.5e-3, NOTCH)
            for seed in range(3)
        ]
        for name, plan in plans.items():
            error, artefacts = np.mean([scores(plan(frame), lit, wall) for frame, wall in frames], axis=0)
            yield f"noise {noise:<4} {name:<30} error {error * 1e3:4.1f} mm, artefacts {artefacts:.3f}", None
    if picture:
        draw({name: plans[name] for name in shown}, picture)


def draw(plans: dict[str, insonify.Plan], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 3.7), layout="constrained")
    rows = figure.subplots(2, len(plans), sharex=True, sharey=True)
    for row, azimuth, wall in zip(rows, (0, math.pi / 2), (WALL, WALL - NOTCH), strict=True):
        for axes, plan in zip(row, plans.values(), strict=True):
            image = plan(section(azimuth=azimuth))
            values = image.values.real.T / np.abs(image.values.real).max()
            axes.pcolormesh(image.z * 1e3, image.x * 1e3, values, cmap="RdBu", vmin=-1, vmax=1)
            axes.axvline(wall * 1e3, color="black", linestyle=":", linewidth=0.8)
    for axes, name in zip(rows[0], plans, strict=True):
        axes.set_title(name, fontsize=10)
    figure.supxlabel("Radius (mm). Simulated; red is negative, and the true wall is dotted", fontsize=10)
    figure.supylabel("Height (mm)", fontsize=10)
    figure.savefig(path, dpi=85)


def main() -> int:
    known: dict[str, Callable[[], Iterator[Check]]] = {
        "notch-50": partial(cylinder, NOTCH, 90),
        "notch-16.5": partial(cylinder, 16.5e-3, 40),
        "notch-33.5": partial(cylinder, 33.5e-3, 125),
        "notch-80": partial(cylinder, 80e-3, 160),
        "noisy": partial(cylinder, NOTCH, 90, 0.5),
        "granite": partial(granite, DEFECT),
        "granite-35": partial(granite, DEFECT, tilt=35, seed=1),
        "defect-150": partial(granite, 0.1503, 20, seed=2),
        "defect-245": partial(granite, 0.2456, 140, seed=3),
        "intact": partial(granite, None, seed=4),
        "comparison": lambda: comparison(arguments.picture),
    }
    parser = parser_for(__doc__, known)
    parser.add_argument("--picture", type=Path, help="where to draw the comparison")
    arguments = parser.parse_args()
    return report(labelled(name, known[name]()) for name in arguments.cases)


if __name__ == "__main__":
    sys.exit(main())
