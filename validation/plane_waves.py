"""Scores the plane-wave methods on the simulated phantom, and prints four tables: time, CNR, FWHM and likeness.

    python validation/plane_waves.py                          75 angles, of which 1, 11 and all are used
    python validation/plane_waves.py --small                  a short array and 5 angles, as the tests run it
    python validation/plane_waves.py --picture methods.png    the gallery too

The tables have the form of Tables 4.2 to 4.5 of Albulayli (2018). Their figures are not that paper's, which come
from the PICMUS recordings. The phantom is scanned once, through the emulator, and kept in the output folder.
"""

import argparse
import hashlib
import io
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path

import PIL.Image

import insonify
from insonify import products
from insonify.comparison.figure import draw_comparison
from insonify.comparison.table import as_csv
from insonify.comparison.trials import Trial, choose_methods, compare, suitable_methods
from insonify.plugins.registry import registry
from insonify_reconstruct.measure.quality.scoring import ScoreOptions
from insonify_reconstruct.measure.transmits import with_transmits
from insonify_reconstruct.methods.plan import build_scene
from insonify_reconstruct.methods.recipe import Choice, Recipe

METHODS = "das,stolt,slant-stack,garcia,lu,fourier-slice,dmas,minimum-variance"
APERTURE = {"f_number": "1.75"}  # that of PICMUS
WORST_POSITION = 0.148  # mm: half a wavelength, since the speckle around a wire pulls its peak


@dataclass(frozen=True)
class Study:
    """The demo's setup with some keys changed. Lengths are in millimetres."""

    counts: tuple[int, int, int]
    wires: tuple[tuple[float, float], ...]
    cysts: tuple[tuple[float, float, float], ...]
    changes: dict[str, str]
    tissue: str = ""

    def setup(self) -> str:
        text = (files("insonify.demos") / "phantom.toml").read_text(encoding="utf-8")
        widest = 16 * min(self.counts[-1] - 1, 10) / 10
        angles = [f"{widest * (2 * n / (self.counts[-1] - 1) - 1):.4f} deg" for n in range(self.counts[-1])]
        for key, value in {"angles": str(angles), "frame_rate": '"2 Hz"', **self.changes}.items():
            text = re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", text)
        wires = ", ".join(f'{{ x = "{x} mm", z = "{z} mm" }}' for x, z in self.wires)
        cysts = ", ".join(f'{{ x = "{x} mm", z = "{z} mm", radius = "{r} mm" }}' for x, z, r in self.cysts)
        return f"{text}wires = [{wires}]\ncysts = [{cysts}]\nmover = {{ amplitude = 0 }}\n{self.tissue}"

    def targets(self) -> ScoreOptions:
        points, cysts = (
            ",".join(":".join(f"{length}mm" for length in target) for target in targets)
            for targets in (self.wires, self.cysts)
        )
        return ScoreOptions(points=points, cysts=cysts)


FULL = Study(
    (1, 11, 75),
    ((2, 9), (2, 18), (2, 27), (2, 36), (2, 45), (-14, 40), (10, 40)),
    ((-8, 15, 3), (-6, 32, 4)),
    {"x": '"-19 mm:19 mm:0.1 mm"', "z": '"5 mm:48 mm:0.05 mm"', "timeout": '"600 s"'},
)
SMALL = Study(
    (1, 3, 5),
    ((3, 10),),
    ((-1.5, 10, 2),),
    {
        "elements": "48",
        "window": '["4 us", "24 us"]',
        "x": '"-6 mm:6 mm:0.1 mm"',
        "z": '"6 mm:14 mm:0.05 mm"',
    },
    'x = "-7 mm:7 mm"\nz = "5 mm:15 mm"\n',
)


def scanned(study: Study, folder: Path) -> Path:
    setup = study.setup()
    path = folder / f"phantom-{hashlib.sha256(setup.encode()).hexdigest()[:8]}.h5"
    if not path.exists():
        print("Scanning the simulated phantom.", file=sys.stderr, flush=True)
        path.with_suffix(".toml").write_text(setup, encoding="utf-8")
        scan = ["scan", path.with_suffix(".toml"), "--sim", "--headless", "--frames", "1", "--out", path]
        subprocess.run([sys.executable, "-m", "insonify", *scan], check=True, stdout=sys.stderr)
    return path


