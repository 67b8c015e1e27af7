"""Kirchhoff migration beside coherent interferometry, over realisations of simulated clutter.

python validation/clutter.py
python validation/clutter.py sweep
python validation/clutter.py stability --layout three --strength 0.06 --picture clutter.png
"""

import itertools
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

import clutters
import insonify
from clutters import BAND, SPEED, WAVELENGTH
from echoes import peak
from insonify import sdk
from insonify_daq.options import parse_options
from insonify_plugins.cint.options import CintOptions
from studies import Result, labelled, parser_for, report

MODES = ("passive", "active")
WIDTH = BAND[1] - BAND[0]
PAPER = {"decoherence_frequency": WIDTH / 5, "decoherence": 0.125}
METHODS: dict[str, tuple[str, dict[str, float]]] = {
    "Kirchhoff": ("das", {}),
    "CINT, paper's": ("cint", PAPER),
    "CINT, adaptive": ("cint", {}),
}
EXPONENTS = (0.8, 1.2)
# A window with hard edges blurs by sin(u) / u, whose root is above a half for this span of u.
SINC_WIDTH = 4.95
Results = Iterator[Result]
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Study:
    size: str = "paper"
    realisations: int = 12
    layout: str = "one"
    strength: float | None = None
    images: dict[tuple[str, str], list[sdk.Image]] = field(default_factory=dict)

    def frames(self, mode: str, layout: str) -> list[sdk.Frame]:
        return [
            clutters.scan(self.size, mode, seed, layout, self.strength) for seed in range(self.realisations)
        ]

    def migrate(self, mode: str, method: str, grid: sdk.Grid, layout: str, **options: Any) -> list[sdk.Image]:
        """Every method gets the same traces, band, pixels and unweighted aperture."""
        frames = self.frames(mode, layout)
        plan = insonify.prepare(method, frames[0], grid=grid, band=BAND, f_number=0, **options)
        return [plan(frame) for frame in frames]

    def search_domain(self, mode: str, name: str) -> list[sdk.Image]:
        if (mode, name) not in self.images:
            (method, options), grid = METHODS[name], clutters.grid(self.size, WAVELENGTH / 4)
            self.images[mode, name] = self.migrate(mode, method, grid, self.layout, **options)
        return self.images[mode, name]


def normalised(images: list[sdk.Image]) -> Floats:
    return np.array([image.envelope / image.envelope.max() for image in images], float)


def variation(images: list[sdk.Image]) -> float:
    """The norm of the pixels' standard deviations over that of their means, with each envelope's peak at 1."""
    stack = normalised(images)
    return float(np.linalg.norm(stack.std(axis=0, ddof=1)) / np.linalg.norm(stack.mean(axis=0)))


def misses(images: list[sdk.Image], truth: Floats) -> Floats:
    """How many wavelengths each image's peak lies from the nearest object."""
    return np.array([np.linalg.norm(peak(image) - truth, axis=1).min() for image in images]) / WAVELENGTH


def half_width(images: list[sdk.Image], axis: Floats) -> float:
    """The -6 dB width of the root mean square of images along one line. Infinite if it runs off the line."""
    profile = np.sqrt(np.mean([np.square(image.envelope.ravel(), dtype=float) for image in images], axis=0))
    top, ends = int(profile.argmax()), []
    for side in (slice(top, None), slice(top, None, -1)):
        level, places = profile[side] / profile[top], axis[side]
        if not (below := int(np.argmax(level < 0.5))):
            return np.inf
        ends.append(np.interp(0.5, level[[below, below - 1]], places[[below, below - 1]]))
    return float(ends[0] - ends[1])


def stability(study: Study, mode: str) -> Results:
    baseline = variation(study.search_domain(mode, "Kirchhoff"))
    for name in list(METHODS)[1:]:
        own = variation(study.search_domain(mode, name))
        text = f"{name}: varies by {own:.3f}, {own / baseline:.2f} of Kirchhoff's {baseline:.3f}; at most 0.5"
        yield text, own <= baseline / 2


