"""A setting that lists ages: ``[3, 4, 5]``, ``"3-5"`` or ``"1, 3-5"``."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from jaxstock._base.options import Whole, read_range
from jaxstock.errors import InputError, Key


class _SpelledOut(tuple[int, ...]):
    """Ages that were given as text, in which "3, 8" cannot be mistaken for "3-8"."""


def written(ages: Sequence[int]) -> list[int] | str:
    """Return ages as a setting gives them: a list, or text for a pair that looks like a range."""
    return f"{ages[0]}, {ages[1]}" if _two_apart(ages) else list(ages)


def as_text(ages: Sequence[int]) -> str:
    """Return ages or years, which are in order, as text such as ``"1, 3-5"``."""
    runs = np.split(np.array(ages), 1 + np.flatnonzero(np.diff(ages) > 1))
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def unambiguous(ages: tuple[int, ...], key: Key = ()) -> tuple[int, ...]:
    """Refuse ages that were listed as ``[3, 8]``, which in a `Span` would mean 3 to 8."""
    if _two_apart(ages) and not isinstance(ages, _SpelledOut):
        first, last = ages
        raise InputError(
            f'[{first}, {last}] could be a range or just those two. For the range, write "{first}-'
            f'{last}"; for the two, write "{first}, {last}".',
            key,
        )
    return ages


def _two_apart(ages: Sequence[int]) -> bool:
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


Cohorts = Annotated[
    tuple[Whole, ...], Field(min_length=1), WrapValidator(_read), PlainSerializer(written)
]
"""Ages for which a model's other settings tell whether ``[3, 8]`` could be a range."""
Ages = Annotated[Cohorts, AfterValidator(unambiguous)]
_AGE, _AGES = TypeAdapter[int](Whole), TypeAdapter[tuple[int, ...]](Ages)


def _one_or_several(given: Any) -> int | tuple[int, ...]:
    if not isinstance(given, str | range | list | tuple):
        return _AGE.validate_python(given)
    ages = _AGES.validate_python(given)
    return ages if len(ages) > 1 else ages[0]


AgeOrAges = Annotated[
    int | tuple[int, ...],
    PlainValidator(_one_or_several),
    PlainSerializer(lambda ages: written(ages) if isinstance(ages, tuple) else ages),
]
"""One age, or several as in `Ages`."""
