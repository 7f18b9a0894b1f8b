"""The compiled search that refits a chunk of replicates."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jaxstock._base.compiling import compiled, optimized
from jaxstock.inference.bootstrap.guide import Guide, predict
from jaxstock.inference.bootstrap.guided import guided_step
from jaxstock.inference.bootstrap.marquardt import marquardt_step
from jaxstock.inference.bootstrap.resampling import Resampler
from jaxstock.inference.bootstrap.search import Search
from jaxstock.models.problem import Problem


@partial(optimized, static="mesh")
def advance(shared: tuple[Any, ...], steps: Array, chunk: Search, mesh: Mesh) -> Search:
    """Take up to ``steps`` more steps. Each device has its own replicates, and waits for no other.

    Args:
        shared: The problem, the resampler, and a guide or None.
    """
    given: Any = (*shared, steps, chunk)
    if mesh.size == 1:
        return _advance(*given)
    whole, split = PartitionSpec(), PartitionSpec(*mesh.axis_names)
    specs = (*[whole] * (len(shared) + 1), split)
    return jax.shard_map(_advance, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)(
        *given
    )


advance_few = compiled(advance.__wrapped__, effort="some", static="mesh")
"""For too little work to repay compiling in full."""


def _advance(
    problem: Problem,
    resampler: Resampler,
    guide: Guide | None,
    steps: Array,
    chunk: Search,
) -> Search:
    begun = jnp.isfinite(chunk.objective).any()

    def run(search: Search) -> Search:
        own = resampler.problem_of(problem, search.replicate)
        step = partial(marquardt_step, own)
        if guide is not None:
            known = search.trial, search.normal
            trial, normal = lax.cond(
                begun, lambda: known, lambda: predict(guide, own.observations.values)
            )
            search = search._replace(trial=trial, normal=normal)
            step = partial(guided_step, guide, own)
        return lax.while_loop(
            lambda carry: (carry[0] < steps) & ~carry[1].finished,
            lambda carry: (carry[0] + 1, step(carry[1])),
            (0, search),
        )[1]

    return jax.vmap(run)(chunk)
