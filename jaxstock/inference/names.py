"""The names of the parameters and quantities that a run reports."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxstock.models.protocol import Setup


class Entry(NamedTuple):
    """One reported number."""

    name: str
    group: str
    label: object
    """Its year, age or series within the group; None for a scalar."""
    position: int
    """In the groups laid end to end."""


def parameter_positions(setup: Setup) -> dict[str, int]:
    """Each estimated parameter's place in the parameter vector."""
    names = {f"log_{parameter.name}": i for i, parameter in enumerate(setup.parameters)}
    for i in np.flatnonzero(setup.problem.scaled).tolist():
        names[f"log_q_{setup.series[i].suffix}"] = len(setup.parameters) + i
    first = len(setup.parameters) + len(setup.series)
    return names | {f"log_{name}": first + i for i, name in enumerate(setup.variances)}


def reported(state: Any) -> list[Any]:
    """Everything that a run reports of a state: its figures, then its arrays."""
    return [*state.figures().values(), *state.reported().values()]


def reported_entries(setup: Setup, state: Any) -> Iterator[Entry]:
    """The elements of `reported`, less those that the model labels None."""
    yield from (Entry(name, "", None, i) for i, name in enumerate(state.figures()))
    position = len(state.figures())
    for group, values in state.reported().items():
        for offset, label in enumerate(setup.labels.get(group, setup.years)[: len(values)]):
            if label is not None:
                yield Entry(f"{group}_{label}", group, label, position + offset)
        position += len(values)


def reported_values(setup: Setup, state: Any) -> dict[str, float]:
    flat = np.concatenate([np.ravel(values) for values in reported(state)])
    return {entry.name: float(flat[entry.position]) for entry in reported_entries(setup, state)}
