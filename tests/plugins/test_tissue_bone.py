"""validation/layers.py at a smaller size: the same layers and pulse, with the upper central target alone."""

import tissue_bone_checks as checks
from tissue_bone import MM, Case

SMALL = Case(((0, 22 * MM),), (-16, -8, 0, 8, 16), elements=80, depth=26 * MM, duration=38e-6, step=MM / 7)


def test_a_target_behind_simulated_bone_is_found_and_answers_to_wrong_models_as_the_paper_says():
    several, one = SMALL.frame(), SMALL.frame((0,))
    results = [
        *checks.targets(SMALL, several, checks.TABLE[9][1:2]),
        *checks.constant_speed(SMALL, several),
        *checks.mismatches(SMALL, one),
        *checks.focusing(SMALL, several, errors=[-20]),
    ]
    assert not (missed := [check for check in results if not check.met]), "\n".join(map(str, missed))
