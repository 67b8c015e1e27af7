"""A setup's `[beside]` table: a second method, shown next to the first on the page, the picture and the report."""

from insonify_daq.model import Run
from insonify_daq.options import parse_options
from insonify_daq.text import parse_toml
from insonify_reconstruct.methods.recipe import Choice, Recipe

_WHERE = "The recorded setup, [beside]"


def recipe_beside(run: Run, first: Recipe) -> Recipe | None:
    """`first` with the run's second method, if it has one and that is not the method of `first` already."""
    choice = parse_options(Choice, parse_toml(run.setup, _WHERE).get("beside", {}), _WHERE)
    return None if choice in (Choice(), first.method) else first.model_copy(update={"method": choice})
