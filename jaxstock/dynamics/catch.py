"""The Baranov catch equation, and fishing mortality from catch in both directions.

Rates are per year. Catch and numbers share one unit. Every function works element by element
and broadcasts, except `f_from_quota`, which sums over ages.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxstock.dynamics.roots import solve_increasing

MAX_F = 20.0
"""F for a catch that leaves no fish. The exact value, infinity, would make results NaN."""

_HALLEY_STEPS = 2  # full precision for M up to 5 and F up to MAX_F


class Season(NamedTuple):
    """The part of the year in which the catch is taken, as shares of the year gone by."""

    start: ArrayLike = 0.0
    end: ArrayLike = 1.0

    @property
    def length(self) -> Array:
        return jnp.subtract(self.end, self.start)


WHOLE_YEAR = Season()
POPE = Season(0.5, 0.5)
"""The approximation of Pope (1972) is exact for a catch taken at an instant in mid-year."""


def exprel(x: ArrayLike) -> Array:
    """``(exp(x) - 1) / x``, smooth through zero."""
    x = jnp.asarray(x, float)
    small = jnp.abs(x) < 0.03
    safe = jnp.where(small, 1.0, x)
    return jnp.where(small, _exprel_series(x), (jnp.exp(safe) - 1) / safe)


def _exprel_series(x: Array) -> Array:
    return 1 + x * (
        1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))))
    )


def exploitation_rate(f: ArrayLike, m: ArrayLike, season: Season = WHOLE_YEAR) -> Array:
    """The share of the fish alive on 1 January that is caught (Baranov 1918).

    ``u = exp(-M start) (F / Z) (1 - exp(-Z))`` with ``Z = F + M (end - start)``.
    """
    return jnp.exp(-jnp.multiply(m, season.start)) * f * exprel(-(f + m * season.length))


def catch_numbers(
    numbers: ArrayLike, f: ArrayLike, m: ArrayLike, season: Season = WHOLE_YEAR
) -> Array:
    """The catch in numbers, ``C = u N``, with u the `exploitation_rate` and N on 1 January."""
    return exploitation_rate(f, m, season) * numbers


def numbers_from_catch(
    catch: ArrayLike, f: ArrayLike, m: ArrayLike, season: Season = WHOLE_YEAR
) -> Array:
    """Numbers on 1 January, ``N = C / u``. Zero where F is zero, as N is then undetermined."""
    fished = jnp.greater(f, 0)
    return jnp.where(fished, catch / exploitation_rate(jnp.where(fished, f, 1.0), m, season), 0.0)


def mortality_until(
    time: ArrayLike, f: ArrayLike, m: ArrayLike, season: Season = WHOLE_YEAR
) -> Array:
    """Total mortality between 1 January and ``time``, a share of the year.

    It is ``M time + F s``, where s is the share of the fishing season that has passed.
    """
    season_gone = jnp.clip(jnp.subtract(time, season.start) / season.length, 0.0, 1.0)
    return jnp.multiply(m, time) + f * season_gone


def mean_survival(f: ArrayLike, m: ArrayLike, season: Season = WHOLE_YEAR) -> Array:
    """Mean numbers over the year per fish alive on 1 January: ``(1 - exp(-Z)) / Z`` by default."""
    m = jnp.asarray(m)
    rest = jnp.subtract(1.0, season.end)
    before = season.start * exprel(-m * season.start)
    during = jnp.exp(-m * season.start) * season.length * exprel(-(f + m * season.length))
    after = jnp.exp(-m * season.end - f) * rest * exprel(-m * rest)
    return before + during + after


def f_from_numbers(
    catch: ArrayLike,
    numbers: ArrayLike,
    m: ArrayLike,
    season: Season = WHOLE_YEAR,
    max_f: ArrayLike = MAX_F,
) -> Array:
    """Solve the catch equation forwards: the F that takes ``catch`` from 1 January ``numbers``.

    A catch that the fish cannot supply gives ``max_f``.
    """
    # With no catch F is zero whatever the numbers, so any positive stand-in will do.
    present = jnp.where(jnp.greater(numbers, 0) | jnp.greater(catch, 0), numbers, 1.0)
    shape = jnp.broadcast_shapes(*map(jnp.shape, (catch, numbers, m, *season, max_f)))
    upper = jnp.broadcast_to(jnp.asarray(max_f, float), shape)
    return solve_increasing(lambda f: catch_numbers(present, f, m, season) - catch, upper)


def f_from_quota(
    quota: ArrayLike,
    numbers: Float[Array, " age"],
    selectivity: Float[Array, " age"],
    m: Float[Array, " age"],
    catch_weight: Float[Array, " age"],
    season: Season = WHOLE_YEAR,
    max_f: ArrayLike = MAX_F,
) -> Float[Array, ""]:
    """The F that takes ``quota`` in weight; ``max_f`` if the stock cannot supply it.

    Solves ``quota = sum(w N u(F S))`` over ages, with w the catch weight, S the selectivity and
    u the `exploitation_rate`.
    """

    def excess(f: Array) -> Array:
        landed = jnp.sum(catch_weight * catch_numbers(numbers, f * selectivity, m, season))
        # A zero quota must give zero F even from an empty stock.
        return jnp.where(jnp.greater(quota, 0) | (fishable > 0), landed - quota, f)

    fishable = jnp.sum(catch_weight * numbers * selectivity)
    middle = jnp.exp(-m * jnp.add(season.start, season.end) / 2)
    given = lax.stop_gradient((quota, catch_weight * numbers * middle, selectivity))
    return solve_increasing(excess, jnp.asarray(max_f, float), _f_as_one_age(*given))


def _f_as_one_age(quota: ArrayLike, biomass: Array, selectivity: Array) -> Array:
    """A start that saves two of Newton's steps: the F for one age, fished at an instant, whose
    catch has the stock's slope and curvature at zero."""
    slope, bend = jnp.sum(biomass * selectivity), jnp.sum(biomass * selectivity**2)
    f = -slope / bend * jnp.log1p(-jnp.minimum(quota * bend / slope**2, 0.95))
    return jnp.where(f > 0, f, 0.0)


