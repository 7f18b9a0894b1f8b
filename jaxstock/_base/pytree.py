"""Records that JAX can pass through ``jit``, ``vmap`` and ``grad``."""

from copy import copy
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeAlias, dataclass_transform

import jax
import numpy as np

from jaxstock._base.options import Options

if TYPE_CHECKING:
    AnyArray: TypeAlias = Any  # a checker cannot follow code that mixes the two
else:
    AnyArray = jax.Array | np.ndarray
"""NumPy's on the host, and JAX's inside compiled code."""

STATIC = {"static": True}
"""Marks a field of a registered dataclass whose every value is compiled separately."""

LABEL = {"label": True}
"""Marks a field of a `Pytree` that only names things. Compiled code never sees it."""


@dataclass_transform(kw_only_default=True, frozen_default=True, eq_default=False)
class Pytree:
    """A subclass is a frozen dataclass and a JAX pytree, with no decorator.

    Arrays and floats are data, so new values of the same shape compile nothing. Text, flags, whole
    numbers and settings are constants, which may be tested with ``if``.
    """

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, repr=False, kw_only=True)(cls)
        jax.tree_util.register_pytree_node(cls, _flatten, partial(_unflatten, cls))

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed."""
        if unknown := changes.keys() - vars(self).keys():
            raise TypeError(f"{type(self).__name__} has no field {unknown.pop()}")
        changed = copy(self)
        vars(changed).update(changes)
        return changed


def _is_constant(value: object) -> bool:
    if type(value) is tuple:
        return all(map(_is_constant, value))
    return isinstance(value, str | int | range | Options)


def _flatten(record: Any) -> tuple[list[Any], tuple[Any, ...]]:
    values = {x.name: getattr(record, x.name) for x in fields(record) if "label" not in x.metadata}
    constants = tuple((name, x) for name, x in values.items() if _is_constant(x))
    data = {name: x for name, x in values.items() if not _is_constant(x)}
    return list(data.values()), (tuple(data), constants)


def _unflatten(cls: Any, structure: tuple[Any, ...], data: Any) -> Any:
    record, (names, constants) = object.__new__(cls), structure
    vars(record).update(dict.fromkeys(x.name for x in fields(cls)))
    vars(record).update(constants, **dict(zip(names, data, strict=True)))
    return record
