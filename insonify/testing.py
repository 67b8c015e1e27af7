"""The checks of `insonify plugin check`, for a plugin's own tests."""

import os
from typing import Any

from insonify.conformance.results import Check
from insonify.conformance.suite import check_subject, require_known
from insonify.plugins.targets import Checkable, find_target

__all__ = ["Check", "assert_conforms", "check"]


def check(target: Checkable | str | os.PathLike[str], /, **options: Any) -> list[Check]:
    """Every row of the table, for a method, step, filter, reader or driver, or for a name, folder or file.

    The checks run in this process. `options` are those of the method, step or filter.
    """
    subjects = [target] if isinstance(target, Checkable) else find_target(os.fspath(target))
    require_known(subjects, options)
    return [row for subject in subjects for row in check_subject(subject, options, typed=False)]


def assert_conforms(target: Checkable | str | os.PathLike[str], /, **options: Any) -> None:
    """Raises `AssertionError`, listing the rows that failed, unless all of `check` passes."""
    __tracebackhide__ = True  # pytest then points at the caller
    rows = check(target, **options)
    if failed := [row for row in rows if row.passed is False]:
        lines = [f"{row.subject}, {row.case}: {row.name}: {row.detail}" for row in failed]
        raise AssertionError("\n".join([f"{len(failed)} of the checks failed:", *lines]))
    if not any(row.passed for row in rows):
        raise AssertionError(f"Nothing could be checked in {target}.")
