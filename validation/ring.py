"""Runs every study of ring arrays, then the series of Heinz (2018, section 4.7) on a simulated breast.

    python validation/ring.py                                          everything
    python validation/ring.py models noise --size demo --picture ring.png

The cases "models" and "noise" migrate through worse and worse maps of speed, and at rising noise, and score each
Laplacian-filtered image by the paper's two estimators. They have no targets. The others are ring_NAME.py.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.ndimage import uniform_filter

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

import breasts
import insonify
import migrations
from insonify.sdk import Image, Options, SpeedMap
from insonify_plugins.edges import laplacian
from insonify_reconstruct.measure.quality.lines import false_positives, reflectors
from migrations import pixels, true_speeds, width_in_pixels
from studies import parser_for

PARTS = {path.stem.removeprefix("ring_"): path for path in sorted(Path(__file__).parent.glob("ring_*.py"))}
KERNELS = (5, 13)  # pixels in the side of the smoothing square
NOISE_LEVELS = (28, 20, 12, 4)
Series = Iterator[tuple[str, Image]]


def smoothed(size: str, kernel: int) -> SpeedMap:
    return SpeedMap(breasts.grid(size), uniform_filter(true_speeds(size).speed, kernel))


def estimated(method: str, size: str, maps: Path) -> SpeedMap:
    path, frame = maps / f"{method}_{size}.h5", breasts.scan(size)
    if not path.exists():
        insonify.save_image(insonify.prepare(method, frame, grid=breasts.grid(size))(frame), path)
    return SpeedMap(breasts.grid(size), insonify.open_image(path).values)


def migrate(size: str, medium: SpeedMap | float, snr_db: float | None = None, method: str = "rtm") -> Image:
    return laplacian(migrations.migrate(size, medium, snr_db, method), Options())


@cache
def best(size: str) -> Image:
    return migrate(size, true_speeds(size))


def models(size: str, maps: Path) -> Series:
    yield "true model", best(size)
    yield "SAFT, true model", migrate(size, true_speeds(size), method="das")
    for kernel in KERNELS:
        yield f"smoothed over {kernel} pixels", migrate(size, smoothed(size, kernel))
    yield "constant (water)", migrate(size, breasts.WATER)
    for method in ("bent-ray", "fwi"):
        yield f"{method} model", migrate(size, estimated(method, size, maps))


def noise(size: str) -> Series:
    for level in NOISE_LEVELS:
        yield f"true model, {level} dB SNR", migrate(size, true_speeds(size), level)


def scored(size: str, image: Image, noisy: bool) -> str:
    counts = false_positives(image, reflectors(breasts.truth(size, pixels(size))))
    text = (
        f"line width {width_in_pixels(image):4.1f} pixels, {counts.false_positives:7,} false positives "
        f"at {counts.true_positives:,} true ({counts.false_per_true:.2f} each)"
    )
    if not noisy:
        return text
    clean = best(size).values.real
    return f"{text}, image SNR {10 * np.log10(clean.var() / (image.values.real - clean).var()):.1f} dB"


def draw(size: str, images: dict[str, Image], path: Path) -> None:
    from matplotlib.figure import Figure

    rows = len(images) // 4 + 1
    figure = Figure(figsize=(12, 3.1 * rows + 0.3), layout="constrained")
    first, *others = panels = figure.subplots(rows, 4).ravel()
    truth = breasts.truth(size, pixels(size))
    first.imshow(truth.speed, cmap="magma", vmin=1450, vmax=1650)
    first.set_title("the breast: 1450 to 1650 m/s", fontsize=10)
    for axes, (name, image) in zip(others, images.items(), strict=False):
        axes.imshow(image.envelope, cmap="gray", vmin=0, vmax=np.percentile(image.envelope, 99))
        axes.set_title(name, fontsize=10)
    for axes in panels:
        axes.set_axis_off()
    across = np.ptp(truth.grid.x) * 1e3
    figure.supxlabel(f"Simulated, {across:.0f} mm across. Envelopes on a linear scale", fontsize=10)
    figure.savefig(path, dpi=85)


def main() -> int:
    parser = parser_for(__doc__, [*PARTS, "models", "noise"])
    parser.add_argument("--size", choices=breasts.RINGS, default="paper", help="the ring of the two series")
    parser.add_argument(
        "--maps", type=Path, metavar="FOLDER", help="keep estimated maps, and use those there"
    )
    parser.add_argument("--picture", type=Path, help="where to draw the series")
    arguments = parser.parse_args()
    size = arguments.size
    failed, images = [], {}
    with TemporaryDirectory() as scratch:
        maps = arguments.maps or Path(scratch)
        maps.mkdir(parents=True, exist_ok=True)
        series: dict[str, Callable[[], Series]] = {
            "models": partial(models, size, maps),
            "noise": partial(noise, size),
        }
        for name in arguments.cases:
            print(f"== {name}", flush=True)
            if name in PARTS:
                # Inversion is the slowest step, so the series takes its map from that study.
                flags = ["--save", str(maps)] if name == "fwi" else []
                failed += [name] if subprocess.call([sys.executable, str(PARTS[name]), *flags]) else []
                continue
            for label, image in series[name]():
                images[label] = image
                print(f"{size:<6} {label:<24} {scored(size, image, name == 'noise')}", flush=True)
    if arguments.picture and images:
        draw(size, images, arguments.picture)
    if failed:
        print(f"A target was missed, or the study failed, in: {', '.join(failed)}.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
