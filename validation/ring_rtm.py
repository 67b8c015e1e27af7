"""Reverse-time migration of a simulated breast: its line width beside SAFT's, and whether the tumour shows.

python validation/ring_rtm.py
python validation/ring_rtm.py bent-ray noise --size small --picture tumour.png
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

import breasts
import insonify
import migrations
from insonify import sdk
from insonify_plugins.edges import LaguerreGaussOptions, laguerre_gauss, laplacian
from studies import labelled, parser_for, report

LEAST_CONTRAST = 6.0  # dB: the outline is twice as bright as the core
Results = Iterator[tuple[str, bool | None]]
Images = dict[str, sdk.Image]


def width(size: str, images: Images) -> Results:
    """Both methods get the same traces, band, map, pixels and filter."""
    plain, filtered = {}, {}
    for method in ("rtm", "das"):
        image = migrations.migrate(size, migrations.true_speeds(size), method=method)
        images[f"{method}, true model"] = sharp = laplacian(image, sdk.Options())
        plain[method], filtered[method] = map(migrations.width_in_pixels, (image, sharp))
    yield f"unfiltered: RTM {plain['rtm']:.1f} pixels, SAFT {plain['das']:.1f}", None
    text = (
        f"both Laplacian-filtered: RTM {filtered['rtm']:.1f} pixels, SAFT {filtered['das']:.1f}; at most half"
    )
    yield text, filtered["rtm"] <= filtered["das"] / 2 < np.inf


def bent_ray(size: str, images: Images) -> Results:
    frame, grid = breasts.scan(size), breasts.grid(size)
    speeds = sdk.SpeedMap(grid, insonify.prepare("bent-ray", frame, grid=grid)(frame).values)
    return _tumour(size, migrations.migrate(size, speeds), "rtm, bent-ray model", images)


def noise(size: str, images: Images) -> Results:
    image = migrations.migrate(size, migrations.true_speeds(size), snr_db=4)
    return _tumour(size, image, "rtm, true model, 4 dB SNR", images)


def _tumour(size: str, image: sdk.Image, name: str, images: Images) -> Results:
    filtered = {
        "laplacian": laplacian(image, sdk.Options()),
        "laguerre-gauss": laguerre_gauss(image, LaguerreGaussOptions()),
    }
    for kind, sharp in filtered.items():
        images[f"{name}, {kind}"] = sharp
        contrast = migrations.tumour_contrast(size, sharp)
        text = (
            f"{kind}: the tumour's outline is {contrast:.1f} dB above its core; at least {LEAST_CONTRAST:g}"
        )
        yield text, contrast >= LEAST_CONTRAST


def draw(size: str, images: Images, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.5 * (len(images) + 1), 9), layout="constrained")
    grid, (x, z, radius) = migrations.pixels(size), np.multiply(breasts.tumour(size), 1e3)
    extent = tuple(1e3 * end for end in (grid.x[0], grid.x[-1], grid.z[-1], grid.z[0]))
    panels = {"true speed (simulated, mm)": (breasts.truth(size, grid).speed, 1450, 1560)}
    for name, image in images.items():
        level = np.percentile(image.envelope, 95)
        panels[name] = image.envelope, 0, level
    for (whole, close), (name, (values, low, high)) in zip(
        figure.subplots(2, len(panels)).T, panels.items(), strict=True
    ):
        for axes in (whole, close):
            axes.imshow(values, cmap="gray", vmin=low, vmax=high, extent=extent)
        whole.set_title(name)
        close.set(xlim=(x - 2.5 * radius, x + 2.5 * radius), ylim=(z + 2.5 * radius, z - 2.5 * radius))
    figure.savefig(path, dpi=90)


def main() -> int:
    known, images = {"width": width, "bent-ray": bent_ray, "noise": noise}, {}
    parser = parser_for(__doc__, known)
    parser.add_argument("--size", choices=breasts.RINGS, default="paper")
    parser.add_argument("--picture", type=Path, help="where to draw the images")
    arguments = parser.parse_args()
    status = report(labelled(name, known[name](arguments.size, images)) for name in arguments.cases)
    if arguments.picture:
        draw(arguments.size, images, arguments.picture)
    return status


if __name__ == "__main__":
    sys.exit(main())
