"""What the kit finds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    """One row of the kit's table."""

    subject: str
    """What was checked, such as "method das"."""
    case: str
    """The data or the circumstances, such as "plane waves"."""
    name: str
    passed: bool | None
    """None if the row only informs, or if the check was skipped for the reason in `detail`."""
    detail: str = ""
