import gc
import weakref
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.stats import norm

import jaxstock as js
from jaxstock.inference.bootstrap import refit
from jaxstock.inference.bootstrap.resampling import resampler
from jaxstock.inference.sampled import BiasCorrected, Evaluated, Sampled
from tests.simulation import with_index_values


def draws(fit, resampling, count=200, inflate=False):
    source = resampler(fit, 1, resampling, inflate)
    found = jax.jit(jax.vmap(type(source).draw, (None, 0)))(source, np.arange(count))
    return np.pad(found, ((0, 0), (len(fit.years) - found.shape[1], 0), (0, 0)))


@pytest.mark.parametrize("chunk_size", [7, 100])
def test_a_seed_gives_the_same_replicates_for_any_chunk_size(blackfin_bootstrap, chunk_size):
    other = js.bootstrap(blackfin_bootstrap.fit, 500, seed=1, chunk_size=chunk_size)
    np.testing.assert_allclose(other.parameters, blackfin_bootstrap.parameters[:500], atol=1e-10)


def test_another_seed_gives_other_replicates(blackfin_bootstrap):
    other = js.bootstrap(blackfin_bootstrap.fit, 10, seed=2)
    assert np.abs(other.parameters - blackfin_bootstrap.parameters[:10]).min(axis=None) > 1e-6


def test_the_batched_kernel_finds_the_optimum_that_jaxopt_does(blackfin, blackfin_bootstrap):
    fit = blackfin_bootstrap.fit
    source = resampler(fit, 1, "pooled", blackfin_bootstrap.options.inflate)
    for replicate in range(6):
        columns = iter(np.exp(jax.jit(type(source).draw)(source, replicate))[:-1].T)

        def resampled(values, columns=columns):
            return values.apply(lambda column: np.where(column > 0, next(columns), 0))

        again = js.fit(blackfin.model, with_index_values(blackfin.data, resampled))
        np.testing.assert_allclose(
            blackfin_bootstrap.parameters.loc[replicate], again.parameters, atol=2e-5
        )


def test_residuals_are_drawn_from_the_right_pool(blackfin_fit):
    seen = blackfin_fit.observations.weight > 0
    residuals = blackfin_fit.observations.values - blackfin_fit.predicted

    def drawn(resampling, column):
        errors = (draws(blackfin_fit, resampling) - blackfin_fit.predicted)[
            :, seen[:, column], column
        ]
        return set(np.round(errors, 8).ravel())

    assert drawn("pooled", 3) == set(np.round(residuals[seen], 8))
    for column in (3, 17):
        assert drawn("within-series", column) == set(
            np.round(residuals[seen[:, column], column], 8)
        )


@pytest.mark.parametrize(
    ("resampling", "inflate", "divisor"),
    [("pooled", False, 359), ("pooled", True, 333), ("parametric", False, 333)],
)
def test_errors_have_the_stated_variance(blackfin_fit, resampling, inflate, divisor):
    errors = draws(blackfin_fit, resampling, inflate=inflate) - blackfin_fit.predicted
    variance = np.mean(errors[:, blackfin_fit.observations.weight > 0] ** 2)
    assert variance == pytest.approx(blackfin_fit.objective / divisor, rel=0.02)


def test_the_parametric_bootstrap_agrees_with_the_delta_method(blackfin_fit, blackfin_delta):
    found = js.bootstrap(blackfin_fit, 2000, resampling="parametric").summarize()["se"][:26]
    np.testing.assert_allclose(found, blackfin_delta.summarize()["se"][:26], rtol=0.1)


def test_limits_and_probabilities_follow_their_formulas():
    replicates = np.random.default_rng(0).lognormal(size=(4000, 1))
    values = Evaluated(np.array([0.8]), replicates, replicates, withheld=np.array([False]))
    plain = Sampled(values)
    np.testing.assert_allclose(np.ravel(plain.limits(0.8)), np.quantile(replicates, [0.1, 0.9]))
    assert plain.probability_below(2) == pytest.approx(np.mean(replicates < 2))
    corrected = BiasCorrected(values)
    z0 = norm.ppf(np.mean(replicates < 0.8))
    lower, upper = corrected.limits(0.8)
    np.testing.assert_allclose(
        [*lower, *upper], np.quantile(replicates, norm.cdf(2 * z0 + norm.ppf([0.1, 0.9])))
    )
    assert corrected.probability_below(lower) == pytest.approx(0.1, abs=0.001)


