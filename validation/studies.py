"""What the studies share: choosing their cases on the command line, and printing results beside targets."""

import argparse
from collections.abc import Collection, Iterable

Result = tuple[str, bool | None]
"""What was found, and whether it meets its target. None if it has no target."""


def parser_for(description: str | None, cases: Collection[str]) -> argparse.ArgumentParser:
    """A parser whose `cases` are those that the user names, or else all."""

    def case(name: str) -> str:
        if name not in cases:
            raise argparse.ArgumentTypeError(f"there is no case {name!r}. Use {', '.join(cases)}.")
        return name

    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "cases", nargs="*", type=case, default=list(cases), metavar="CASE", help=", ".join(cases)
    )
    return parser


def labelled(label: str, results: Iterable[Result]) -> Iterable[Result]:
    return ((f"{label:<11} {text}", met) for text, met in results)


def report(studies: Iterable[Iterable[Result]]) -> int:
    """Prints each result as it comes. Gives the exit code, which is 1 if a target is missed."""
    verdicts = []
    for results in studies:
        for text, met in results:
            print(text, "" if met is None else " met" if met else " MISSED", flush=True)
            verdicts += [] if met is None else [met]
    print(f"{sum(verdicts)} of {len(verdicts)} targets met, on simulated data.")
    return 0 if all(verdicts) else 1