def tables(trials: list[Trial], study: Study) -> Iterator[str]:
    def table(title: str, columns: dict[str, Callable[[Trial], str]]) -> Iterator[str]:
        heads = [f"{name}{count}" for name in columns for count in study.counts]
        yield from (
            f"### {title}",
            "",
            f"| Method | {' | '.join(heads)} |",
            "|---" + "|--:" * len(heads) + "|",
        )
        for method in dict.fromkeys(trial.method for trial in trials):
            own = [trial for trial in trials if trial.method == method]
            cells = ["failed" if trial.failure else cell(trial) for cell in columns.values() for trial in own]
            yield f"| `{method}` | {' | '.join(cells)} |"
        yield ""

    def score(key: str, style: str) -> Callable[[Trial], str]:
        return lambda trial: format(trial.scores[key], style)

    def cyst(number: int) -> Callable[[Trial], str]:
        return lambda trial: f"{trial.scores['cysts'][number]['cnr_db']:.1f}"

    yield from table("Seconds for one image, by number of angles", {"": lambda trial: f"{trial.imaging:.3f}"})
    cysts = {f"At {z} mm, ": cyst(number) for number, (_, z, _) in enumerate(study.cysts)}
    yield from table("CNR of the cysts in dB, by number of angles", cysts)
    widths = {f"{name.title()}, ": score(f"mean_{name}_width_mm", ".2f") for name in ("lateral", "axial")}
    yield from table("Mean FWHM of the wires in mm, by number of angles", widths)
    likeness = {"SSIM, ": score("ssim", ".3f"), "MSE, ": score("mse_db2", ".1f")}
    yield from table(f"Likeness to `das` with a Hamming window and {study.counts[-1]} angles", likeness)


def misses(trials: list[Trial], study: Study) -> Iterator[str]:
    """Every method must put each wire where it is, and gain contrast from compounding."""
    for trial in trials:
        name = f"{trial.method}, {trial.transmits} angles"
        if trial.failure:
            yield f"{name}: {trial.failure}"
            continue
        for point, (x, z) in zip(trial.scores["points"], study.wires, strict=True):
            error = abs(complex(point["x_mm"] - x, point["z_mm"] - z))
            if error > WORST_POSITION:
                yield f"{name}: the wire at ({x}, {z}) mm is {error:.2f} mm off"
        single = next(each for each in trials if each.method == trial.method)
        if (
            trial is not single
            and single.scores
            and trial.scores["mean_cnr_db"] <= single.scores["mean_cnr_db"]
        ):
            yield f"{name}: the CNR is no better than with one"


def save_gallery(recipe: Recipe, frame: insonify.Frame, study: Study, path: Path) -> None:
    """Every method that suits plane waves. It has no times, and few greys, which keeps the file small."""
    catalogue, count = registry().catalogue, study.counts[1]
    names = [*METHODS.split(","), *suitable_methods(catalogue, build_scene(recipe, frame.geometry))]
    methods = choose_methods(catalogue, {name: {} for name in names}, APERTURE)
    trials = compare(
        catalogue, recipe, with_transmits(frame, count), methods, [count], study.targets()
    ).trials
    shown = [replace(trial, imaging=None) for trial in trials]
    drawn = io.BytesIO()
    figure = draw_comparison(shown, f"Simulated phantom, {count} plane waves", None)
    figure.savefig(drawn, dpi=88, bbox_inches="tight", pad_inches=0.15)
    PIL.Image.open(drawn).convert("L").point(lambda grey: round(grey / 15) * 15).save(path, optimize=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--small", action="store_true", help="the quick version")
    parser.add_argument("--methods", default=METHODS, metavar="A,B,C")
    parser.add_argument("--out", type=Path, default=Path("plane-waves-demo"), metavar="FOLDER")
    parser.add_argument("--picture", type=Path, metavar="FILE.png", help="save the gallery of the methods")
    arguments = parser.parse_args()
    study, catalogue = SMALL if arguments.small else FULL, registry().catalogue
    methods = choose_methods(catalogue, {name: {} for name in arguments.methods.split(",")}, APERTURE)
    arguments.out.mkdir(parents=True, exist_ok=True)
    with insonify.open(scanned(study, arguments.out)) as recording:
        recipe, frame = products.recipe_for(recording, Recipe()), recording[0]
    reference = Choice(name="das", window="hamming", **APERTURE)
    comparison = compare(catalogue, recipe, frame, methods, study.counts, study.targets(), reference)
    text = "\n".join(
        ["## Plane-wave methods on the simulated phantom", "", *tables(comparison.trials, study)]
    )
    (arguments.out / "tables.md").write_text(text, encoding="utf-8")
    (arguments.out / "scores.csv").write_text(as_csv(comparison, simulated=True), encoding="utf-8")
    if arguments.picture:
        save_gallery(recipe, frame, study, arguments.picture)
    missed = list(misses(comparison.trials, study))
    print(text, *(f"MISSED {miss}" for miss in missed), sep="\n")
    print(f"{len(missed)} checks missed, on simulated data. The tables are in {arguments.out}.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
