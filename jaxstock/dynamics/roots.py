"""Safeguarded root solves with implicit derivatives of every order."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

_MAX_STEPS = 100
# Newton's method doubles the correct digits, so a step this small leaves only rounding error.
_LAST_STEP = 1e-10
_AS_GOOD_AS_ZERO = 1e-14
_SETTLED, _MAX_PASSES = 1e-12, 5000


def solve_increasing(
    function: Callable[[Array], Array], upper: Array, start: ArrayLike = 0.0
) -> Array:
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

    root = lax.custom_root(function, jnp.minimum(lax.stop_gradient(start), limit), solve, divide)
    return jnp.where(root < limit, root, upper)


def fixed_point(update: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """Iterate ``x = update(x)`` on a vector until it converges. Returns x and whether it did.

    Derivatives are implicit: they do not pass through the iterations.
    """

    def repeat(change: Callable[[Array], Array], first: Array) -> Array:
        def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            x, _, passes = carry
            move = change(x)
            return x + move, jnp.abs(move).max(), passes + 1

        begin: tuple[Array, ...] = (first, jnp.asarray(1.0), jnp.asarray(0))
        return lax.while_loop(lambda c: (c[1] > _SETTLED) & (c[2] < _MAX_PASSES), step, begin)[0]

    def solve_linear(linearised: Callable[[Array], Array], value: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(linearised)(jnp.zeros(value.shape)), value)

    x = lax.custom_root(lambda x: update(x) - x, start, repeat, solve_linear)
    return x, jnp.abs(update(x) - x).max() < 1e3 * _SETTLED


def _bracketed_newton(function: Callable[[Array], Array], first: Array, upper: Array) -> Array:
    """Take Newton steps from ``first``, bisecting whenever one would leave the bracket."""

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
        arrived |= high < _AS_GOOD_AS_ZERO
        return jnp.where(done, x, moved), low, high, done | arrived, steps + 1

    start: tuple[Array, ...] = (
        first,
        jnp.zeros_like(first),
        jnp.full_like(upper, jnp.inf),
        jnp.zeros(first.shape, bool),
        jnp.zeros((), int),
    )
    return lax.while_loop(unfinished, step, start)[0]
