"""Puts an instrument's name in the setup on every error that it causes."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from insonify_daq.errors import InsonifyError

Role = TypeVar("Role")


@dataclass(frozen=True)
class Named(Generic[Role]):
    """`with named as role:` starts the message of any error inside with the instrument's name."""

    name: str
    role: Role

    def __enter__(self) -> Role:
        return self.role

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, InsonifyError) and not error._instrument:
            error._instrument, error.args = self.name, (f"{self.name}: {error}",)
