"""Shifts a simulated breast by 2 mm at random for each shot, corrects it, and prints each result beside its target.

python validation/ring_motion.py                                   the demo's ring and the paper's
python validation/ring_motion.py demo --method das --seed 7 --picture motion.png
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

import breasts
from insonify_reconstruct.motion.estimate import MotionOptions, estimate_motion
from motions import SHIFT, correlation, envelope, worst_error
from studies import labelled, parser_for, report

SIZES, METHODS = ("demo", "paper"), ("das", "rtm")
NOISE_LEVELS = (20, 12, 4)
Results = Iterator[tuple[str, bool | None]]


def shifts(size: str, seed: int) -> Results:
    for snr_db in (None, *NOISE_LEVELS):
        motion = estimate_motion(breasts.scan(size, snr_db, SHIFT, seed), MotionOptions())
        error = worst_error(motion, size, seed=seed)
        found = f"worst error {error * 1e3:.3f} mm, standard error {motion.errors.max() * 1e3:.3f} mm"
        text = f"no estimate: {motion.doubt}" if motion.doubt else found
        if snr_db is None:
            yield f"without noise: {text} (within 0.3 mm)", bool(error <= 0.3e-3)
        else:
            yield f"at {snr_db} dB SNR: {text}", None
    still = estimate_motion(breasts.scan(size), MotionOptions())
    text = f"still breast: largest shift {worst_error(still, size, 0.0) * 1e3:.3f} mm (found still)"
    yield text, not (still.moved or still.doubt)


def images(size: str, seed: int, method: str, picture: Path | None) -> Results:
    still, after = envelope(method, size, 0.0), envelope(method, size, seed=seed, corrected=True)
    score = correlation(size, still, after)
    yield (
        f"{method}, corrected: correlation {score:.3f} with the still image (at least 0.9)",
        bool(score >= 0.9),
    )
    before = envelope(method, size, seed=seed)
    yield f"{method}, uncorrected: correlation {correlation(size, still, before):.3f}", None
    if picture:
        draw({"moving": before, "corrected": after, "still": still}, f"{method}, simulated", picture)


def draw(envelopes: dict[str, NDArray[np.float32]], label: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure, peak = Figure(figsize=(9, 3.25), layout="constrained"), envelopes["still"].max()
    for axes, (name, values) in zip(figure.subplots(1, 3), envelopes.items(), strict=True):
        axes.imshow(20 * np.log10(values / peak + 1e-9), cmap="gray", vmin=-40, vmax=0)
        axes.set_title(f"{name} ({label}, 40 dB)", fontsize=10)
        axes.set_axis_off()
    figure.savefig(path, dpi=90)


def main() -> int:
    parser = parser_for(__doc__, SIZES)
    parser.add_argument("--method", choices=METHODS, help="image by this one only")
    parser.add_argument("--seed", type=int, default=0, help="chooses the shifts and the noise")
    parser.add_argument("--picture", type=Path, help="where to draw the last three images")
    arguments = parser.parse_args()
    seed, methods = arguments.seed, [arguments.method] if arguments.method else METHODS
    return report(
        labelled(size, study)
        for size in arguments.cases
        for study in (shifts(size, seed), *(images(size, seed, each, arguments.picture) for each in methods))
    )


if __name__ == "__main__":
    sys.exit(main())
