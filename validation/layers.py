"""Images simulated plane waves through tissue, bone and tissue, and prints each result beside its target.

    python validation/layers.py
    python validation/layers.py --picture docs/images/layers.png

The scene is that of Albulayli (2018), chapter 6, at full size. Each angle is a wave simulation, and is cached.
"""

import argparse
import sys
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

import tissue_bone_checks as checks
from insonify import Frame
from studies import report
from tissue_bone import MM, TISSUE, Case, layers

BEHIND_BONE = 17 * MM


def draw(case: Case, frame: Frame, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4.4), layout="constrained")
    media = {"1540 m/s throughout": TISSUE[0], "Through the layers": layers()}
    images = {title: checks.image_of(case, frame, medium) for title, medium in media.items()}
    white = max(image.envelope[image.z > BEHIND_BONE].max() for image in images.values())
    for axes, (title, image) in zip(figure.subplots(1, 2, sharey=True), images.items(), strict=True):
        levels = 20 * np.log10(np.maximum(image.envelope / white, 1e-9))
        extent = image.x[0] / MM, image.x[-1] / MM, image.z[-1] / MM, image.z[0] / MM
        axes.imshow(levels, cmap="gray", vmin=-30, vmax=0, extent=extent)
        for x, z in case.targets:
            axes.plot(
                x / MM, z / MM, "o", color="orange", fillstyle="none", markersize=13, markeredgewidth=0.6
            )
        axes.set(title=title, xlabel="x, mm")
    figure.axes[0].set_ylabel("z, mm")
    figure.savefig(path, dpi=90)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--picture", type=Path, help="also draw the image beside that of a constant speed")
    arguments, case = parser.parse_args(), Case()
    nine, one = case.frame(), case.frame((0,))
    if arguments.picture:
        draw(case, nine, arguments.picture)
    found = chain(
        checks.targets(case, nine, checks.TABLE[9]),
        checks.targets(case, one, checks.TABLE[1]),
        checks.targets(case, nine, checks.TABLE[9], "split-step", replace(case, targets=()).medium()),
        checks.constant_speed(case, nine),
        checks.mismatches(case, one),
        checks.focusing(case, nine),
        checks.focusing(case, nine, top=BEHIND_BONE),
    )
    columns = "{0.case:<22} {0.what:<28} {0.found:<15} target {0.target:<14}"
    return report([((columns.format(check), check.met) for check in found)])


if __name__ == "__main__":
    sys.exit(main())
