"""A newcomer's first filter, and first edits."""

import re
from pathlib import Path

import pytest

from insonify import sdk
from insonify.live.carry_over import without_removed_options
from insonify.plugins.registry import Registry
from insonify.plugins.sources import Named
from insonify.testing import assert_conforms
from insonify_reconstruct.methods.recipe import Choice, Recipe

GUIDE = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text(encoding="utf-8")
FILTER = re.search(r"## A filter in one file.*?```python\n(.*?)```", GUIDE, re.DOTALL)[1]


def test_the_guides_filter_conforms(tmp_path):
    (path := tmp_path / "contrast.py").write_text(FILTER)
    assert_conforms(path)


@pytest.mark.parametrize("guess", ["insonify_filters", "insonify_step"])
def test_a_guessed_hook_for_processing_is_pointed_to_the_right_one(tmp_path, guess):
    (path := tmp_path / f"{guess}_guess.py").write_text(FILTER.replace("insonify_processing", guess))
    (problem,) = Registry([Named(path)]).plugins[-1].problems
    assert "come from insonify_processing" in problem


def test_a_save_drops_only_the_options_that_it_removed():
    class After(sdk.Options):
        gain: float = 1.0

    class Before(After):
        reach: float = 1.0

    before, after = ({"mine": sdk.Method("mine", "Mine", print, options)} for options in (Before, After))
    recipe = Recipe(method=Choice(name="mine", gain=2, reach=3, mistyped=4))
    assert without_removed_options(recipe, before, after).method.options == {"gain": 2, "mistyped": 4}
    assert without_removed_options(recipe, before, before) == recipe
    assert without_removed_options(recipe, before, {}) == recipe
