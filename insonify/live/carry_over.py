"""Carries a view's recipe over to a plugin's newly saved version."""

from collections.abc import Mapping

from insonify_reconstruct.methods.contract import Method
from insonify_reconstruct.methods.recipe import Choice, Recipe


def without_removed_options(
    recipe: Recipe, before: Mapping[str, Method], after: Mapping[str, Method]
) -> Recipe:
    """Drops the method's options that the save removed, since the page has no field left to clear them."""
    name = recipe.method.name
    if name is None or name not in before or name not in after:
        return recipe
    removed = before[name].options.model_fields.keys() - after[name].options.model_fields.keys()
    kept = {key: value for key, value in recipe.method.options.items() if key not in removed}
    return recipe.model_copy(update={"method": Choice(name=name, **kept)})
