"""The "lines" measurement: the width of an image's lines, and how many of them are false (Heinz 2018, 4.3).

Both are meant for an image that has been through the Laplacian filter, in which an edge is a positive line
beside a negative one. Lengths are in metres.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from insonify_daq.errors import InputError
from insonify_daq.model.values import Floats
from insonify_daq.options import Length, Options, Unit
from insonify_reconstruct.measure.contract import Measurement
from insonify_reconstruct.measure.quality.scores import check_section, same_grid
from insonify_reconstruct.model import Image, SpeedMap
from insonify_reconstruct.model.image import REFLECTIVITY, SOUND_SPEED, nearest_index
from insonify_reconstruct.model.image_file import read_image

Mask = NDArray[np.bool_]

FOUND_SHARE = 0.6
"""The paper holds its true positives at about this share of its reflectors."""
LEAST_REFLECTION = 1e-3
_SHALLOWEST_MINIMUM = 0.05  # of the autocorrelation at no lag


def line_width(
    image: Image, z: float | None = None, x: tuple[float, float] | None = None, height: float = 0.0
) -> float | None:
    """The lag of the first minimum of the autocorrelation along x, or None if there is none.

    The profile is the real part of the row nearest to `z` (by default the middle one), between the ends `x`.
    Lines should cross it squarely. With a `height`, the autocorrelations of that band of rows are added.
    A minimum must be half as deep as the deepest, so that a ripple is not taken for one. From two pixels up,
    it is placed between pixels by a parabola.
    """
    check_section(image)
    pixel = _pixel(image.x)
    middle = image.z[len(image.z) // 2 if z is None else nearest_index(image, "z", z)]
    low, high = (-np.inf, np.inf) if x is None else x
    rows = np.abs(image.z - middle) <= height / 2 + 1e-9
    columns = (image.x >= low - 1e-9) & (image.x <= high + 1e-9)
    if (count := int(columns.sum())) < 8:
        raise InputError("A line width needs a profile of at least 8 pixels. Use a longer one.")
    profiles = image.values.real[np.ix_(rows, columns)].astype(float)
    spectra = np.fft.rfft(profiles - profiles.mean(axis=1, keepdims=True), 2 * count)
    correlation = np.fft.irfft((np.abs(spectra) ** 2).sum(axis=0))[: count // 2]
    before, here, after = correlation[:-2], correlation[1:-1], correlation[2:]
    level = min(here.min() / 2, -_SHALLOWEST_MINIMUM * correlation[0])
    minima = np.flatnonzero((here < before) & (here <= after) & (here < level))
    if not minima.size:
        return None
    first = minima[0]
    between = (before[first] - after[first]) / (before[first] - 2 * here[first] + after[first]) / 2
    return float(first + 1 + (between if first else 0)) * pixel


def _pixel(axis: Floats) -> float:
    steps = np.diff(axis)
    if not np.allclose(steps, steps.mean(), rtol=1e-3, atol=0):
        raise InputError("Lines are measured on evenly spaced pixels. Give the grid as first:last:step.")
    return abs(float(steps.mean()))


def reflectors(truth: SpeedMap | Image, least: float = LEAST_REFLECTION) -> Mask:
    """The pixels that reflect more than `least` of a wave from the neighbour before them, along x or z.

    Where there is no density it is taken as uniform. An image of reflectivity marks them itself: they are
    its pixels above `least` in size.
    """
    if isinstance(truth, SpeedMap):
        impedance = truth.speed * (1 if truth.density is None else truth.density)
    elif truth.quantity == REFLECTIVITY:
        return np.asarray(np.abs(truth.values) > least)
    elif truth.quantity == SOUND_SPEED and (truth.values.real > 0).all():
        impedance = truth.values.real
    else:
        raise InputError("The truth must be a map of reflectivity, or of sound speeds that are all positive.")
    padded = np.pad(impedance, ((1, 0), (1, 0)), "edge")
    left, above = (
        np.abs(impedance - other) / (impedance + other) for other in (padded[1:, :-1], padded[:-1, 1:])
    )
    return np.asarray(np.maximum(left, above) > least)


@dataclass(frozen=True)
class Confusion:
    """Counts of pixels."""

    true_positives: int
    false_positives: int
    false_negatives: int
    true_negatives: int

    @property
    def false_per_true(self) -> float:
        return self.false_positives / self.true_positives


def false_positives(
    image: Image, truth: Mask, true_positives: int | None = None, tolerance: float = 0.0
) -> Confusion:
    """Which pixels pass the highest threshold of magnitude that finds so many of the reflectors in `truth`.

    That is 60 % of them by default. All pixels that equal the threshold pass it. Those within `tolerance` of a
    reflector, and not on one, are left out of the counts.
    """
    check_section(image)
    if truth.shape != image.values.shape:
        raise InputError(f"The truth has {truth.shape} pixels, and the image {image.values.shape}.")
    if not (total := int(truth.sum())):
        raise InputError("The truth has no reflectors. Check the map, or lower least_reflection.")
    wanted = max(round(FOUND_SHARE * total), 1) if true_positives is None else true_positives
    if not 1 <= wanted <= total:
        raise InputError(
            f"The truth has {total:,} reflecting pixels, so ask for 1 to {total:,} true positives."
        )
    clear = ~truth
    if tolerance:
        from scipy.ndimage import distance_transform_edt

        clear = distance_transform_edt(clear, (_pixel(image.z), _pixel(image.x))) > tolerance * (1 + 1e-6)
    size = np.abs(image.values)
    passing = size >= np.sort(size[truth])[-wanted]
    found, false = int(passing[truth].sum()), int(passing[clear].sum())
    return Confusion(found, false, total - found, int(clear.sum()) - false)


class LineOptions(Options):
    z: Length | None = None
    """Where the profile for the line width crosses the image. By default, in the middle."""
    x: Annotated[tuple[float, float], Unit("m", "interval")] | None = None
    """The ends of that profile, such as "-80mm:80mm". By default, those of the image."""
    height: Length = Field(0.0, ge=0)
    """The height of a band of such profiles, whose autocorrelations are added."""
    truth: str | None = None
    """An image file on the same grid, of the true sound speed or reflectivity, for counting false positives."""
    true_positives: int | None = Field(None, ge=1)
    """How many of its reflecting pixels the threshold must find. By default, 60 % of them."""
    least_reflection: float = Field(LEAST_REFLECTION, ge=0, lt=1)
    """A pixel of the truth is a reflector if its reflection coefficient is greater than this."""
    tolerance: Length = Field(0.0, ge=0)
    """Pixels this near to a reflector are not counted as false."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.truth is None and (self.true_positives or self.tolerance):
            raise InputError("true_positives and tolerance are for a truth map. Add truth=FILE.h5.")
        return self


def measure_lines(image: Image, options: LineOptions) -> dict[str, Any]:
    width = line_width(image, options.z, options.x, options.height)
    values: dict[str, Any] = {
        "line_width_mm": width and round(width * 1e3, 3),
        "line_width_in_pixels": width and round(width / _pixel(image.x), 1),
    }
    if options.truth is not None:
        truth = read_image(Path(options.truth))
        if not same_grid(image, truth):
            raise InputError(f"{options.truth} is on another grid. Make the image with its --x and --z.")
        marked = reflectors(truth, options.least_reflection)
        counts = false_positives(image, marked, options.true_positives, options.tolerance)
        values |= {**vars(counts), "false_per_true": round(counts.false_per_true, 3)}
    unsigned = image.values.real.min() >= 0
    warning = (
        "The image has no negative values, so this is not the width of its lines. Filter it with laplacian."
    )
    return {**values, "warnings": [warning] if unsigned else []}


LINES = Measurement.of_images(
    "lines",
    "Line width by autocorrelation, and false positives against a truth map",
    measure_lines,
    LineOptions,
)