def f_from_survivors(
    catch: ArrayLike, survivors: ArrayLike, m: ArrayLike, season: Season = WHOLE_YEAR
) -> Array:
    """Solve the catch equation backwards, from the ``survivors`` on the next 1 January.

    ``C = N' exp(M (1 - end)) (F / Z) (exp(Z) - 1)``. A catch with no survivors gives `MAX_F`.
    """
    at_season_end = survivors * jnp.exp(jnp.multiply(m, jnp.subtract(1.0, season.end)))
    alive = at_season_end > 0
    ratio = jnp.where(alive, catch, 0.0) / jnp.where(alive, at_season_end, 1.0)
    f = _f_from_ratio(ratio, m * season.length)
    return jnp.where(alive | jnp.equal(catch, 0), jnp.minimum(f, MAX_F), MAX_F)


@jax.custom_jvp
def _f_from_ratio(ratio: Array, m: Array) -> Array:
    """Solve ``F exprel(F + m) = ratio``.

    This is the innermost loop of every fit, so it has a fixed length: a start that is exact for
    small F and for m = 0, then Halley steps, each of which triples the correct digits.
    """
    f = jnp.log1p(ratio / exprel(m))
    # That is too high by a share of this excess that grows with F. The share's form is empirical.
    excess = m - jnp.log(exprel(m))
    f -= excess * f**2 / (f**2 + (2 + m / 4) * f + 6)
    for _ in range(_HALLEY_STEPS):
        growth, slope, bend = _exprel_and_derivatives(f + m)
        value, first, second = f * growth - ratio, growth + f * slope, 2 * slope + f * bend
        f = f - value * first / (first**2 - value * second / 2)
    return f


@_f_from_ratio.defjvp
def _f_from_ratio_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (ratio, m), (d_ratio, d_m) = primals, tangents
    f = _f_from_ratio(ratio, m)
    growth, slope, _ = _exprel_and_derivatives(f + m)
    return f, (d_ratio - f * slope * d_m) * (1 / (growth + f * slope))


def _exprel_and_derivatives(z: Array) -> tuple[Array, Array, Array]:
    """`exprel` with its first derivative and, to the few digits Halley needs, its second."""
    small = z < 0.03
    inverse = 1 / jnp.where(small, 1.0, z)
    value = jnp.where(small, _exprel_series(z), (jnp.exp(z) - 1) * inverse)
    series = 1 / 2 + z * (1 / 3 + z * (1 / 8 + z * (1 / 30 + z * (1 / 144 + z * (1 / 840)))))
    first = jnp.where(small, series, value + (1 - value) * inverse)
    second = jnp.where(small, 1 / 3 + z / 4, first + (value - 2 * first) * inverse)
    return value, first, second
