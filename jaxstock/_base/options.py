"""The base of every group of settings, whether built in Python or read from a file."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self, get_args

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from jaxstock._base.text import readable, spans, suggestion
from jaxstock.errors import InputError, Key

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError("expected a number, not true or false.")
    return value


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise InputError("give the lower bound, then a higher upper bound.")
    return ends


_RANGE = re.compile(r"(\d{1,4})(?:\s*[-\u2013]\s*(\d{1,4}))?", re.ASCII)


def read_range(text: str) -> range:
    """``"3-8"`` is 3 to 8, both included, and ``"3"`` is 3 alone."""
    found = _RANGE.fullmatch(text.strip())
    if not found:
        raise InputError(f'{text!r:.60} is not a range. Write the first and last, as in "3-8".')
    first, last = int(found[1]), int(found[2] or found[1])
    if first > last:
        raise InputError(f'"{first}-{last}" runs backwards. Give the first, then the last.')
    return range(first, last + 1)


def _ends(given: Any) -> Any:
    given = read_range(given) if isinstance(given, str) else given
    if isinstance(given, range) and given and given.step == 1:
        return given[0], given[-1]
    return given


def _first_and_last(ends: tuple[int, int]) -> tuple[int, int]:
    if not 0 <= ends[0] <= ends[1] < 10_000:
        raise InputError("give the first, then the last.")
    return ends


def within(span: tuple[int, int], allowed: range, key: Key) -> range:
    """A `Span` as a range, which must lie in ``allowed``."""
    if span[0] not in allowed or span[1] not in allowed:
        raise InputError(f"{span[0]}-{span[1]} is not within {spans(allowed)}. Narrow it.", key)
    return range(span[0], span[1] + 1)


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Probability = Annotated[Number, Field(gt=0, lt=1)]
Bounds = Annotated[tuple[Positive, Positive], AfterValidator(_ascending)]
Count = Annotated[Whole, Field(ge=1)]
Span = Annotated[tuple[Whole, Whole], BeforeValidator(_ends), AfterValidator(_first_and_last)]
"""The first and last of some years or ages: ``[3, 8]`` or ``"3-8"``."""


class _PlainErrors(ModelMetaclass):
    def __call__(cls, *args: Any, **settings: Any) -> Any:
        try:
            return super().__call__(*args, **settings)
        except ValidationError as error:
            raise _explain(error) from None


class Options(BaseModel, metaclass=_PlainErrors):
    """Frozen, keyword-only settings. A bad one raises `InputError`."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, settings: Any) -> Any:
        if not isinstance(settings, Mapping):
            return settings
        for key in settings:
            if key not in cls.model_fields:
                raise InputError(f"unknown key. {suggestion(str(key), cls.model_fields)}", (key,))
        return {key: _plain(value) for key, value in settings.items()}

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed, checked as a new one would be."""
        return type(self)(**{key: getattr(self, key) for key in self.model_fields_set} | changes)

    @classmethod
    def keys_that_accept(cls, mark: object) -> set[str]:
        """The settings with this mark, which an assessment file gives by name."""

        def marked(annotation: Any) -> bool:
            return annotation is mark or any(map(marked, get_args(annotation)))

        return {
            key
            for key, field in cls.model_fields.items()
            if any(map(marked, [field.annotation, *field.metadata]))
        }


TABLE, COLUMN = object(), object()
"""Mark the annotation of a setting that accepts a table's file, or a column of one."""


def _plain(value: Any) -> Any:
    if type(value) is str:  # a name may come from a file's
        return readable(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _explain(error: ValidationError) -> InputError:
    """The first fault, in plain words."""
    fault = error.errors()[0]
    key: Key = tuple(part for part in fault["loc"] if part != "[key]")
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return InputError(cause.reason, (*key, *cause.key))
    if fault["type"] == "missing":
        return InputError("this setting is required. Add it.", key)
    if fault["type"] == "too_long":
        count, limit = len(fault["input"]), fault["ctx"]["max_length"]
        return InputError(f"has {count:,} entries, past the limit of {limit:,}. Give fewer.", key)
    expected = {
        "tuple_type": "should be a list in square brackets",
        "model_type": "should be a table of keys and values",
        "dict_type": "should be a table of keys and values",
        "too_short": "has too few entries",
    }.get(fault["type"]) or fault["msg"].removeprefix("Input ").split(", unable")[0]
    return InputError(f"{expected}, but is {fault['input']!r:.80}.", key)
