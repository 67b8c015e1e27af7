"""The command that runs the conformance kit: plugin check."""

import shutil
import textwrap
from collections import Counter
from typing import Annotated

import typer

from insonify.cli import flags

_VERDICTS = {True: "ok", False: "FAIL", None: "-"}


def _show_printed(text: str) -> None:
    print("\nThe plugin printed:", textwrap.indent(text.rstrip(), "  "), sep="\n", flush=True)


def check(
    target: Annotated[
        str, typer.Argument(metavar="TARGET", help="An installed name, a package folder or one .py file.")
    ],
    settings: flags.Set = None,
    timeout: Annotated[
        int,
        typer.Option("--timeout", min=1, max=86400, metavar="SECONDS", help="How long one check may take."),
    ] = 300,
) -> None:
    """Check a plugin's physics and its contract. The exit code is 1 if any check fails."""
    from insonify.conformance.isolation import check_apart

    options = flags.as_options(settings)
    width = max(shutil.get_terminal_size((120, 24)).columns, 80)
    counts: Counter[bool | None] = Counter()
    subject = case = None
    for row in check_apart(target, options, timeout, _show_printed):
        if row.subject != subject:
            print(row.subject if subject is None else f"\n{row.subject}")
            subject, case = row.subject, None
        if row.case != case:
            print(f"  {(case := row.case)}")
        start = f"    {_VERDICTS[row.passed]:<4}  {row.name:<24} "
        lines = textwrap.wrap(row.detail, width - 35, break_long_words=False, break_on_hyphens=False)
        print((start + f"\n{'':35}".join(lines)).rstrip(), flush=True)
        counts[row.passed] += 1
    print(f"\n{counts[True]} passed, {counts[False]} failed.")
    if counts[False] or not counts[True]:
        raise typer.Exit(1)
