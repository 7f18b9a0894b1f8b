"""The years that a mean is taken over."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import PlainSerializer, PlainValidator, TypeAdapter

from jaxstock._base.options import Count, Span, within
from jaxstock.errors import InputError, Key

_COUNT: TypeAdapter[int] = TypeAdapter(Count)
_SPAN: TypeAdapter[tuple[int, int]] = TypeAdapter(Span)


def _validate(value: Any) -> int | tuple[int, int] | str:
    if isinstance(value, str) and value.strip().lower() == "all":
        return "all"
    if isinstance(value, str) and not value.strip()[:1].isdigit():
        raise InputError(
            f'expected a number of last years, "all", or a span such as [1980, 1994], but found '
            f"{value!r:.60}."
        )
    if isinstance(value, list | tuple) or (isinstance(value, str) and not value.strip().isdigit()):
        return _SPAN.validate_python(value)
    return _COUNT.validate_python(value)


Period = Annotated[
    int | tuple[int, int] | Literal["all"], PlainValidator(_validate), PlainSerializer(lambda x: x)
]
"""A number of last years, the first and last year, or all."""


def years_of(
    period: Period, years: range, key: Key, usable: Sequence[int] | None = None
) -> list[int]:
    """Return the period's years among ``years``. It takes, and counts, only the ``usable`` ones."""
    kept = list(years if usable is None else usable)
    if isinstance(period, tuple):
        span = within(period, years, key)
        return [year for year in kept if year in span]
    return kept if period == "all" else kept[-period:]
