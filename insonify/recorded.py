"""The tables of a recorded setup that are no part of its recipe: `[beside]` and `[measure]`."""

from insonify_daq.model import Run
from insonify_daq.options import parse_options
from insonify_daq.text import parse_toml
from insonify_reconstruct.methods.recipe import Choice, Recipe


def recorded_choice(setup: str, table: str) -> Choice:
    where = f"The recorded setup, [{table}]"
    return parse_options(Choice, parse_toml(setup, where).get(table, {}), where)


def recipe_beside(run: Run, first: Recipe) -> Recipe | None:
    """`first` with the run's second method, if it has one and that is not the method of `first` already."""
    choice = recorded_choice(run.setup, "beside")
    return None if choice in (Choice(), first.method) else first.model_copy(update={"method": choice})
