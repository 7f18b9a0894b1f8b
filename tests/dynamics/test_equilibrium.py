import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, least_squares, minimize_scalar

from jaxstock import dynamics as d
from tests.derivatives import checker

SELECTIVITY, WEIGHT = np.array([0.1, 0.5, 1, 1, 0.9]), np.array([0.2, 0.6, 1.2, 2, 3.5])
SEASON = d.Season(0.2, 0.7)


def long_hand(f, m):
    """Yield and biomass per recruit, over 500 ages."""
    s, w = (np.pad(x, (0, 495), mode="edge") for x in (SELECTIVITY, WEIGHT))
    numbers, z = np.exp(-np.append(0, np.cumsum(f * s + m)[:-1])), f * s + m / 2
    return numbers * np.exp(-0.2 * m) * f * s / z * (1 - np.exp(-z)) @ w, numbers @ w


def points(x):
    m, weight = jnp.full(5, x[0]), WEIGHT ** x[1]

    def catch(f):
        return d.yield_per_recruit(f * SELECTIVITY, m, weight, SEASON, plus_group=True)

    def biomass(f):
        return d.numbers_per_recruit(f * SELECTIVITY, m, plus_group=True) @ weight

    fmax = d.f_at_slope(catch, 0.0, 3.0)
    return jnp.stack(
        [
            d.f_at_slope(catch, 0.1, 3.0),
            fmax,
            d.f_at_level(biomass, 0.4 * biomass(0.0), 3.0),
            catch(fmax),
        ]
    )


def test_reference_points_and_their_derivatives():
    def slope(f):
        return (long_hand(f + 1e-6, 0.2)[0] - long_hand(f - 1e-6, 0.2)[0]) / 2e-6

    peak = minimize_scalar(lambda f: -long_hand(f, 0.2)[0], bounds=(0, 3), options={"xatol": 1e-10})
    f01 = brentq(lambda f: slope(f) - 0.1 * slope(0), 0, 3)
    f40 = brentq(lambda f: long_hand(f, 0.2)[1] - 0.4 * long_hand(0, 0.2)[1], 0, 3)
    compiled = jax.jit(points)
    np.testing.assert_allclose(
        compiled(np.array([0.2, 1])), [f01, peak.x, f40, -peak.fun], rtol=1e-6
    )
    assert compiled(np.array([0.9, 0.3]))[1] == 3  # no peak below the cap
    checker(points)([0.2, 1])


@jax.jit
def conserved(survivors, catch, ratio, slope):
    rule = d.OldestRule(np.array([0.0, 1, 1, 1, 0]), 1 + slope * np.arange(4, -1, -1), ratio)
    return d.back_calculate(
        survivors, catch, np.full((8, 5), 0.2), rule, SEASON, plus_group="conserved"
    )


@given(st.integers(0, 2**32 - 1))
def test_the_iccat_method_conserves_numbers(seed):
    rng = np.random.default_rng(seed)
    survivors, catch = rng.lognormal(6, 1, 5), rng.lognormal(5, 1, (8, 5))
    ratio, slope = rng.uniform(0.7, 1.5, 8), rng.uniform(-0.2, 0.2)
    numbers, f = map(np.asarray, conserved(survivors, catch, ratio, slope))
    alive, z = numbers[:-1] * np.exp(-f - 0.2), f + 0.1
    np.testing.assert_allclose(numbers[1:, -1], alive[:, -2:].sum(axis=1), rtol=1e-10)
    np.testing.assert_allclose(numbers[-1], survivors, rtol=1e-10)
    np.testing.assert_allclose(
        numbers[:-1] * np.exp(-0.04) * f / z * (1 - np.exp(-z)), catch, rtol=1e-10
    )
    np.testing.assert_allclose(
        f[:, -1], ratio * (f[:, 1:4] * (1 + slope * np.array([3, 2, 1]))).mean(axis=1)
    )


def test_the_iccat_method_has_exact_derivatives():
    catch = np.random.default_rng(0).lognormal(5, 1, (8, 5))
    check = checker(
        lambda x: jnp.log(conserved(jnp.exp(x[:5]), catch, jnp.full(8, x[5]), x[6]).numbers[0])
    )
    check([6, 6, 5, 5, 7, 1.2, 0.1])


def test_a_stock_recruit_curve_is_the_least_squares_one():
    rng = np.random.default_rng(2)
    ssb = rng.uniform(10, 200, 25)
    recruits = 50 * ssb / (40 + ssb) * rng.lognormal(0, 0.3, 25)

    def residuals(x):
        gaps = np.log(recruits * (x[1] + ssb) / (x[0] * ssb))
        return np.append(gaps[0], (gaps[1:] - 0.5 * gaps[:-1]) / np.sqrt(0.75))

    @jax.jit
    def fitted(cap):
        return d.fit_stock_recruit(
            recruits,
            ssb,
            lambda x: d.innovations(x, np.ones(25), 0.5),
            beverton_holt=True,
            max_alpha=cap,
        )

    for cap in (np.inf, 40.0):
        expected = least_squares(
            residuals, [30, 30], bounds=(0, [cap, np.inf]), xtol=1e-14, ftol=1e-14
        )
        np.testing.assert_allclose(fitted(cap)[:2], expected.x, rtol=1e-5)
    assert d.StockRecruit(10.0, critical=4.0).recruits(np.array([1.0, 8])) == pytest.approx(
        [2.5, 10]
    )
