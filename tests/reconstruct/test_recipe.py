import pytest

from insonify_daq.options import parse_options
from insonify_reconstruct.methods.recipe import Recipe

BENT, FWI = {"estimate": {"name": "bent-ray"}}, {"estimate": {"name": "fwi"}}
WATER = {"speed": "1480 m/s"}


@pytest.mark.parametrize(
    ("recorded", "flags", "used"),
    [
        (WATER | BENT, {}, WATER | BENT),
        (WATER, BENT, WATER | BENT),
        ({"file": "map.h5"} | BENT, FWI, {"file": "map.h5"} | FWI),
        ({"file": "map.h5"} | BENT, WATER, WATER),
    ],
)
def test_an_estimate_starts_from_the_recorded_medium_and_a_stated_medium_replaces_both(recorded, flags, used):
    recorded, flags, used = (parse_options(Recipe, {"medium": each}, "") for each in (recorded, flags, used))
    assert recorded.changed_by(flags) == used
