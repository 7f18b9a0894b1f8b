"""A setting that lists ages: ``[3, 4, 5]``, ``"3-5"`` or ``"1, 3-5"``."""

from typing import Annotated, Any

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from jaxstock._base.options import Whole, read_range
from jaxstock.errors import InputError


class _SpelledOut(tuple[int, ...]):
    """Ages that were given as text, in which "3, 8" cannot be mistaken for "3-8"."""


def looks_like_a_range(ages: tuple[int, ...]) -> bool:
    """Whether these were listed as ``[3, 8]``, which in a `Span` would mean 3 to 8."""
    return _two_apart(ages) and not isinstance(ages, _SpelledOut)


def _two_apart(ages: tuple[int, ...]) -> bool:
    return len(ages) == 2 and ages[1] - ages[0] > 1


def _read(given: Any, check: ValidatorFunctionWrapHandler) -> tuple[int, ...]:
    spelled_out = isinstance(given, str | range | _SpelledOut)
    parts = given.split(",") if isinstance(given, str) else given
    if isinstance(parts, list | tuple):
        parts = [age for x in parts for age in (read_range(x) if isinstance(x, str) else [x])]
    ages = sorted(check(parts))
    if len(set(ages)) < len(ages):
        raise InputError("an age appears twice. List each age once.")
    return _SpelledOut(ages) if spelled_out else tuple(ages)


def _written(ages: tuple[int, ...]) -> list[int] | str:
    if isinstance(ages, _SpelledOut) and _two_apart(ages):
        return f"{ages[0]}, {ages[1]}"
    return list(ages)


Ages = Annotated[
    tuple[Whole, ...], Field(min_length=1), WrapValidator(_read), PlainSerializer(_written)
]
_AGE, _AGES = TypeAdapter[int](Whole), TypeAdapter[tuple[int, ...]](Ages)


def _one_or_several(given: Any) -> int | tuple[int, ...]:
    if not isinstance(given, str | range | list | tuple):
        return _AGE.validate_python(given)
    ages = _AGES.validate_python(given)
    return ages if len(ages) > 1 else ages[0]


AgeOrAges = Annotated[
    int | tuple[int, ...],
    PlainValidator(_one_or_several),
    PlainSerializer(lambda ages: _written(ages) if isinstance(ages, tuple) else ages),
]
"""One age, or several as in `Ages`."""
