"""The methods, steps and filters that the plugins provide, by name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from insonify_daq.errors import InputError, locate, suggest
from insonify_reconstruct.methods.contract import Filter, Method, Scene, Step


@dataclass(frozen=True)
class Catalogue:
    methods: Mapping[str, Method] = field(default_factory=dict)
    processing: Mapping[str, Step | Filter] = field(default_factory=dict)

    def method(self, name: str) -> Method:
        """The method with this name or alias."""
        known = {alias: method for method in self.methods.values() for alias in method.aliases}
        known |= self.methods
        if name not in known:
            raise InputError(f"There is no method {name!r}. {suggest(name, known)}")
        return known[name]

    def step(self, name: str) -> Step | Filter:
        if name not in self.processing:
            raise InputError(f"There is no processing step {name!r}. {suggest(name, self.processing)}")
        return self.processing[name]

    def ranked(self, scene: Scene) -> list[Method]:
        """The most preferred first."""
        return sorted(self.methods.values(), key=lambda method: (-_preference(method, scene), method.name))

    def suitable(self, name: str | None, scene: Scene) -> Method:
        """The named method, or else the most preferred one, provided that it suits the scene."""
        ranked, refusals = self.ranked(scene), []
        for method in ranked if name is None else [self.method(name)]:
            if (reason := objection(method, scene)) is None:
                return method
            refusals.append(f"{method.name} does not suit this data: {reason}.")
        others = [method.name for method in ranked if objection(method, scene) is None]
        refusals.append(f"Use {' or '.join(others)}." if others else "No installed method suits it.")
        raise InputError(" ".join(refusals))


def objection(method: Method, scene: Scene) -> str | None:
    """Why a method does not suit a scene. One that is broken must not keep the others from running."""
    try:
        reason = method.objection(scene)
    except Exception as error:
        return f"it failed in {locate(error)}"
    return None if reason is None else str(reason)


def _preference(method: Method, scene: Scene) -> float:
    try:
        return float(method.preference(scene) if callable(method.preference) else method.preference)
    except Exception:  # it can still be chosen by name
        return -math.inf
