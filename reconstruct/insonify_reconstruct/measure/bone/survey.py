"""The bone measurement from end to end: surface, first pass, fracture, second pass, thickness."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.model import Frame
from insonify_reconstruct.measure.bone import support
from insonify_reconstruct.measure.bone.focusing import focusing_speed
from insonify_reconstruct.measure.bone.fracture import Fracture, find_fracture, profile
from insonify_reconstruct.measure.bone.line import as_line
from insonify_reconstruct.measure.bone.model import Plate
from insonify_reconstruct.measure.bone.options import BoneOptions
from insonify_reconstruct.measure.bone.passes import Pass
from insonify_reconstruct.measure.bone.surface import find_surface, wall_delay, wavelet
from insonify_reconstruct.measure.bone.wall import find_wall, shadow
from insonify_reconstruct.measure.bone.width import Gap, first_pass_gap, second_pass_gap
from insonify_reconstruct.measure.contract import Findings, Subject, millimetres
from insonify_reconstruct.methods.recipe import Choice, Recipe

_USUAL_METHOD = "split-step"
_MOST_SWEEPS = 50
_QUANTITIES = (
    "thickness_mm",
    "thickness_uncertainty_mm",
    "dip_deg",
    "dip_uncertainty_deg",
    "fracture_x_mm",
    "fracture_x_uncertainty_mm",
    "fracture_width_mm",
    "fracture_width_uncertainty_mm",
)


def survey(subject: Subject, options: BoneOptions) -> Findings:
    if subject.recipe.method.name is None and _USUAL_METHOD in subject.catalogue.methods:
        changes = Recipe(method=Choice(name=_USUAL_METHOD))
        subject = replace(subject, recipe=subject.recipe.changed_by(changes))
    couplant = subject.scene.speed_at_probe
    if math.isclose(couplant, options.speed):
        raise InputError(
            f"The medium's speed at the transducer, {couplant:g} m/s, is the bone's. It must be the couplant's: "
            "give one such as --speed 1500m/s."
        )
    warnings: list[str] = []
    values: dict[str, Any] = dict.fromkeys(_QUANTITIES) | {
        "dip_reliable": False,
        "surface_z_mm": None,
        "surface_shape": None,
        "assumed_speed_m_per_s": options.speed,
        "couplant_speed_m_per_s": couplant,
        "filling_speed_m_per_s": options.filling_speed or couplant,
        "method": subject.recipe.method.name,
        "warnings": warnings,
    }
    if subject.frame.clipped:
        warnings.append("Some echoes are clipped, which shifts their peaks. Lower the gain.")
    if (begun := _first_pass(subject, subject.frame, options)) is None:
        warnings.append(
            "No surface echoes through most of the scan. Check the coupling and the record's window."
        )
        return Findings(values)
    first, rough = begun
    plate, surface = first.plate, first.plate.surface
    values |= {"surface_z_mm": millimetres(np.median(surface.z)), "surface_shape": surface.shape}
    if surface.shape != "flat" and not first.takes_maps:
        warnings.append(
            f"The surface is {surface.shape}, but {values['method']} takes it as flat, so the results are rough. "
            "Use split-step or rtm."
        )

    fracture, gap = _fracture(first, rough), None
    if fracture and fracture.seen:
        gap = _gap(first, fracture, warnings)
        fracture = gap.fracture if gap else fracture
    width, wall = gap.width if gap else 0.0, None
    if rough:
        x = first.grid.x
        masked = shadow(x, fracture.face, width, rough, first.wavelength) if fracture else 0 * x
        wall = find_wall(first.whole, surface, rough, first.wavelength, masked)
    if wall:
        values |= {
            "thickness_mm": millimetres(wall.typical),
            "thickness_uncertainty_mm": millimetres(wall.uncertainty),
        }
        every = max(round(first.line.step / (wall.x[1] - wall.x[0])), 1)
        values["thickness_profile"] = {
            "x_mm": list(map(millimetres, wall.x[::every])),
            "thickness_mm": list(map(millimetres, wall.thickness[::every])),
        }
    else:
        warnings.append("No back wall is seen clear of any fracture. Record for longer, or scan further.")

    if fracture:
        values |= _placed(first, fracture, gap)
        doubts = support.doubts_about_dip(fracture, first.line, plate, rough or first.depth)
        values["dip_reliable"] = not doubts
        warnings += doubts
    elif (steepest := support.steepest_heard(first.line, plate)) < math.radians(70):
        warnings.append(
            f"With this step and transducer, a fracture steeper than {math.degrees(steepest):.0f}° may go unseen."
        )
    if options.estimate_speed:
        values |= _focused(first, rough, warnings)
    if len(subject.frames) > 1:
        values |= _healing(subject, options, fracture, warnings)

    model = plate.speeds(first.grid, wall.z if wall else None, gap.fracture.face if gap else None, width)
    return Findings(values, model, lambda: subject.image(model if first.takes_maps else plate.layers()))


def _first_pass(subject: Subject, frame: Frame, options: BoneOptions) -> tuple[Pass, float | None] | None:
    """The pass, and the rough thickness if a back wall echoes. None if no surface does."""
    couplant = subject.scene.speed_at_probe
    line = as_line(frame, couplant)
    dead_zone = 1.5 * couplant * line.period if options.dead_zone is None else options.dead_zone
    if (surface := find_surface(line, couplant, dead_zone)) is None:
        return None
    delay = wall_delay(line, surface)
    heard = max(line.times[-1] - surface.arrivals.mean(), 3 * line.period)
    depth = options.speed / 2 * (heard if delay is None else 1.4 * delay + 2 * line.period)
    plate = Plate(surface, couplant, options.speed, options.filling_speed or couplant)
    return Pass(subject, line, plate, float(depth)), delay and delay * options.speed / 2


def _fracture(first: Pass, rough: float | None) -> Fracture | None:
    thickness = rough or first.depth
    return find_fracture(first.scattered, first.plate.surface, thickness, first.wavelength, first.brightness)


def _gap(first: Pass, fracture: Fracture, warnings: list[str]) -> Gap | None:
    line, plate = first.line, first.plate
    gap = first_pass_gap(
        first.scattered, fracture, plate, lambda times: wavelet(line, plate.surface, times), line.period
    )
    if gap is None:
        warnings.append(
            "Only the fracture's near face echoes, so there is no width, and the position is that face's."
        )
        return None
    if not gap.resolved:
        warnings.append(
            "The fracture's two faces echo as one, so its width is only inferred from the pulse's shape."
        )
        return gap
    if not first.takes_maps:
        warnings.append("The width is from the first pass alone. Use split-step or rtm for a second.")
        return gap
    # The filling goes well past where the far face is expected, so that the model does not place that face.
    flooded = plate.speeds(first.grid, face=gap.fracture.face, width=2 * gap.width)
    second = second_pass_gap(first.scattered_through(flooded), gap, plate, line.period)
    if second is None:
        warnings.append(
            "The second pass does not show the fracture's far face, so the width is the first pass's."
        )
    return second or gap


def _placed(first: Pass, fracture: Fracture, gap: Gap | None) -> dict[str, Any]:
    """The position is the middle of the fracture's mouth."""
    face = fracture.face
    pivot = float(fracture.along.mean()) * fracture.dip_uncertainty / abs(math.sin(face.dip))
    return {
        "dip_deg": round(math.degrees(face.dip), 1),
        "dip_uncertainty_deg": round(math.degrees(fracture.dip_uncertainty), 1),
        "fracture_x_mm": millimetres(face.x - (math.copysign(gap.width / 2, face.dip) if gap else 0)),
        "fracture_x_uncertainty_mm": millimetres(
            math.hypot(pivot, gap.uncertainty / 2) if gap else first.wavelength / 2
        ),
        "fracture_width_mm": gap and millimetres(gap.width),
        "fracture_width_uncertainty_mm": gap and millimetres(gap.uncertainty),
    }