def test_the_bias_adjusted_vpa_starts_from_survivors_less_their_bias(blackfin_bootstrap):
    survivors = blackfin_bootstrap.replicates(lambda s: s.survivors)
    expected = 2 * blackfin_bootstrap.fit.state.survivors - survivors.mean()
    np.testing.assert_allclose(blackfin_bootstrap.bias_adjusted().numbers.sel(year=1995), expected)


def test_failed_replicates_are_counted_and_enter_no_summary(blackfin_fit, monkeypatch):
    monkeypatch.setattr(refit, "_GUIDED_STEPS_BY_ROUND", (2,))
    monkeypatch.setattr(refit, "_STEPS_BY_ROUND", (1,))
    finished = []
    with pytest.warns(
        js.AssessmentWarning, match="of 200 bootstrap replicates .* did not converge"
    ):
        result = js.bootstrap(blackfin_fit, 200, progress=finished.append)
    assert 0 < result.n_failed < 200
    assert sum(finished) == 200
    assert len(result.parameters) == 200 - result.n_failed
    assert result.summarize()["se"].isna().all()
    fewer = result.refits._replace(converged=result.refits.converged | (np.arange(200) >= 20))
    result = js.Bootstrap(blackfin_fit, result.options, fewer)
    assert len(result.parameters) == 200 - result.n_failed < 200
    assert result.summarize()["se"].iloc[0] == pytest.approx(result.parameters.iloc[:, 0].std())


def test_the_progress_bar_goes_to_standard_error(blackfin_fit, capsys):
    js.bootstrap(blackfin_fit, 40, progress=True)
    printed = capsys.readouterr()
    assert "40/40" in printed.err
    assert not printed.out


@pytest.mark.parametrize("guided_steps", [(), (2,)], ids=["none guided", "some handed over"])
def test_the_guide_changes_no_optimum(blackfin_bootstrap, monkeypatch, guided_steps):
    fit, finished = blackfin_bootstrap.fit, []
    assert refit.guide_for(fit, fit.problem.trimmed()) is not None
    monkeypatch.setattr(refit, "_GUIDED_STEPS_BY_ROUND", guided_steps)
    plain = js.bootstrap(fit, 1000, seed=1, progress=finished.append)
    assert sum(finished) == 1000
    np.testing.assert_allclose(plain.parameters, blackfin_bootstrap.parameters, atol=5e-5, rtol=0)
    np.testing.assert_allclose(plain.refits.objective, blackfin_bootstrap.refits.objective, 1e-9)


def test_a_guided_search_keeps_to_its_bounds(blackfin_fit, monkeypatch):
    parameters = blackfin_fit.problem.parameters
    upper = np.append(blackfin_fit.vector[0] + 0.2, parameters.upper[1:])
    problem = blackfin_fit.problem.replace(parameters=parameters.replace(upper=upper))
    blackfin_fit = replace(blackfin_fit, problem=problem)
    guided = js.bootstrap(blackfin_fit, 200).refits
    monkeypatch.setattr(refit, "guide_for", lambda *_: None)
    plain = js.bootstrap(blackfin_fit, 200).refits
    assert guided.converged.all()
    assert 20 < np.sum(guided.parameters[:, 0] == upper[0]) < 100
    np.testing.assert_allclose(guided.parameters, plain.parameters, atol=5e-5, rtol=0)


@pytest.mark.parametrize("name", ["bootstrap", "delta", "robust"])
def test_a_method_frees_its_draws_at_once(blackfin, blackfin_fit, name):
    """A calibration makes thousands, and the command seldom collects garbage."""
    method = getattr(js, name)(blackfin_fit)
    js.forecast_limits(method, blackfin.forecast)
    draws = weakref.ref(method.draws)
    gc.disable()
    try:
        del method
        assert draws() is None
    finally:
        gc.enable()
