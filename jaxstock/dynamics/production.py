"""Surplus production: a year of ``dB/dt = P(B) - F B`` at constant F, forwards or backwards.

Rates are per year. Biomass, K, MSY and catch share one unit. Arguments are scalars; use ``vmap``
for more.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxstock.dynamics.catch import exprel
from jaxstock.dynamics.roots import solve_increasing

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_INVERSE_STEPS = 4


class Curve(NamedTuple):
    """The production curve of Pella and Tomlinson (1969).

    ``P = n Fmsy B (1 - (B/K)**(n-1)) / (n-1)``. The exponent n is 2 for the curve of Schaefer
    (1954), and 1 for that of Fox (1970).
    """

    msy: ArrayLike
    """Maximum sustainable yield, in biomass per year."""
    k: ArrayLike
    """The carrying capacity."""
    exponent: ArrayLike = 2.0

    @property
    def bmsy(self) -> Array:
        """``K n**(1 / (1 - n))``, the biomass at which production is highest."""
        return bmsy_over_k(self.exponent) * self.k

    @property
    def fmsy(self) -> Array:
        """``MSY / Bmsy``, per year."""
        return jnp.divide(self.msy, self.bmsy)


class Year(NamedTuple):
    biomass: Array
    """The biomass at the end of the year, or at its start if the year is run backwards."""
    mean_biomass: Array
    """The mean biomass over the year. The catch is F times this."""


Step = Callable[[Array, Array], Year]
"""A function that takes a biomass through one year at a given F."""


def bmsy_over_k(exponent: ArrayLike) -> Array:
    """``Bmsy / K = n**(1 / (1 - n))``, which is ``1 / e`` at n = 1."""
    return jnp.exp(-_logrel(jnp.subtract(exponent, 1.0)))


def surplus_production(biomass: ArrayLike, curve: Curve) -> Array:
    """``P(B)`` of the `Curve`, per year, which is also the equilibrium yield at that biomass."""
    log_depletion = jnp.log(jnp.divide(biomass, curve.k))
    room = -log_depletion * exprel(jnp.subtract(curve.exponent, 1.0) * log_depletion)
    return curve.fmsy * curve.exponent * biomass * room


def schaefer_year(biomass: Array, f: Array, curve: Curve, *, backwards: bool = False) -> Year:
    """The logistic model in closed form (Prager 1994). The curve's exponent is taken as 2.

    With ``r = 4 MSY / K``, ``a = r - F`` and ``x = (r / K) B (exp(a) - 1) / a``, the next biomass
    is ``B exp(a) / (1 + x)`` and the mean ``(K / r) ln(1 + x)``.
    """
    sign = -1.0 if backwards else 1.0
    r = 4 * jnp.divide(curve.msy, curve.k)
    net = sign * (r - f)
    crowding = sign * r / curve.k * biomass * exprel(net)
    return Year(biomass * jnp.exp(net) / (1 + crowding), sign * jnp.log1p(crowding) * curve.k / r)


def pella_tomlinson_year(
    biomass: Array, f: Array, curve: Curve, *, backwards: bool = False
) -> Year:
    """A year of the model of Pella and Tomlinson (1969), with any exponent n.

    The final biomass is exact, and the mean is found by Gauss-Legendre quadrature.
    With ``p = n - 1``, ``w = ((B/K)**-p - 1) / p`` follows ``dw/dt = F - (n Fmsy - p F) w``.
    """
    power = jnp.subtract(curve.exponent, 1.0)
    log_depletion = jnp.log(biomass / curve.k)
    rate = curve.fmsy * curve.exponent
    times = np.append((_NODES + 1) / 2, 1.0) * (-1.0 if backwards else 1.0)
    # Written as a change from the start, which keeps its precision in a collapsed stock.
    per_head = -rate * log_depletion * exprel(power * log_depletion) - f
    change = -per_head * times * exprel((power * f - rate) * times)
    path = biomass * jnp.exp(-change * _logrel(power * change))
    return Year(path[-1], path[:-1] @ _WEIGHTS / 2)


def substep_year(
    biomass: Array, f: Array, curve: Curve, steps: int, *, backwards: bool = False
) -> Year:
    """ASPIC's first-order scheme, which holds production at its value at the start of each step.

    In each of ``steps`` steps of length h, ``B' = B + h (P(B) - F Bmid)``, where
    ``Bmid = B + h (P(B) - F B) / 2``. It needs F below ``steps``.
    """
    length = 1 / steps

    def forwards(start: Array) -> tuple[Array, Array]:
        production = surplus_production(start, curve)
        middle = start + length * (production - f * start) / 2
        return start + length * (production - f * middle), middle

    def undone(end: Array) -> tuple[Array, Array]:
        def newton(_: int, start: Array) -> Array:
            reached, slope = jax.jvp(lambda at: forwards(at)[0], (start,), (jnp.ones_like(start),))
            return start - (reached - end) / slope

        start = lax.fori_loop(0, _INVERSE_STEPS, newton, end)
        return start, forwards(start)[1]

    step = undone if backwards else forwards
    other, middles = lax.scan(lambda at, _: step(at), jnp.asarray(biomass, float), length=steps)
    return Year(other, middles.mean())


def f_from_catch(catch: ArrayLike, biomass: Array, step: Step, max_f: ArrayLike) -> Array:
    """The lowest F that solves ``catch = F mean_biomass``; ``max_f`` if the stock cannot give it.

    There may be two, as a very high F takes the stock before it has time to produce.
    """

    def excess(f: Array) -> Array:
        year = step(biomass, f)
        # Backwards, a high F needs an infinite starting biomass, which counts as too much catch.
        possible = (year.biomass >= 0) & jnp.isfinite(year.mean_biomass)
        return jnp.where(possible, f * year.mean_biomass - catch, 1.0)

    return solve_increasing(excess, jnp.asarray(max_f, float))


def _logrel(x: Array) -> Array:
    """``log(1 + x) / x``, smooth through zero."""
    small = jnp.abs(x) < 0.003
    safe = jnp.where(small, 1.0, x)
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x / 6))))
    return jnp.where(small, series, jnp.log1p(safe) / safe)
