"""Estimates the speeds of simulated breasts by full-waveform inversion, and prints each result beside its target.

    python validation/ring_fwi.py                     the demo's ring and the paper's
    python validation/ring_fwi.py demo --save maps    also writes maps/fwi_demo.h5

Errors are taken inside the skin, against the truth with no smoothing. Both methods have their default options.
"""

import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

import breasts
import insonify
from insonify.sdk import Image
from studies import labelled, parser_for, report

SIZES = ("demo", "paper")


@cache
def estimate(method: str, size: str) -> Image:
    frame = breasts.scan(size)
    return insonify.prepare(method, frame, grid=breasts.grid(size))(frame)


def fwi(size: str) -> Iterator[tuple[str, bool | None]]:
    truth, inside = breasts.truth(size).speed, breasts.inside(size)
    water, rays, waves = (
        float(np.sqrt(np.mean(np.square(speed - truth)[inside])))
        for speed in (breasts.WATER, estimate("bent-ray", size).values, estimate("fwi", size).values)
    )
    for name, misfits in estimate("fwi", size).details.items():
        if name.startswith("misfit"):
            yield f"{name}: {misfits}", None
    yield f"RMS error of water {water:.1f} m/s, of bent-ray {rays:.1f} m/s", None
    yield (
        f"RMS error of fwi {waves:.1f} m/s, {waves / rays:.2f} of bent-ray's (at most 0.5)",
        waves <= rays / 2,
    )


def main() -> int:
    parser = parser_for(__doc__, SIZES)
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="where to write the maps")
    arguments = parser.parse_args()
    if arguments.save:
        arguments.save.mkdir(parents=True, exist_ok=True)
    status = report(labelled(size, fwi(size)) for size in arguments.cases)
    for size in arguments.cases if arguments.save else ():
        insonify.save_image(estimate("fwi", size), arguments.save / f"fwi_{size}.h5")
    return status


if __name__ == "__main__":
    sys.exit(main())