def position(study: Study, mode: str) -> Results:
    truth = clutters.truth(study.size, mode, study.layout)
    baseline = misses(study.search_domain(mode, "Kirchhoff"), truth)
    for name in list(METHODS)[1:]:
        own = misses(study.search_domain(mode, name), truth)
        error = np.std(own - baseline, ddof=1) / np.sqrt(len(own))
        text = f"{name}: peak off by {own.mean():.2f} λ; less than Kirchhoff's {baseline.mean():.2f} λ"
        yield (
            f"{text} (the difference has a standard error of {error:.2g})",
            bool(own.mean() < baseline.mean()),
        )


def resolution(study: Study, mode: str) -> Results:
    """One object. Each parameter is swept with the other where it does not limit that width.

    A wide array also places a point sideways by its range from the two ends, so the sweep of κd keeps Ωd low.
    """
    setting, ((x, z),) = clutters.SETTINGS[study.size], clutters.truth(study.size, mode)
    line = np.arange(-40, 41) * setting.reach / 40
    down, across = sdk.Grid(np.array([x]), z + line), sdk.Grid(x + 1.5 * line, np.array([z]))
    frequencies = np.geomspace(1, 3, 5) * 2e3 / setting.reach
    kappas = np.geomspace(1, 3, 5) * setting.reach / setting.distance / 9

    def width(grid: sdk.Grid, axis: Floats, frequency: float, kappa: float) -> float:
        options = {"decoherence_frequency": frequency, "decoherence": kappa}
        return half_width(study.migrate(mode, "cint", grid, "one", **options), axis)

    widths = [width(down, down.z, frequency, PAPER["decoherence"]) for frequency in frequencies]
    legs = 2 if mode == "active" else 1
    yield _fit("range", "c/Ωd", SPEED / (2 * np.pi * frequencies), widths, SINC_WIDTH / legs)
    widths = [width(across, across.x, WIDTH / 30, kappa) for kappa in kappas]
    yield _fit("across", "L κd", setting.distance * kappas, widths, SINC_WIDTH)


def _fit(direction: str, law: str, scales: Floats, widths: list[float], expected: float) -> tuple[str, bool]:
    exponent = np.polyfit(np.log(scales), np.log(widths), 1)[0] if np.isfinite(widths).all() else np.nan
    text = (
        f"{direction}: {min(widths) / WAVELENGTH:.1f} to {max(widths) / WAVELENGTH:.1f} λ wide, or "
        f"{np.mean(widths / scales):.1f} {law} (theory {expected:.1f}); exponent {exponent:.2f}, "
        f"from {EXPONENTS[0]} to {EXPONENTS[1]}"
    )
    return text, bool(EXPONENTS[0] <= exponent <= EXPONENTS[1])


def choice(study: Study, mode: str) -> Results:
    chosen = np.array([chosen_parameters(image) for image in study.search_domain(mode, "CINT, adaptive")])
    (low, least), (middle, median), (high, most) = np.percentile(chosen, (0, 50, 100), axis=0)
    yield (
        f"Ωd = B/{WIDTH / middle:.1f} (B/{WIDTH / low:.1f} to B/{WIDTH / high:.1f}); the paper has B/5",
        None,
    )
    yield f"κd = {median:.2g} ({least:.2g} to {most:.2g}); the paper has 0.125", None


def mean_free_paths(study: Study) -> tuple[float, float]:
    """In wavelengths, from a source's wave at the centre frequency, and from the Born approximation.

    The intensity that keeps its phase falls as exp(-r / s), where 1 / s = π k³ σ² ℓ² exp(-k² ℓ²) I0(k² ℓ²) / 2.
    """
    setting, clear = clutters.SETTINGS[study.size], clutters.scan(study.size, "passive", strength=0)
    tone = np.exp(-2j * np.pi * SPEED / WAVELENGTH * clear.geometry.times)
    waves = [frame.volts() @ tone for frame in study.frames("passive", "one")]
    kept = abs(np.mean(waves / (clear.volts() @ tone)))
    path = np.hypot(clear.geometry.elements.position[:, 0], setting.distance).mean() / WAVELENGTH
    strength = study.strength or setting.strength
    return -path / 2 / np.log(kept), np.exp(np.pi**2) / (np.pi**4 * strength**2 * np.i0(np.pi**2))  # k ℓ = π


