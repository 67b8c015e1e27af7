"""Processing of traces before migration, after Li (2011), chapter 4."""

from insonify import sdk
from insonify_plugins.steps import filtering, interpolation, levels


@sdk.hookimpl
def insonify_processing() -> list[sdk.Step | sdk.Filter]:
    return [*filtering.STEPS, *levels.STEPS, interpolation.STEP]
