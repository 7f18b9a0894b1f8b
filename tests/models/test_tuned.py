import jax
import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.models.tuned.model import lay_out, unsolved

YEARS, AGES, M = range(2000, 2014), range(1, 8), 0.25
RNG = np.random.default_rng(3)
EFFORTS = RNG.uniform(50, 150, (2, 14))
PATTERNS = np.array([[1, 2, 3, 3, 2, 2, 2], [0.1, 0.4, 1, 1.5, 2, 2, 2]]) / 1000
MODEL = js.TunedVpa(oldest_f_count=2, oldest_f_mean="geometric", plus_group_method="conserved")


def stock(noise=(0, 0)):
    """Two fleets, each with F proportional to its effort."""
    partial = EFFORTS[:, :, None] * PATTERNS[:, None]
    f = partial.sum(axis=0)
    numbers = [1000 * np.exp(-0.5 * np.arange(7))]
    for fishing, recruits in zip(f, 1000 * EFFORTS[0] / 100, strict=True):
        alive = numbers[-1] * np.exp(-fishing - M)
        numbers.append(np.array([recruits, *alive[:-2], alive[-2:].sum()]))
    mean = np.array(numbers[:-1]) * -np.expm1(-f - M) / (f + M)
    errors = np.exp(
        np.random.default_rng(1).normal(size=partial.shape) * np.reshape(noise, (2, 1, 1))
    )
    rates = partial * mean / EFFORTS[:, :, None] * errors
    fleets = [
        js.Index(name=f"Fleet {i}", values=pd.DataFrame(x, YEARS, AGES), timing="mean")
        for i, x in enumerate(rates)
    ]
    catch = pd.DataFrame(f * mean, YEARS, AGES)
    return js.Stock(
        catch=catch, natural_mortality=M, weight=1, plus_group=True, indices=fleets
    ), np.array(numbers)


def test_f_proportional_to_effort_is_recovered():
    data, numbers = stock()
    fit = js.fit(MODEL, data)
    np.testing.assert_allclose(fit.state.numbers[:-1], numbers[:-1], rtol=1e-8)
    np.testing.assert_allclose(fit.state.catchability, PATTERNS[:, :-1].ravel(), rtol=1e-8)


def test_fleets_are_weighted_by_inverse_variance():
    data, _ = stock(noise=(0.1, 0.4))
    fit = js.fit(MODEL, data)
    f, catch = fit.fishing_mortality.sel(age=3).to_numpy(), data.catch.to_pandas()[3].to_numpy()
    log_q = np.array([np.log(f * fleet.values.to_pandas()[3] / catch) for fleet in data.indices])
    estimates = np.log(f[-1]) + log_q[:, :-1].mean(axis=1) - log_q[:, -1]
    weights = 1 / log_q[:, :-1].var(axis=1, ddof=1)
    assert np.log(f[-1]) == pytest.approx(np.average(estimates, weights=weights))
    se = np.sqrt((1 + 1 / 13) / weights.sum())
    for method in (js.delta(fit), js.bootstrap(fit, 4000)):
        assert method.summarize("terminal_f_age_3").log_se.item() == pytest.approx(se, rel=0.04)


def test_the_fixed_point_has_implicit_derivatives():
    data, _ = stock(noise=(0.1, 0.4))
    problem = unsolved(MODEL, data, lay_out(MODEL, data))

    def tuned(m):
        changed = problem.with_inputs({"natural_mortality": jax.numpy.log(m / M)})
        return changed.solved(problem.parameters.start)[1]

    at = jax.jit(lambda m: jax.jvp(tuned, (m,), (1.0,)))
    np.testing.assert_allclose(at(M)[1], (at(M + 1e-5)[0] - at(M - 1e-5)[0]) / 2e-5, rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda index: index.replace(values=index.values.to_pandas().loc[:2012]),
            "no fleet tunes ages 1-6",
        ),
        (lambda index: index.replace(estimate_power=True), "does not apply to the tuned VPA"),
    ],
)
def test_data_that_cannot_tune_are_refused(change, message):
    data, _ = stock()
    with pytest.raises(js.InputError, match=message):
        MODEL.check(data.replace(indices=list(map(change, data.indices))))
