"""Estimates the speeds of simulated breasts by bent-ray tomography, and prints each result beside its target.

    python validation/ring_tomography.py          the demo's ring and the paper's
    python validation/ring_tomography.py demo

Rays resolve their first Fresnel zone, √(wavelength × diameter), so the truth is blurred by a
Gaussian of that width at half its height. Errors are taken over the whole inside of the ring.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

from studies import labelled, parser_for, report
from tomograms import errors, fresnel_zone

SIZES = ("demo", "paper")


def bent_ray(size: str) -> Iterator[tuple[str, bool | None]]:
    yield f"resolution {fresnel_zone(size) * 1e3:.1f} mm", None
    for label, snr_db in (("without noise", None), ("at 4 dB SNR", 4)):
        water, estimate = errors(size, snr_db)
        text = f"{label}: RMS error {estimate:.2f} m/s, {estimate / water:.2f} of water's {water:.2f} m/s"
        yield (f"{text} (at most 0.5)", estimate <= water / 2) if snr_db is None else (text, None)


def main() -> int:
    return report(labelled(size, bent_ray(size)) for size in parser_for(__doc__, SIZES).parse_args().cases)


if __name__ == "__main__":
    sys.exit(main())
