"""The "scores" measurement: the resolution of points, the contrast of cysts, and likeness to a reference."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import fmean
from typing import Any, Self

from pydantic import Field, model_validator

from insonify_daq.errors import InputError
from insonify_daq.options import Length
from insonify_reconstruct.measure.contract import Measurement
from insonify_reconstruct.measure.quality import scores
from insonify_reconstruct.measure.quality.cysts import find_cysts
from insonify_reconstruct.measure.quality.points import PointOptions, describe_point, find_points
from insonify_reconstruct.measure.quality.targets import MOST_TARGETS, Targets, parse_targets
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.image_file import read_image

_POINTS, _CYSTS = "2mm:18mm,2mm:27mm", "-8mm:15mm:3mm,-6mm:32mm:4mm"
_AVERAGED = {"lateral_width_mm": 3, "axial_width_mm": 3, "cnr_db": 1, "gcnr": 3}  # with their decimals


class ScoreOptions(PointOptions):
    points: str | None = None
    """Each point's x:z, such as "2mm:18mm,2mm:27mm", or "none". By default they are found in the image."""
    cysts: str | None = None
    """Each cyst's x:z:radius, such as "-8mm:15mm:3mm", or "none". By default they are found in the image."""
    phantom: str | None = None
    """A PICMUS phantom file that lists the points and cysts. By default, the one beside PICMUS channel data."""
    padding: Length | None = Field(None, gt=0)
    """How far to keep from a cyst's edge: the lateral resolution. By default, the phantom file's or 0.624 mm."""
    reference: str | None = None
    """An image file on the same grid, for SSIM and MSE."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for text, example in ((self.points, _POINTS), (self.cysts, _CYSTS)):
            if text is not None:
                parse_targets(text, example)
        return self


def choose_targets(image: Image, options: ScoreOptions) -> Targets:
    """Those that the options name, or else the phantom file's, or else those that show in the image."""
    from insonify_reconstruct.measure.quality.picmus import read_phantom

    listed = None if options.phantom is None else read_phantom(Path(options.phantom))
    padding = options.padding or (listed.padding if listed else None) or scores.PADDING
    if options.points is not None:
        points = parse_targets(options.points, _POINTS)
    else:
        points = listed.points if listed else tuple(find_points(image, options)[:MOST_TARGETS])
    if options.cysts is not None:
        cysts = parse_targets(options.cysts, _CYSTS)
    else:
        cysts = listed.cysts if listed else tuple(find_cysts(image, padding)[:MOST_TARGETS])
    return Targets(points, cysts, padding)


def score_image(image: Image, targets: Targets, reach: float, reference: Image | None) -> dict[str, Any]:
    """Each target's scores and their means. A target that cannot be scored becomes a warning."""
    scores.check_section(image)
    warnings: list[str] = []

    def point(x: float, z: float) -> dict[str, Any]:
        described, widths = describe_point(image, x, z, reach), scores.fwhm(image, x, z, reach)
        if widths.lateral_cut or widths.axial_cut:
            warnings.append(
                f"The point at x = {x * 1e3:.4g} mm, z = {z * 1e3:.4g} mm is above -6 dB at the edge of its "
                "box, so it is wider than stated. Use a longer reach."
            )
        measured = {"lateral_width_mm": widths.lateral, "axial_width_mm": widths.axial}
        return described | {name: round(width * 1e3, 3) for name, width in measured.items()}

    def cyst(x: float, z: float, radius: float) -> dict[str, Any]:
        place = image, x, z, radius, targets.padding or scores.PADDING
        lengths, cnr = {"x_mm": x, "z_mm": z, "radius_mm": radius}, scores.cnr(*place)
        return {
            **{name: round(length * 1e3, 2) for name, length in lengths.items()},
            "cnr_db": cnr if math.isfinite(cnr) else None,
            "gcnr": round(scores.gcnr(*place), 3),
        }

    def each(score: Callable[..., dict[str, Any]], places: Any) -> Iterator[dict[str, Any]]:
        for place in places:
            try:
                yield score(*place)
            except InputError as error:
                warnings.append(str(error))

    points, cysts = list(each(point, targets.points)), list(each(cyst, targets.cysts))
    values: dict[str, Any] = {
        f"mean_{name}": round(fmean(known), digits)
        for name, digits in _AVERAGED.items()
        if (known := [row[name] for row in points + cysts if row.get(name) is not None])
    }
    if reference is not None:
        values["ssim"] = round(scores.ssim(image, reference), 3)
        values["mse_db2"] = round(scores.mse(image, reference), 2)
    return {**values, "points": points, "cysts": cysts, "warnings": warnings}


def read_reference(options: ScoreOptions) -> Image | None:
    return None if options.reference is None else read_image(Path(options.reference))


def measure_scores(image: Image, options: ScoreOptions) -> dict[str, Any]:
    return score_image(image, choose_targets(image, options), options.reach, read_reference(options))


SCORES = Measurement.of_images(
    "scores", "FWHM and CNR as PICMUS defines them, gCNR, SSIM and MSE", measure_scores, ScoreOptions
)
