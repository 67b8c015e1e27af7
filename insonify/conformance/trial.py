"""What all the checks share: turning a plugin's exception into a row, and watching its input."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from insonify.conformance.cases import cases
from insonify.conformance.results import Check
from insonify_daq.errors import InputError, locate
from insonify_daq.model import Frame
from insonify_daq.options import Options, parse_options

T = TypeVar("T")

UNMODIFIED = "input is not modified"
MOST_SCALE_ERROR = 0.02
_SAME = 1e-4  # threads may add in another order


class BreachError(Exception):
    """The plugin broke its contract in a way that ends this case."""

    def __init__(self, name: str, detail: str) -> None:
        super().__init__(detail)
        self.name = name


@dataclass(frozen=True)
class Rows:
    """Makes the rows of one subject and case."""

    subject: str
    case: str

    def verdict(self, name: str, fault: str | None, detail: str = "") -> Check:
        return Check(self.subject, self.case, name, fault is None, fault or detail)

    def note(self, name: str, detail: str) -> Check:
        return Check(self.subject, self.case, name, None, detail)

    def guarded(self, checks: Iterator[Check]) -> Iterator[Check]:
        """The checks, up to one that raises, which becomes a failed row."""
        try:
            yield from checks
        except BreachError as breach:
            yield self.verdict(breach.name, str(breach))
        except (Exception, SystemExit) as error:
            if "read-only" in str(error) or ("readonly array" in str(error) and "setitem" in str(error)):
                yield self.verdict(UNMODIFIED, f"it writes to its input, so work on a copy. {locate(error)}")
            else:
                yield self.verdict("runs", locate(error))


def arrays_of(frame: Frame) -> dict[str, NDArray[Any]]:
    geometry = frame.geometry
    return {
        "the samples": frame.samples,
        "the elements' positions": geometry.elements.position,
        "the firing delays": geometry.transmits[0].delays,
    }


def watched(arrays: Mapping[str, NDArray[Any]], work: Callable[[], T]) -> T:
    """The result of `work`, which must leave the arrays as they are."""
    before = {name: array.copy() for name, array in arrays.items()}
    result = work()
    for name, array in arrays.items():
        if not np.array_equal(array, before[name]):
            cases.cache_clear()  # they may be spoilt for the next plugin
            raise BreachError(UNMODIFIED, f"it changed {name}, which others use after it: work on a copy")
    return result


def require_finite(values: NDArray[Any], given: str) -> None:
    if not (finite := np.isfinite(values)).all():
        raise BreachError(
            "finite",
            f"{given} gives {finite.size - finite.sum()} values that are NaN or infinite: look for a division "
            "by zero, or the root or logarithm of a value that is not positive",
        )


def unrepeatable(overwritten: bool, change: float) -> str | None:
    """The fault, if a later call `overwritten` an earlier result, or the same input gave a `change`."""
    if overwritten:
        return "a later call overwrote an earlier result: return a new array each time"
    if change > _SAME:
        return (
            f"the same input gave a result {change:.2%} different: look for a buffer that is not cleared, "
            "or random numbers without a seed"
        )
    return None


def trial_options(model: type[Options], given: Mapping[str, Any], name: str, *, typed: bool) -> Options:
    """The options given. If they are not enough, the first of each field's `examples` fills in."""
    try:
        return parse_options(model, given, name, typed=typed)
    except InputError:
        examples = {key: field.examples[0] for key, field in model.model_fields.items() if field.examples}
        return parse_options(model, {**examples, **given}, name, typed=typed)
