"""What GRBL says: status reports, errors and alarms."""

import re
from dataclasses import dataclass

from insonify_daq.errors import InstrumentError

_STATUS = re.compile(r"<([A-Za-z]+(?::\d)?)\|([MW])Pos:((?:-?\d+\.\d+,){2,}-?\d+\.\d+)(?:\|.*)?>")
_CAUSES = {
    "error:5": "homing is not enabled. Fit switches and set $22=1, or leave home out of the setup",
    "error:8": "it is not idle. Wait for it to stop",
    "error:9": "it is locked, as after a reset or an alarm. Home it",
    "ALARM:1": "a limit switch was hit, and the position is lost. Free the gantry, then home it",
    "ALARM:2": "it refused a target beyond its soft limits. Check the axis's limits and origin",
    "ALARM:3": "it was reset while moving, and the position is lost. Home it",
    "ALARM:6": "homing was ended by a reset. Home it again",
    "ALARM:7": "homing was ended by the door. Close it and home again",
    "ALARM:8": "a limit switch stayed closed after homing. Check it, and the pull-off in $27",
    "ALARM:9": "homing found no limit switch. Check the switches and their wiring",
}


@dataclass(frozen=True)
class Status:
    state: str
    position: tuple[float, ...]
    """In machine coordinates, and in mm or inches as $13 says."""


def parse_status(line: str) -> Status | None:
    if not (match := _STATUS.fullmatch(line)):
        return None
    if match[2] == "W":
        raise InstrumentError(
            "GRBL is set to report work positions, whose offset it gives only now and then. Send it $10=1 "
            "once, so that it reports machine positions."
        )
    return Status(match[1], tuple(map(float, match[3].split(","))))


def failure(line: str) -> InstrumentError:
    """The exception for an `error:` or `ALARM:` line."""
    return InstrumentError(f"GRBL reports {line}: {_CAUSES.get(line, 'look that code up in its manual')}.")
