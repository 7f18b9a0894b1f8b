"""Notice an edit to a model of the user's, or to anything that it calls.

JAX keeps compiled code by the identity of a function, and so misses a redefined helper or a changed
global variable. Tracing the model's equations again shows any such change, whatever its source, and
takes far less time than compiling them.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import count
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np

from jaxstock._base.programs import holds_users_code
from jaxstock.errors import InputError
from jaxstock.inference.fit import Fit, evaluate
from jaxstock.inference.objective import profile_of
from jaxstock.models.latent import LatentProblem
from jaxstock.models.names import reported
from jaxstock.models.problem import Problem
from jaxstock.models.solution import Solution

_tracing, _occasions = jax.make_user_context(), count()
"""JAX reuses no trace that was made under another value of this context."""


class _Signature(NamedTuple):
    """All that JAX knows of a problem when it looks for compiled code."""

    structure: Any
    shapes: tuple[jax.ShapeDtypeStruct, ...]


_last_of_its_class: dict[str, _Signature] = {}
_fitted_with: WeakKeyDictionary[Problem, str] = WeakKeyDictionary()


def follow_edits(problem: Problem) -> bool:
    """Drop JAX's compiled code if the model has been edited.

    Returns:
        Whether the equations have changed since this problem was first seen.
    """
    leaves, structure = jax.tree.flatten(problem)
    if not holds_users_code(structure):
        return False
    shapes = (jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)) for x in leaves)
    signature, name = _Signature(structure, tuple(shapes)), type(problem).__qualname__
    # Refits of other data may have the shapes of the last problem's, and so share their code.
    signatures = {signature, _last_of_its_class.get(name, signature)}
    with _tracing(next(_occasions)):
        as_written = {x: _digest(x) for x in signatures}
    if any(_as_compiled(x) != digest for x, digest in as_written.items()):
        jax.clear_caches()
        _as_compiled.cache_clear()
        _as_compiled(signature)
    _last_of_its_class[name] = signature
    return _fitted_with.setdefault(problem, as_written[signature]) != as_written[signature]


def require_unedited(fit: Solution) -> None:
    """Follow any edit, and refuse a fit whose estimates came from other equations.

    An edit that leaves the fit alone, as one to the future's noise does, needs no new fit.
    """
    if not follow_edits(fit.problem) or not isinstance(fit, Fit):
        return
    now = evaluate(fit.model, fit.data, fit.problem, fit.minima, vector=fit.vector)
    new, old = (
        np.concatenate([[x.objective], *map(np.ravel, reported(x.state))]) for x in (now, fit)
    )
    if new.shape != old.shape or not np.allclose(new, old, 1e-6, 1e-9, equal_nan=True):
        raise InputError(
            f"{type(fit.model).__name__}, or something that it calls, has been edited since this "
            "fit was made. Call js.fit again."
        )
    del _fitted_with[fit.problem]
    follow_edits(fit.problem)


def _digest(signature: _Signature) -> str:
    def results(*leaves: Any) -> list[Any]:
        found = []
        for equation in _equations(signature.structure.unflatten(leaves)):
            # A model need not have every equation, and its real use will report any fault.
            with suppress(Exception):
                found.append(jax.tree.map(jnp.asarray, equation()))
        return found

    lowered = jax.jit(results).lower(*signature.shapes)
    return hashlib.sha256(f"{lowered.out_tree} {lowered.as_text()}".encode()).hexdigest()


_as_compiled = lru_cache(256)(_digest)


def _equations(problem: Problem) -> Iterator[Callable[[], Any]]:
    """Yield a call of each part of the model that compiled code may use."""
    start, observations = jnp.asarray(problem.parameters.start), problem.observations
    p, _ = problem.split(problem.joined(problem.values(start)))
    some, state = jnp.sum(start), lru_cache(lambda: problem.state(p))
    cells, errors = (observations.values, observations.weight, p), observations.errors
    yield lambda: (state(), state().timeseries(), state().figures(), state().reported())
    yield lambda: problem.step(p, state().last, some, some)
    yield lambda: problem.f_from_catch(p, state().last, some, some, some)
    yield lambda: [x.sd for x in problem.inputs()]
    yield lambda: problem.with_inputs({x.name: some + x.sd for x in problem.inputs()})
    if isinstance(problem, LatentProblem):
        now, year = p.latent[0], some.astype(int)
        yield lambda: problem.log_transition(p, p.latent[: problem.order], now, year)
        yield lambda: (problem.log_initial(p, now), problem.initial_penalties(p, now))
        yield lambda: problem.log_observed(p, now, year, *(x[0] for x in cells[:2]))
    else:
        yield lambda: jax.jvp(lambda x: profile_of(problem, x), (start,), (start,))
        yield lambda: (errors.log_prob(*cells), errors.whiten(*cells), errors.sample(*cells))
        yield lambda: errors.unwhiten(*cells)
