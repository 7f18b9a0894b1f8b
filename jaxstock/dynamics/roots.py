"""Safeguarded root solves with implicit derivatives of every order."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

_MAX_STEPS = 100
# Newton's method doubles the correct digits, so a step this small leaves only rounding error.
_LAST_STEP = 1e-10


def solve_increasing(function: Callable[[Array], Array], upper: Array) -> Array:
    """Solve ``function(x) = 0`` on ``[0, upper]``, element by element.

    ``function`` must increase, with each output depending on the matching input alone. Where it
    has no root in the range, the result is the nearer end. Derivatives follow from the implicit
    function theorem, and are those of ``upper`` where the result is ``upper``.

    It may also be concave up to a peak, and then fall. The result is its first root, or ``upper``
    if it has none.
    """
    limit = lax.stop_gradient(upper)

    def solve(equation: Callable[[Array], Array], start: Array) -> Array:
        return _bracketed_newton(equation, start, limit)

    def divide(linearised: Callable[[Array], Array], value: Array) -> Array:
        # Only a function with no root can be level, and its derivatives must stay finite too.
        slope = linearised(jnp.ones_like(value))
        return value / jnp.where(slope > 1e-100, slope, 1.0)

    root = lax.custom_root(function, jnp.zeros_like(limit), solve, divide)
    return jnp.where(root < limit, root, upper)


def _bracketed_newton(function: Callable[[Array], Array], lower: Array, upper: Array) -> Array:
    """Take Newton steps from ``lower``, bisecting whenever one would leave the bracket."""

    def unfinished(search: tuple[Array, ...]) -> Array:
        *_, done, steps = search
        return ~jnp.all(done) & (steps < _MAX_STEPS)

    def step(search: tuple[Array, ...]) -> tuple[Array, ...]:
        x, low, high, done, steps = search
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        low = jnp.where(value <= 0, x, low)
        high = jnp.where(value < 0, high, x)
        newton = x - value / slope
        inside = (newton >= low) & (newton <= jnp.minimum(high, upper))
        # The top of the bracket is infinite until some value has been found above zero.
        moved = jnp.where(inside, newton, jnp.minimum((low + high) / 2, upper))
        arrived = jnp.abs(moved - x) <= jnp.where(inside, _LAST_STEP, 1e-15) * moved
        return jnp.where(done, x, moved), low, high, done | arrived, steps + 1

    start: tuple[Array, ...] = (
        lower,
        lower,
        jnp.full_like(upper, jnp.inf),
        jnp.zeros(lower.shape, bool),
        jnp.zeros((), int),
    )
    return lax.while_loop(unfinished, step, start)[0]
