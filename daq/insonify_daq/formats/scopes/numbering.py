"""The order of a scan's files, from the numbers in their names. Whatever could misplace a trace is refused."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Literal

from insonify_daq.errors import FileError

Gaps = Literal["refuse", "keep", "close"]
CHOOSE = (
    "Move out what is not of this scan, or choose files with a pattern, such as --read 'files=scan*.csv'."
)
_NUMBER = re.compile(r"([0-9]+(?:[.,p][0-9]+)?)")
# LeCroy puts a counter of five digits straight after the channel when a trace has no title.
_CHANNEL = re.compile(r"(?<![a-z])c(?:h|han|hannel)?[ _-]?([1-8])(?=[0-9]{5}|[^0-9]|$)")
_MINUS = re.compile(r"(^|[_= (])-$")


@dataclass(frozen=True)
class Order:
    files: tuple[Path, ...]
    places: tuple[int, ...]
    """For each file, how many steps it is from the first."""
    rise: float | None = None
    """What a step adds to the number in the names."""
    in_millimetres: bool = False
    """Whether mm follows that number."""


def _stem(file: Path) -> str:
    name = file.name if re.match(r"\.[0-9]", file.suffix) else file.stem
    return name.casefold().replace("\u2212", "-")


def is_numbered(file: Path) -> bool:
    return bool(_NUMBER.search(_stem(file)))


def wording(file: Path) -> str:
    """A name without its numbers and their signs, which the files of one scan share."""
    return re.sub(r"[-+]", "", _NUMBER.sub("#", _stem(file)))


def channel_in_name(file: Path) -> str | None:
    """The 2 of C2Trace00007 or tek0007CH2. A name's only number is never its channel."""
    stem = _stem(file)
    found = _CHANNEL.search(stem)
    return found[1] if found and _NUMBER.search(stem[: found.start()] + stem[found.end() :]) else None


def in_order(files: Sequence[Path], gaps: Gaps) -> Order:
    """The files by rising number. Where several numbers change, the first that never repeats counts."""
    pieces = [_NUMBER.split(_stem(file)) for file in files]
    for file in files:
        if wording(file) != wording(files[0]):
            raise FileError(
                f"In {file.parent}, {files[0].name} and {file.name} differ in more than their numbers, "
                f"so their order is unknown. {CHOOSE}"
            )
    slots = range(1, len(pieces[0]), 2)
    columns = [
        _values([each[slot - 1] for each in pieces], [each[slot] for each in pieces]) for slot in slots
    ]
    counters = [index for index, column in enumerate(columns) if len(set(column)) == len(files)]
    keys = [row[counters[0] :] if counters else row for row in zip(*columns, strict=True)]
    ranked = sorted(zip(keys, files, strict=True))
    ordered = tuple(file for _, file in ranked)
    for (key, file), (next_key, next_file) in pairwise(ranked):
        if key == next_key:
            raise FileError(f"In {file.parent}, {file.name} and {next_file.name} have one number. {CHOOSE}")
    if gaps == "close":
        return Order(ordered, tuple(range(len(files))))
    if not counters:
        raise FileError(
            f"In {files[0].parent}, no one number counts the files from {ordered[0].name} to "
            f"{ordered[-1].name}, as with several lines or channels. {CHOOSE} If they are one line in "
            "that order, give --read gaps=close."
        )
    slot = slots[counters[0]]
    decimals = max(len(re.sub(r"^[0-9]+.?", "", each[slot])) for each in pieces)
    numbers = [key[0] for key, _ in ranked]
    places = _places(ordered, numbers, Fraction(1, 10**decimals), gaps)
    rise = float((numbers[-1] - numbers[0]) / places[-1])
    return Order(ordered, places, rise, bool(re.match(r"[ _]?mm(?![a-z])", pieces[0][slot + 1])))


def _values(before: list[str], numbers: list[str]) -> list[Fraction]:
    """A hyphen that all names have, as in scan-1, only separates. In x-1 beside x0, or in x_-1, it is a minus."""
    shortest = min(before, key=len)
    # Beside scan--1, the one hyphen of scan-1 is no sign.
    separator = shortest if any(len(text) > len(shortest) for text in before) else None
    signed = len(set(before)) > 1 or _MINUS.search(shortest)
    return [
        Fraction(re.sub("[,p]", ".", number))
        * (-1 if signed and text != separator and text.endswith("-") else 1)
        for text, number in zip(before, numbers, strict=True)
    ]


def _places(files: Sequence[Path], numbers: list[Fraction], digit: Fraction, gaps: Gaps) -> tuple[int, ...]:
    rises = [later - earlier for earlier, later in pairwise(numbers)]
    least, most = min(rises), max(rises)
    # Thirds written as 0.33, 0.67 and 1.00 rise unevenly by their last digit.
    if most == least or (most - least <= digit and least >= 10 * digit):
        return tuple(range(len(files)))
    whole = all(rise % least == 0 for rise in rises)
    if gaps == "keep" and whole:
        return tuple(int((number - numbers[0]) / least) for number in numbers)
    at = rises.index(most)
    keep = "give --read gaps=keep to leave its place empty" if whole else "number the files evenly"
    raise FileError(
        f"In {files[0].parent}, the numbering jumps from {files[at].name} to {files[at + 1].name}. If a "
        f"position is missing, add its file or {keep}. If none is, give --read gaps=close."
    )
