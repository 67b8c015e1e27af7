"""What must hold for the tissue-bone-tissue case at any size (Albulayli 2018, sections 6.1 to 6.3)."""

from dataclasses import dataclass

import numpy as np

import insonify
from echoes import peak
from insonify import Grid
from insonify_reconstruct.measure.autofocus import autofocus
from insonify_reconstruct.measure.quality.scores import fwhm
from tissue_bone import BONE, BOTTOM, MM, PITCH, TISSUE, TOP, WAVELENGTH, layers

# The lateral widths of Table 6.3 in mm, in the order of the targets, by the number of waves.
TABLE = {
    1: (1.683, 1.392, 1.712, 1.994, 1.617, 2.019, 2.413, 2.040, 2.432),
    9: (1.367, 1.181, 1.365, 1.605, 1.329, 1.609, 1.910, 1.643, 1.923),
}
SPEEDS = {f"speed {part:+d} %": layers(BONE[0] * (1 + part / 100)) for part in (20, 10, -10, -20)}
BOUNDARIES = {
    f"bone {top}-{bottom} mm": layers(top=top * MM, bottom=bottom * MM)
    for top, bottom in [(5, 14), (3, 12), (5, 10), (7, 12), (7, 14), (3, 10)]
}


@dataclass(frozen=True)
class Check:
    case: str
    what: str
    found: str
    target: str
    met: bool


def image_of(case, frame, medium, method="phase-shift"):
    """On the paper's grid, a tenth of a wavelength fine."""
    step = WAVELENGTH / 10
    columns = round(case.elements * PITCH / 2 / step)
    grid = Grid(np.arange(-columns, columns + 1) * step, np.arange(step, case.depth, step))
    return insonify.prepare(method, frame, grid=grid, medium=medium)(frame)


def imaged_depth(depth, assumed):
    """Where the layers `assumed` put the echo of a depth, by its time straight down."""
    z = np.linspace(0, 0.1, 10001)

    def times(medium):
        slowness = 1 / np.array(medium.speeds)[np.searchsorted(medium.interfaces, (z[1:] + z[:-1]) / 2)]
        return np.append(0, np.cumsum(slowness * np.diff(z)))

    return np.interp(np.interp(depth, z, times(layers())), times(assumed), z)


def _level(image, point):
    return image.envelope[np.hypot(image.x - point[0], image.z[:, None] - point[1]) < MM].max()


def _sag(image, point):
    """How much deeper than a target's middle its wings are, from the curve of its wavefront."""
    row = image.values[np.abs(image.z - point[1]).argmin()]
    left, middle, right = (row[np.abs(image.x - point[0] - x).argmin()] for x in (-0.7 * MM, 0, 0.7 * MM))
    return -np.angle((left + right) / middle) / (4 * np.pi) * WAVELENGTH


def targets(case, frame, widths, method="phase-shift", medium=None):
    """Each is within half a wavelength, and no more than 10 % wider than its entry of `widths`."""
    image = image_of(case, frame, medium or layers(), method)
    name = f"{method}, {len(frame.geometry.transmits)} waves"
    for target, width in zip(case.targets, widths, strict=True):
        at = f"({target[0] / MM:g}, {target[1] / MM:g})"
        miss, most = np.hypot(*(peak(image, target, 5 * MM) - target)) / MM, WAVELENGTH / 2 / MM
        yield Check(name, f"{at} off by, mm", f"{miss:.3f}", f"≤ {most:.3f}", miss <= most)
        found = fwhm(image, *target)
        met = found.lateral / MM <= 1.1 * width and not found.lateral_cut
        yield Check(name, f"{at} FWHM, mm", f"{found.lateral / MM:.3f}", f"≤ {1.1 * width:.3f}", met)


def constant_speed(case, frame):
    right, wrong = (image_of(case, frame, medium) for medium in (layers(), TISSUE[0]))
    places = [peak(wrong, target, 5 * MM) for target in case.targets]
    miss = np.hypot(*np.subtract(places, case.targets).T).min() / WAVELENGTH
    yield Check("constant speed", "least miss, wavelengths", f"{miss:.1f}", "> 2", miss > 2)
    levels = [_level(wrong, a) / _level(right, b) for a, b in zip(places, case.targets, strict=True)]
    loss = -20 * np.log10(max(levels))
    yield Check("constant speed", "least loss of level, dB", f"{loss:.1f}", "> 3", loss > 3)


def mismatches(case, frame):
    """A model that is too fast overmigrates: targets sink and their wings curl up. A slow one does the reverse."""
    right = image_of(case, frame, layers())
    before = np.array([peak(right, target) for target in case.targets])
    central = np.abs(before[:, 0]) < MM
    for name, medium in (SPEEDS | BOUNDARIES).items():
        image, shift = image_of(case, frame, medium), imaged_depth(0.03, medium) - 0.03
        after = np.array([peak(image, place, MM) for place in before + np.array([0, shift])])
        moved = (after - before)[:, 1]
        found, target = f"{moved.min() / MM:+.2f} to {moved.max() / MM:+.2f}", f"{shift / MM:+.2f} ± 0.19"
        yield Check(name, "targets sink, mm", found, target, np.abs(moved - shift).max() < WAVELENGTH / 4)
        if abs(shift) > 0.01 * MM:
            curls = [
                _sag(right, a) - _sag(image, b) for a, b in zip(before[central], after[central], strict=True)
            ]
            found = "up" if min(curls) > 0 else "down" if max(curls) < 0 else "either way"
            target = "up" if shift > 0 else "down"
            yield Check(name, "central targets' wings curl", found, target, found == target)
        else:
            change = max(abs(fwhm(image, *at).lateral / fwhm(right, *at).lateral - 1) for at in case.targets)
            yield Check(name, "FWHM changes, %", f"{100 * change:.1f}", "< 3", change < 0.03)
        expected, deep = imaged_depth(BOTTOM, medium), image.z > imaged_depth(TOP, medium) + 2 * MM
        seen = image.z[deep][np.median(image.envelope[deep], axis=1).argmax()]
        met = abs(seen - expected) < WAVELENGTH / 4
        yield Check(name, "bone's far side, mm", f"{seen / MM:.2f}", f"{expected / MM:.2f} ± 0.19", met)


def focusing(case, frame, errors=(-20, 20), top=0.0):
    """From starts that are `errors` per cent off, on a grid from `top` down."""
    half, step = case.elements * PITCH / 2, WAVELENGTH / 3
    grid = Grid(np.arange(-half, half, step), np.arange(top + step, case.depth, step))
    for part in errors:
        start = layers(BONE[0] * (1 + part / 100))
        found = autofocus(
            frame, start, lambda medium: insonify.prepare("phase-shift", frame, grid=grid, medium=medium), 1
        )
        met, said = abs(found.speed / BONE[0] - 1) <= 0.03, f"{found.speed:.0f} {found.reason}".strip()
        what = f"speed from z > {top / MM:g} mm, m/s"
        yield Check(f"autofocus from {part:+d} %", what, said, f"{BONE[0]:.0f} ± 3 %", met)
