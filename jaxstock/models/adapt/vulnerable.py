"""The abundance that each index over a range of ages sees."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float

from jaxstock import dynamics
from jaxstock._base.pytree import AnyArray
from jaxstock.dynamics.elementwise import elementwise
from jaxstock.models.adapt.corners import rounded_peak
from jaxstock.models.adapt.pooled import Pooled


def vulnerable_abundance(
    pooled: Pooled,
    numbers: Float[AnyArray, "year age"],
    f: Float[AnyArray, "year age"],
    m: Float[AnyArray, "year age"],
    season: dynamics.Season,
) -> Float[Array, "year index"]:
    mortality = f[:, None], m[:, None], season
    alive = [jnp.exp(-dynamics.mortality_until(pooled.instants[:, None], *mortality))]
    alive += [] if pooled.with_mean is None else [_mean_survival(*mortality)]
    if (shares := pooled.before_spawning) is not None:
        alive.append(jnp.exp(-shares[:, 0] * f - shares[:, 1] * m)[:, None])
    fish = numbers[:, None] * jnp.concatenate(alive, axis=1)
    selectivity = jnp.ones(pooled.factor.shape[1:])
    if pooled.summed_share is not None:
        selectivity = _peaking_at_one(jnp.einsum("yia,ya->ia", pooled.summed_share, f))
    if pooled.yearly_share is not None:
        selectivity *= _peaking_at_one(pooled.yearly_share * f[:, None], rounded=True)
        return jnp.sum(pooled.factor * selectivity * fish[:, pooled.view], axis=-1)
    view = jax.nn.one_hot(pooled.view, fish.shape[1])
    return _total(pooled.factor[:, :, None] * view[:, :, None], fish, selectivity)


@jax.custom_jvp
def _total(
    factor: Float[AnyArray, "year index view age"],
    fish: Float[AnyArray, "year view age"],
    selectivity: Float[AnyArray, "index age"],
) -> Float[Array, "year index"]:
    return jnp.einsum("yiva,yva->yi", factor * selectivity[:, None], fish)


@partial(_total.defjvp, symbolic_zeros=True)
def _total_jvp(given: tuple[Array, ...], changes: tuple[Any, ...]) -> tuple[Array, Array]:
    """Each change enters last, so that no derivative is held by year, index and age at once."""
    factor, fish, selectivity = given
    terms = (
        lambda change: jnp.einsum("yiva,yva,ia->yi", change, fish, selectivity),
        lambda change: jnp.einsum("yiva,yva->yi", factor * selectivity[:, None], change),
        lambda change: jnp.einsum("yia,ia->yi", (factor * fish[:, None]).sum(axis=2), change),
    )
    parts = [t(x) for t, x in zip(terms, changes, strict=True) if not isinstance(x, SymbolicZero)]
    return _total(*given), sum(parts[1:], parts[0])


_mean_survival = elementwise(dynamics.mean_survival)


def _peaking_at_one(partial_f: Array, *, rounded: bool = False) -> Array:
    """Over the last axis; 1 where there is no F, as for an index with a given selectivity."""
    peak = rounded_peak(partial_f) if rounded else partial_f.max(axis=-1, keepdims=True)
    return jnp.where(peak > 0, partial_f / jnp.where(peak > 0, peak, 1.0), 1.0)
