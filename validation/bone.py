"""Measures simulated bone at full size, by split-step and by rtm, and prints each result beside its target.

    python validation/bone.py                 every case
    python validation/bone.py dip-70 noise    only these
    python validation/bone.py --help

The settings are those of Li (2011), chapter 3: a point transducer and a 2.25 MHz Ricker wavelet. Each position
is its own wave simulation, and is cached. The measurement is told the speeds and nothing else.
"""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

from bone_results import measured
from bones import bone_scan
from insonify import Frame
from studies import parser_for, report

METHODS = ("split-step", "rtm")
SEED = 2011
Values = dict[str, Any]


@dataclass(frozen=True)
class Scan:
    """In millimetres, degrees and microseconds. It reaches to the side that the fracture descends to."""

    thickness: float = 6.0
    depth: float = 2.0
    dip: float | None = None
    x: float = 0.0
    width: float = 0.2
    filling: float = 1500.0
    noise: float = 0.0
    seed: int = 0
    every: int = 1
    """Keeps every so many of the positions, which are 0.2 mm apart."""
    reach: float = 18.0
    duration: float = 12.0
    transducer: float = 0.0
    uneven: bool = False

    @cache  # noqa: B019 (the scans live as long as the program)
    def frame(self) -> Frame:
        options: Values = {"radius": 0.1, "roughness": 0.1e-3} if self.uneven else {}
        if self.dip is not None:
            lengths = {"x": self.x * 1e-3, "width": self.width * 1e-3}
            options["fracture"] = {**lengths, "dip": math.radians(self.dip), "speed": self.filling}
        steps = np.arange(-30, round(self.reach / 0.2) + 1, self.every)
        return bone_scan(
            math.copysign(1, self.dip or 1) * steps * 0.2e-3,
            duration=self.duration / 1e6,
            noise=self.noise,
            seed=self.seed,
            transducer_width=self.transducer * 1e-3,
            thickness=self.thickness * 1e-3,
            depth=self.depth * 1e-3,
            **options,
        )


@dataclass(frozen=True)
class Check:
    what: str
    found: str
    target: str
    met: bool


Case = Callable[[str], Iterator[Check]]


def near(values: Values, key: str, truth: float, tolerance: float) -> Check:
    found = values[key]
    met = found is not None and abs(found - truth) <= tolerance
    return Check(key, "not found" if found is None else f"{found:g}", f"{truth:g} ± {tolerance:.3g}", met)


def equal(values: Values, key: str, truth: object) -> Check:
    return Check(key, str(values[key]), str(truth), values[key] == truth)


def thickness(values: Values, scan: Scan) -> Iterator[Check]:
    yield near(values, "thickness_mm", scan.thickness, 0.1)
    shown = [value for value in values.get("thickness_profile", {}).get("thickness_mm", ()) if value]
    worst = max(shown, key=lambda value: abs(value - scan.thickness), default=None)
    # Noise moves single points further than their median, and an uneven plate is thinner along its normal.
    if not (scan.noise or scan.uneven):
        yield near({"worst of the profile": worst}, "worst of the profile", scan.thickness, 0.1)


def intact(scan: Scan, method: str) -> Iterator[Check]:
    values = measured([scan.frame()], method)
    yield from thickness(values, scan)
    yield equal(values, "fracture_x_mm", None)


def fractured(scan: Scan, method: str) -> Iterator[Check]:
    values, dip = measured([scan.frame()], method), scan.dip or 0
    yield from thickness(values, scan)
    yield near(values, "dip_deg", dip, 3 if scan.noise else float(np.interp(abs(dip), [45, 70], [2, 4])))
    yield equal(values, "dip_reliable", True)
    yield near(values, "fracture_x_mm", scan.x, 0.3)
    yield near(values, "fracture_width_mm", scan.width, 0.3)


def unreliable(scan: Scan, method: str) -> Iterator[Check]:
    values = measured([scan.frame()], method)
    said = any("unreliable" in warning or "unseen" in warning for warning in values["warnings"])
    found = f"{'unreliable' if said else 'no warning'} (dip_deg {values['dip_deg']})"
    yield Check("dip", found, "unreliable", said and not values["dip_reliable"])


def plexiglas(method: str) -> Iterator[Check]:
    frame = bone_scan(np.arange(-20, 21) * 1e-3, kind="plexiglas", duration=48e-6, transducer_width=6e-3)
    values = measured([frame], method, speed=2667)
    yield near(values, "thickness_mm", 24.72, 0.005 * 24.72)
    yield equal(values, "fracture_x_mm", None)


def fillings(method: str) -> Iterator[Check]:
    frames = [Scan(dip=45, filling=speed).frame() for speed in (1500.0, 2000.0, 2500.0, 3000.0)]
    levels = measured(frames, method)["healing_curve"]["fracture_echo_db"]
    falling = len(levels) == 4 and all(later < earlier for earlier, later in pairwise(levels))
    yield Check("fracture_echo_db", ", ".join(map(str, levels)), "falling", falling)


def drawn(number: int) -> Scan:
    """Odd numbers descend towards +x and even ones towards -x."""
    low, high = (4.0, 1.5, 35.0, -1.0), (7.0, 3.0, 70.0, 1.0)
    size, depth, dip, x = np.random.default_rng([SEED, number]).uniform(low, high).round(2).tolist()
    return Scan(size, depth, dip * (-1) ** (number + 1), x, seed=number, duration=13)


def cases() -> dict[str, Case]:
    scans = {
        "intact": (intact, Scan()),
        "intact-noise": (intact, Scan(noise=1)),
        "intact-uneven": (intact, Scan(uneven=True)),
        "dip-45": (fractured, Scan(dip=45)),
        "dip-70": (fractured, Scan(dip=70)),
        "noise": (fractured, Scan(dip=45, noise=1)),
        "width-1": (fractured, Scan(dip=45, width=1)),
        "width-2": (fractured, Scan(dip=45, width=2)),
        "dip-80": (unreliable, Scan(dip=80)),
        "coarse-step": (unreliable, Scan(dip=70, every=2)),
        "short-scan": (unreliable, Scan(dip=70, reach=10)),
        "wide-transducer": (unreliable, Scan(dip=45, transducer=6)),
    }
    for number in range(1, 5):
        scan = drawn(number)
        scans[f"random-{number}"] = fractured, scan
        scans[f"random-intact-{number}"] = intact, replace(scan, dip=None, noise=number % 2)
    for number, width in ((5, 1), (6, 2)):
        scans[f"random-width-{width}"] = fractured, replace(drawn(number), width=width)
    scans["random-noise"] = fractured, replace(drawn(7), dip=45, noise=1)
    known: dict[str, Case] = {name: partial(check, scan) for name, (check, scan) in scans.items()}
    return known | {"plexiglas": plexiglas, "fillings": fillings}


def main() -> int:
    known = cases()
    parser = parser_for(__doc__, known)
    parser.add_argument("--method", choices=METHODS, help="only this one")
    arguments = parser.parse_args()
    return report(
        (
            (
                f"{name:<16} {method:<11} {check.what:<21} {check.found:<12} target {check.target:<15}",
                check.met,
            )
            for check in known[name](method)
        )
        for name in arguments.cases
        for method in ([arguments.method] if arguments.method else METHODS)
    )


if __name__ == "__main__":
    sys.exit(main())
