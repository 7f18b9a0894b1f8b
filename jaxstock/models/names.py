"""The names of the parameters and quantities that a run reports."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxstock.models.problem import Problem


class Entry(NamedTuple):
    """One reported number."""

    name: str
    group: str
    label: object
    """Its year, age or series within the group. It is None for a scalar."""
    position: int
    """Its place when the groups are laid end to end."""


def vector_names(problem: Problem) -> list[str]:
    """Return the name of each element of a whole vector."""
    observations = problem.observations
    return [
        *(parameter.label for parameter in problem.parameters),
        *(f"log_q_{series.suffix}" for series in observations.series),
        *(f"log_{name}" for name in observations.errors.sd_names),
        *(f"latent_{i}" for i in range(problem.n_latent)),
        *(f"shock_{i}" for i in range(problem.shocks.size)),
    ]


def are_logarithms(problem: Problem) -> NDArray:
    """Return which elements of a whole vector are logarithms."""
    size = len(vector_names(problem))
    is_log = np.arange(size) < size - problem.n_latent - problem.shocks.size
    is_log[: len(problem.parameters)] = problem.parameters.positive
    return is_log


def natural(vector: Any, is_log: Any) -> Any:
    """Return a whole vector on the natural scale, given which of its elements `are_logarithms`."""
    xp = np if isinstance(vector, np.ndarray) else jnp
    return xp.where(is_log, xp.exp(is_log * vector), vector)


def parameter_positions(problem: Problem, *, natural_names: bool = False) -> dict[str, int]:
    """Return each estimated parameter's place in a whole vector, by name.

    Args:
        natural_names: If true, ``log_k`` is listed as ``k``.
    """
    names = vector_names(problem)
    is_log = are_logarithms(problem)
    first = len(problem.parameters)
    unused = first + np.flatnonzero(~problem.observations.has_analytic_q)
    return {
        name.removeprefix("log_") if natural_names and is_log[place] else name: place
        for place, name in enumerate(names[: len(names) - problem.n_latent - problem.shocks.size])
        if place not in unused
    }


def reported(state: Any) -> list[Any]:
    """Return everything that a run reports of a state: its figures, and then its arrays."""
    return [*state.figures().values(), *state.reported().values()]


def reported_entries(problem: Problem, state: Any) -> Iterator[Entry]:
    """Yield the elements of `reported`, less those that the model labels None."""
    yield from (Entry(name, "", None, i) for i, name in enumerate(state.figures()))
    position = len(state.figures())
    for group, values in state.reported().items():
        for offset, label in enumerate(
            problem.labels.get(group, problem.observations.years)[: len(values)]
        ):
            if label is not None:
                yield Entry(f"{group}_{label}", group, label, position + offset)
        position += len(values)


def reported_values(problem: Problem, state: Any) -> dict[str, float]:
    """Return every reported number of a state, by name."""
    flat = np.concatenate([np.ravel(values) for values in reported(state)])
    return {entry.name: float(flat[entry.position]) for entry in reported_entries(problem, state)}
