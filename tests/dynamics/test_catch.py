import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.integrate import quad

from jaxstock import dynamics as d
from tests.derivatives import checker

log_f = st.floats(np.log(1e-9), np.log(5))
natural_mortality = st.one_of(st.just(0.0), st.floats(1e-3, 2))
seasons = st.sampled_from([(0.0, 1.0), (0.95, 1.0), (0.2, 0.6), (0.0, 0.1)])


@jax.jit
def both_inverses(numbers, f, m, start, end):
    season = d.Season(start, end)
    catch = d.catch_numbers(numbers, f, m, season)
    return (
        d.f_from_numbers(catch, numbers, m, season),
        d.f_from_survivors(catch, numbers * jnp.exp(-f - m), m, season),
        d.numbers_from_catch(catch, f, m, season),
    )


@given(log_f, natural_mortality, seasons, st.floats(-10, 25))
@example(np.log(1e-9), 0.0, (0.0, 1.0), 0.0)
@example(np.log(5), 2.0, (0.0, 1.0), 0.0)
def test_the_catch_equation_inverts(log_f, m, season, log_numbers):
    f, numbers = np.exp(log_f), np.exp(log_numbers)
    np.testing.assert_allclose(both_inverses(numbers, f, m, *season), [f, f, numbers], rtol=1e-10)


def test_the_backward_solve_has_full_precision_at_any_mortality():
    f, m = np.geomspace(0.04, 19.9, 200)[:, None], np.array([0, 0.05, 0.2, 0.5, 1, 2, 5])
    found = jax.jit(d.f_from_survivors)(f * np.expm1(f + m) / (f + m), 1.0, m)
    np.testing.assert_allclose(found / f, 1, rtol=2e-14)


def test_baranov_by_hand():
    assert d.catch_numbers(1000.0, 0.3, 0.2) == pytest.approx(600 * (1 - np.exp(-0.5)))


@pytest.mark.parametrize("season", [(0.0, 1.0), (0.25, 0.5), (0.95, 1.0)])
def test_catch_and_mean_numbers_are_integrals_over_the_year(season):
    f, m, (start, end) = 0.7, 0.3, season

    def alive(time):
        return np.exp(-m * time - f * np.clip((time - start) / (end - start), 0, 1))

    season = d.Season(*season)
    assert d.exploitation_rate(f, m, season) == pytest.approx(
        f / (end - start) * quad(alive, start, end)[0]
    )
    assert d.mean_survival(f, m, season) == pytest.approx(quad(alive, 0, 1, points=season)[0])
    assert np.exp(-d.mortality_until(0.4, f, m, season)) == pytest.approx(alive(0.4))


SEASON = d.Season(0.2, 0.9)
SELECTIVITY, WEIGHT = np.array([0.1, 1, 0.6]), np.array([1.0, 2, 3])


@checker
def check_solves(logs):
    catch, numbers, m = jnp.exp(logs)
    by_age = numbers * jnp.array([3.0, 2, 1])
    solved = [
        d.f_from_numbers(catch, numbers, m, SEASON),
        d.f_from_survivors(catch, numbers, m, SEASON),
        d.f_from_quota(catch, by_age, SELECTIVITY, jnp.full(3, m), WEIGHT, SEASON),
    ]
    return jnp.log(jnp.array(solved))


@given(st.floats(np.log(1e-9), np.log(3)), st.floats(0.01, 1))
def test_derivatives_of_the_solves_match_finite_differences(log_f, m):
    catch = float(both_catch(np.exp(log_f), m))
    check_solves(np.log([catch, 1000, m]), step=1e-4, tolerance=1e-4)


@jax.jit
def both_catch(f, m):
    return d.catch_numbers(1000.0, f, m, SEASON)


@pytest.mark.parametrize("solve", [d.f_from_numbers, d.f_from_survivors])
def test_zeros_and_impossible_catches_keep_values_and_derivatives_finite(solve):
    cases = np.array([[0, 100, 0.2], [0, 0, 0.2], [0, 100, 0], [50, 0, 0.2]], float)

    def function(point):
        return solve(*point)

    values, *derivatives = jax.jit(
        jax.vmap(lambda x: (function(x), jax.grad(function)(x), jax.hessian(function)(x)))
    )(cases)
    np.testing.assert_array_equal(values, [0, 0, 0, d.MAX_F])
    assert all(np.isfinite(derivative).all() for derivative in derivatives)


def test_a_quota_is_met_or_capped():
    numbers, m = np.array([300.0, 200, 100]), np.full(3, 0.2)
    solve = jax.vmap(
        lambda quota: d.f_from_quota(quota, numbers, SELECTIVITY, m, WEIGHT, max_f=3.0)
    )
    nothing, met, capped = solve(np.array([0.0, 250, 1e6]))
    assert (nothing, capped) == (0, 3)
    assert d.catch_numbers(numbers, met * SELECTIVITY, m) @ WEIGHT == pytest.approx(250, rel=1e-12)