def coherence(study: Study, mode: str) -> Results:
    if mode == "passive":
        found, theory = mean_free_paths(study)
        yield (
            f"scattering mean free path {found:.0f} λ; theory gives {theory:.0f} λ, and the paper 75 λ",
            None,
        )


def sweep(study: Study, mode: str) -> Results:
    """Whether other parameters would do better. 0.125 / 2π is the paper's κd if its length is a wavelength / κd."""
    baseline, truth = study.search_domain(mode, "Kirchhoff"), clutters.truth(study.size, mode, study.layout)
    grid = clutters.grid(study.size, WAVELENGTH / 4)
    for parts, kappa in itertools.product((1, 5, 10), (0.003, 0.006, 0.125 / (2 * np.pi), 0.125)):
        images = study.migrate(
            mode, "cint", grid, study.layout, decoherence_frequency=WIDTH / parts, decoherence=kappa
        )
        ratio, miss = variation(images) / variation(baseline), misses(images, truth).mean()
        yield (
            f"B/{parts:<2} κd {kappa:.3f}: {ratio:.2f} of Kirchhoff's variation, peak off by {miss:.2f} λ",
            None,
        )


def chosen_parameters(image: sdk.Image) -> tuple[float, float]:
    flags = dict(flag.split("=") for flag in image.details["chosen"].split()[1::2])
    options = parse_options(CintOptions, flags, "cint")
    return options.decoherence_frequency, options.decoherence


def draw(study: Study, path: Path, shown: int = 3) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3 * shown + 0.6, 1.5 * len(METHODS) + 0.5), layout="constrained")
    for mode, half in zip(MODES, figure.subfigures(1, 2), strict=True):
        half.suptitle(f"{mode}, first {shown} realisations (simulated; axes in λ)", fontsize=10)
        truth = clutters.truth(study.size, mode, study.layout) / WAVELENGTH
        for name, row in zip(
            METHODS, half.subplots(len(METHODS), shown, sharex=True, sharey=True), strict=True
        ):
            row[0].set_ylabel(name)
            for axes, image in zip(row, study.search_domain(mode, name), strict=False):
                extent = np.array([image.x[0], image.x[-1], image.z[-1], image.z[0]]) / WAVELENGTH
                axes.imshow(image.envelope, cmap="gray", vmin=0, extent=tuple(extent))
                axes.plot(*truth.T, "r.", markersize=2)
    figure.savefig(path, dpi=80)


def main() -> int:
    usual = {case.__name__: case for case in (stability, position, resolution, choice, coherence)}
    known = usual | {"sweep": sweep}
    parser = parser_for(__doc__, known)
    parser.set_defaults(cases=list(usual))
    parser.add_argument("--size", choices=clutters.SETTINGS, default="paper")
    parser.add_argument("--realisations", type=int, default=Study.realisations)
    parser.add_argument("--layout", choices=clutters.LAYOUTS, default=Study.layout, help="how many objects")
    parser.add_argument("--strength", type=float, help="σ, in place of the size's own")
    parser.add_argument("--picture", type=Path, help="where to draw the images")
    arguments = parser.parse_args()
    if arguments.realisations < 2 or not (arguments.strength is None or 0 < arguments.strength <= 0.2):
        parser.error("images vary only over two or more realisations, of a strength above 0 and up to 0.2.")
    study = Study(arguments.size, arguments.realisations, arguments.layout, arguments.strength)
    cases = itertools.product(arguments.cases, MODES)
    status = report(labelled(f"{name:<10} {mode:<7}", known[name](study, mode)) for name, mode in cases)
    if arguments.picture:
        draw(study, arguments.picture)
    return status


if __name__ == "__main__":
    sys.exit(main())
