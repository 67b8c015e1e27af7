"""Runs the checks that suit whatever a plugin provides."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from insonify.conformance.methods import check_method
from insonify.conformance.results import Check
from insonify.conformance.trial import Rows, trial_options
from insonify.plugins.targets import Checkable
from insonify_daq.errors import InputError, suggest
from insonify_daq.formats.reader import Reader
from insonify_daq.instruments.roles import Driver
from insonify_reconstruct.methods.contract import Filter, Method, Step


def title(subject: Checkable) -> str:
    return f"{type(subject).__name__.lower()} {subject.name}"


def require_known(subjects: Sequence[Checkable], options: Mapping[str, Any]) -> None:
    """Each option must belong to at least one of the subjects."""
    known = {name for subject in subjects for name in _option_names(subject)}
    if unknown := sorted(options.keys() - known):
        raise InputError(
            f"Nothing that is checked has the option {unknown[0]!r}. {suggest(unknown[0], known)}"
        )


def check_subject(subject: Checkable, options: Mapping[str, Any], *, typed: bool) -> Iterator[Check]:
    """`typed` says that the options' values need their units."""
    return Rows(title(subject), "all").guarded(_checks(subject, options, typed))


def _option_names(subject: Checkable) -> set[str]:
    return set(subject.options.model_fields) if isinstance(subject, Method | Step | Filter) else set()


def _checks(subject: Checkable, given: Mapping[str, Any], typed: bool) -> Iterator[Check]:
    if isinstance(subject, Driver):
        from insonify.conformance.drivers import check_driver

        yield from check_driver(subject)
        return
    if isinstance(subject, Reader):
        from insonify.conformance.readers import check_reader

        yield from check_reader(subject)
        return
    own = {name: value for name, value in given.items() if name in _option_names(subject)}
    try:
        options = trial_options(subject.options, own, subject.name, typed=typed)
    except InputError as error:
        remedy = "Give options with --set OPTION=VALUE, or declare them with Field(examples=[...])"
        yield Rows(title(subject), "all").verdict("options", f"{error} {remedy}")
        return
    if isinstance(subject, Method):
        yield from check_method(subject, options)
        return
    from insonify.conformance.processing import check_filter, check_step

    yield from check_step(subject, options) if isinstance(subject, Step) else check_filter(subject, options)
