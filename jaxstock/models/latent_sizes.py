"""How much memory the search for a model's latent states takes. It imports no JAX."""

from jaxstock._base.memory import require_memory

_COPIES = 17  # of the Hessian's blocks, by XLA's analysis of the compiled search


def bytes_per_search(n_years: int, window: int) -> int:
    """``window`` counts a year's states and the earlier ones that they depend on."""
    return 8 * _COPIES * n_years * window**2


def require_memory_for_states(n_years: int, n_states: int, reach: int, remedy: str) -> None:
    """Raise `InputError` if a single search cannot fit in memory."""
    job = f"a state-space model with {n_states:,} states in each of {n_years:,} years"
    require_memory(bytes_per_search(n_years, n_states + reach), job, remedy)