def _focused(first: Pass, rough: float | None, warnings: list[str]) -> dict[str, Any]:
    period = first.line.period
    latest = 2 * (rough or first.depth) / first.plate.speed + period
    delays = np.arange(2 * period, max(latest, 3 * period), period / 8)
    found = focusing_speed(
        lambda plate: first.with_plate(plate).scattered, first.plate, delays, first.brightness
    )
    if found is None:
        warnings.append(
            "Nothing in the data constrains the speed: flat echoes focus at any speed, and no small scatterer "
            "focuses within 25 % of the assumed one."
        )
    speed, doubt = (round(value) for value in found) if found else (None, None)
    return {"focusing_speed_m_per_s": speed, "focusing_speed_uncertainty_m_per_s": doubt}


def _healing(
    subject: Subject, options: BoneOptions, fracture: Fracture | None, warnings: list[str]
) -> dict[str, Any]:
    """The echo's level on one line through all sweeps: where the first shows the fracture, before it fades."""
    count = len(subject.frames)
    numbers = np.unique(np.linspace(0, count - 1, _MOST_SWEEPS).round().astype(int))
    if len(numbers) < count:
        warnings.append(f"The healing curve uses {len(numbers)} of the {count} sweeps, evenly spread.")
    start = subject.frames[0]
    times: list[float] = []
    levels: list[float | None] = []
    for number in numbers:
        frame = subject.frames[int(number)]
        if frame.geometry.trace_count < start.geometry.trace_count:
            continue  # the scan was stopped during this sweep
        begun = _first_pass(subject, frame, options)
        if number == 0 and begun:
            fracture = _fracture(*begun) or fracture
        if fracture is None:
            return {}
        times.append(round(frame.timestamp - start.timestamp, 3))
        if begun is None:
            levels.append(None)
            continue
        sweep = begun[0]
        echo = np.abs(profile(sweep.scattered, fracture, np.linspace(-1, 1, 21) * sweep.wavelength / 4)).max()
        levels.append(round(20 * math.log10(max(echo / sweep.brightness, 1e-5)), 1))
    return {"healing_curve": {"time_s": times, "fracture_echo_db": levels}}
