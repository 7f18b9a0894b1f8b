"""Stock-recruit curves with autocorrelated lognormal deviations."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxstock._base.pytree import AnyArray
from jaxstock.dynamics.roots import solve_increasing

_LARGEST_BETA = 1000.0  # times the mean SSB; the curve is then a straight line


class StockRecruit(NamedTuple):
    """Recruits from spawning biomass B: ``R = alpha B / (beta + B) min(1, B / critical)``.

    With ``critical`` zero it is the curve of Beverton and Holt (1957). With ``beta`` zero it is the
    two-line, or hockey-stick, curve (Punt and Butterworth 2003). With both zero it is a constant.
    """

    alpha: Float[AnyArray, ""]
    """The highest recruitment, in the unit of numbers."""
    beta: Float[AnyArray, ""] = 0.0
    """The SSB that gives half of ``alpha``."""
    critical: Float[AnyArray, ""] = 0.0
    """The SSB below which recruitment falls in proportion."""

    def recruits(self, ssb: ArrayLike) -> Array:
        """The median recruitment from this SSB."""
        ssb = jnp.maximum(ssb, 1e-100)
        return self.alpha * ssb / (self.beta + ssb) * ssb / jnp.maximum(self.critical, ssb)

    def equilibrium(self, spawners_per_recruit: ArrayLike) -> Array:
        """Equilibrium recruitment, ``alpha - beta / spawners_per_recruit``.

        The stock collapses instead if this is negative, or its SSB is below ``critical``.
        """
        return self.alpha - jnp.divide(self.beta, spawners_per_recruit)


class Ricker(NamedTuple):
    """Recruits from spawning biomass B: ``R = alpha B exp(-beta B)`` (Ricker 1954)."""

    alpha: Float[AnyArray, ""]
    """Recruits for each unit of SSB, in a small stock."""
    beta: Float[AnyArray, ""]
    """One over the SSB that gives the most recruits."""

    @property
    def critical(self) -> float:
        return 0.0

    def recruits(self, ssb: ArrayLike) -> Array:
        """The median recruitment from this SSB."""
        ssb = jnp.maximum(ssb, 1e-100)
        return self.alpha * ssb * jnp.exp(-self.beta * ssb)

    def equilibrium(self, spawners_per_recruit: ArrayLike) -> Array:
        """``ln(alpha s) / (beta s)``, at s spawners per recruit. If negative, none is left."""
        return jnp.log(self.alpha * spawners_per_recruit) / (self.beta * spawners_per_recruit)


def innovations(
    deviations: Float[Array, " year"], used: Float[Array, " year"], autocorrelation: ArrayLike
) -> Float[Array, " year"]:
    """The independent parts of log deviations d that follow a first-order autoregression.

    They are ``(d[y] - rho d[y-1]) / sqrt(1 - rho**2)``, which has the deviations' own variance.
    A year whose predecessor is not ``used`` keeps its deviation, and an unused one gives zero.
    """
    rho = autocorrelation * jnp.append(0.0, used[:-1])
    return used * (deviations - rho * jnp.roll(deviations, 1)) / jnp.sqrt(1 - rho**2)


def fit_stock_recruit(
    recruits: Float[Array, " year"],
    ssb: Float[Array, " year"],
    whiten: Callable[[Array], Array],
    *,
    beverton_holt: bool,
    critical: ArrayLike = 0.0,
    max_alpha: ArrayLike = jnp.inf,
    typical_ssb: ArrayLike | None = None,
) -> StockRecruit:
    """The curve that minimises ``sum(whiten(log(recruits / curve(ssb)))**2)``.

    Args:
        ssb: That which spawned each year's recruits.
        whiten: A linear function that makes the deviations independent, such as `innovations`.
        beverton_holt: Estimate ``beta``. Otherwise it is zero.
        critical: The break of a two-line curve, which is not estimated.
        max_alpha: An upper bound on ``alpha``.
        typical_ssb: ``beta`` may be up to 1000 times this. The default is the mean of ``ssb``.
    """
    level, scale = whiten(jnp.ones_like(ssb)), jnp.mean(ssb) if typical_ssb is None else typical_ssb

    def at(share: Array) -> tuple[Array, StockRecruit]:
        shape = StockRecruit(1.0, scale * share / (1 - share), critical)
        gaps = whiten(jnp.log(recruits / shape.recruits(ssb)))
        alpha = jnp.minimum(jnp.exp(gaps @ level / (level @ level)), max_alpha)
        return jnp.sum((gaps - jnp.log(alpha) * level) ** 2), shape._replace(alpha=alpha)

    if not beverton_holt:
        return at(jnp.zeros(()))[1]
    top = _LARGEST_BETA / (1 + _LARGEST_BETA)
    grid = jnp.linspace(0.0, top, 17)
    start = grid[jnp.argmin(jax.vmap(lambda share: at(share)[0])(grid))]

    def slope(share: Array) -> Array:
        return jax.jvp(lambda x: at(x)[0], (share,), (jnp.ones(()),))[1]

    share = solve_increasing(slope, jnp.asarray(top), start)
    return at(jnp.where(share > 1e-12, share, 0.0))[1]


def fit_ricker(
    recruits: Float[Array, " year"], ssb: Float[Array, " year"], whiten: Callable[[Array], Array]
) -> Ricker:
    """The regression of ``log(recruits / ssb)`` on ``ssb``, with arguments as `fit_stock_recruit`.

    A slope that is not downward gives way to one so slight that the curve is a straight line.
    """
    ssb = jnp.maximum(ssb, 1e-100)
    level, x, y = whiten(jnp.ones_like(ssb)), whiten(ssb), whiten(jnp.log(recruits / ssb))
    mean_ssb = x @ level / (level @ level)
    centred = x - mean_ssb * level
    beta = jnp.maximum(-(centred @ y) / (centred @ centred), 1 / (_LARGEST_BETA * mean_ssb))
    return Ricker(jnp.exp(y @ level / (level @ level) + beta * mean_ssb), beta)
