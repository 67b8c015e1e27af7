"""Estimates the speeds of simulated breasts by full-waveform inversion, and prints each result beside its target.

    python validation/ring_fwi.py                     the demo's ring and the paper's
    python validation/ring_fwi.py demo --save maps    also writes maps/fwi_demo.h5

Errors are taken inside the skin, against the truth with no smoothing. Both methods have their default options.
"""

import argparse
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import breasts
import insonify
from insonify.sdk import Image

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
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sizes", nargs="*", help=" or ".join(SIZES))
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="where to write the maps")
    arguments = parser.parse_args()
    if unknown := [size for size in arguments.sizes if size not in SIZES]:
        parser.error(f"there is no size {unknown[0]!r}. Use {' or '.join(SIZES)}.")
    if arguments.save:
        arguments.save.mkdir(parents=True, exist_ok=True)
    results = []
    for size in arguments.sizes or SIZES:
        for text, met in fwi(size):
            print(f"{size:<6} {text}", {None: "", True: " met", False: " MISSED"}[met], flush=True)
            results += [] if met is None else [met]
        if arguments.save:
            insonify.save_image(estimate("fwi", size), arguments.save / f"fwi_{size}.h5")
    print(f"{sum(results)} of {len(results)} targets met, on simulated data.")
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
