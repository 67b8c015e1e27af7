"""Workspaces saved from a Verasonics Vantage system, as .mat 7 or 7.3.

What the fields mean is taken from other people's importers and scripts, not from the maker's manual. Where they
disagree or are silent there is an option, and the recording's notes say what was assumed.
"""

from insonify_daq.formats.reader import Reader
from insonify_daq.formats.verasonics.opening import open_workspace, recognises
from insonify_daq.formats.verasonics.options import VerasonicsOptions

READER = Reader(
    "verasonics",
    "Verasonics Vantage workspace (.mat 7 and 7.3, RF or baseband)",
    recognises,
    open_workspace,
    VerasonicsOptions,
)

__all__ = ["READER"]
