from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxstock import dynamics as d
from tests.derivatives import checker

RULE = np.array([0.0, 1, 1, 0, 0])
seeds = st.integers(0, 2**32 - 1)


def random_stock(seed, zeros=0.0):
    rng = np.random.default_rng(seed)
    catch = rng.lognormal(5, 1, (7, 5))
    catch[:, [0, 2, 3, 4]] *= rng.random((7, 4)) >= zeros
    return rng.lognormal(6, 1, 5), catch, rng.uniform(0.05, 0.6, (7, 5))


@jax.jit
def there_and_back(survivors, catch, m, season):
    numbers, f = d.back_calculate(survivors, catch, m, RULE, season)
    forwards = d.project(numbers[0], f, m, numbers[1:, 0])
    return numbers, forwards, d.catch_numbers(numbers[:-1], f, m, season)


@given(seeds, st.sampled_from([0.0, 0.2]), st.sampled_from([(0.0, 1.0), (0.3, 0.5)]))
def test_projecting_forwards_undoes_the_back_calculation(seed, zeros, season):
    survivors, catch, m = random_stock(seed, zeros)
    numbers, forwards, caught = there_and_back(survivors, catch, m, d.Season(*season))
    np.testing.assert_allclose(forwards, numbers, rtol=1e-10)
    np.testing.assert_allclose(numbers[-1], survivors)
    explained = np.asarray(numbers[:-1] > 0)  # a year with no F to apply leaves cells empty
    np.testing.assert_allclose(caught[explained], catch[explained], rtol=1e-10)
    assert zeros or explained.all()


def test_a_stock_solved_on_paper():
    # With no natural mortality, numbers are survivors plus catch, and F is the log of their ratio.
    catch = np.array([[50.0, 30], [100, 20]])
    numbers, f = d.back_calculate(np.array([7.0, 100]), catch, np.zeros((2, 2)), np.array([1.0, 0]))
    np.testing.assert_allclose(numbers, [[90, 30 * 90 / 50], [200, 40], [7, 100]])
    np.testing.assert_allclose(f, np.log([[90 / 40] * 2, [2, 2]]))


def test_a_plus_group_keeps_its_survivors():
    numbers, rates = np.array([100.0, 50, 20]), np.full(3, np.log(2) / 2)
    np.testing.assert_allclose(d.advance(numbers, rates, rates, 9), [9, 50, 25])
    np.testing.assert_allclose(d.advance(numbers, rates, rates, 9, plus_group=True), [9, 50, 35])


def cohort_checker(zeros, **options):
    _, catch, _ = random_stock(3, zeros)

    @checker
    def check(logs):
        back = partial(d.back_calculate, **options)
        numbers, f = back(
            jnp.exp(logs[:5]), catch * jnp.exp(logs[5]), jnp.full((7, 5), logs[6]), RULE
        )
        return jnp.concatenate([jnp.log1p(numbers).ravel(), f.ravel()])

    return check


@pytest.mark.parametrize(
    "check",
    [cohort_checker(0.2), cohort_checker(0.0, plus_group="equal-f", plus_group_known=True)],
    ids=["zero catches", "plus group"],
)
@given(seeds)
@settings(max_examples=15)
def test_derivatives_match_finite_differences(check, seed):
    survivors, _, m = random_stock(seed)
    check([*np.log(survivors), 0.1, m[0, 0]])
