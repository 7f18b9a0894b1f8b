"""The structure of a JAX pytree as JSON, which unlike a pickle cannot hold code."""

import json
import sys
from dataclasses import fields, is_dataclass
from typing import Any

import jax
from jax.tree_util import PyTreeDef

_CONTAINERS = {kind.__name__: kind for kind in (tuple, list, dict, type(None))}


def dumps(structure: PyTreeDef) -> str:
    """Raises TypeError if it holds anything but plain values and jaxstock's own records."""
    return json.dumps(_node(structure))


def loads(text: str | bytes) -> PyTreeDef:
    return _structure(json.loads(text))


def _node(structure: PyTreeDef) -> Any:
    if (data := structure.node_data()) is None:
        return None
    return [_name(data[0]), _plain(data[1]), [_node(child) for child in structure.children()]]


def _structure(node: Any) -> PyTreeDef:
    if node is None:
        return jax.tree.structure(0)
    name, static, children = node
    return PyTreeDef.from_node_data_and_children(
        jax.tree_util.default_registry,
        (_class(name), _value(static)),
        [_structure(child) for child in children],
    )


def _plain(value: Any) -> Any:
    if value is None or type(value) in (bool, int, float, str):
        return value
    name = _name(type(value))
    if is_dataclass(value):
        return [name, [_plain(getattr(value, field.name)) for field in fields(value)]]
    if isinstance(value, tuple | list):
        return [name, [_plain(item) for item in value]]
    raise TypeError(f"a {name} cannot be written")


def _value(plain: Any) -> Any:
    if not isinstance(plain, list):
        return plain
    kind, items = _class(plain[0]), [_value(item) for item in plain[1]]
    return kind(items) if kind in (tuple, list) else kind(*items)


def _name(kind: type) -> str:
    name = kind.__name__ if kind in _CONTAINERS.values() else f"{kind.__module__}:{kind.__name__}"
    if _class(name) is not kind:
        raise TypeError(f"{name} cannot be found by its name")
    return name


def _class(name: str) -> Any:
    """A container, or a dataclass or named tuple of a jaxstock module that is imported already."""
    if name in _CONTAINERS:
        return _CONTAINERS[name]
    module, _, attribute = name.partition(":")
    kind = getattr(sys.modules.get(module), attribute, None)
    is_record = isinstance(kind, type) and (is_dataclass(kind) or issubclass(kind, tuple))
    if not (is_record and kind.__module__.startswith("jaxstock.")):
        raise TypeError(f"{name} is not one of jaxstock's records")
    return kind
