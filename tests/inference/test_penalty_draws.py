"""Whatever informs a fit varies in its bootstrap."""

import numpy as np
import pytest

import jaxstock as js
from jaxstock.inference.bootstrap.resampling import resampler
from tests.simulation import simulate

PRIORS = {
    "survivors_age_2": {"median": 20000, "sd": 0.5},
    "survivors_age_3": {"median": 10000, "sd": 0.3},
}


def errors(method, names):
    return method.summarize().loc[names, "se"]


@pytest.fixture(scope="module")
def with_priors(blackfin):
    changes = {"estimate_ages": range(2, 11), "fixed_survivors": {1: 25000}, "variance": "equal"}
    return js.fit(blackfin.model.replace(priors=PRIORS, **changes), blackfin.data)


def test_a_prior_is_an_observation(with_priors):
    bootstrap = js.bootstrap(with_priors, 2000)
    spread = bootstrap.parameters[[f"log_{name}" for name in PRIORS]].std()
    # No index sees age 2. Age 3 has the precision of its prior plus that of the indices alone.
    np.testing.assert_allclose(spread, [0.5, (0.3**-2 + 0.6**-2) ** -0.5], rtol=0.06)
    assert bootstrap.warnings == ()


@pytest.mark.slow
def test_held_priors_are_announced(with_priors):
    with pytest.warns(js.AssessmentWarning, match="holds the priors and penalties"):
        held = js.bootstrap(with_priors, 100, penalties="held")
    assert held.parameters["log_survivors_age_2"].std() < 1e-3


@pytest.mark.slow
def test_a_calibration_draws_them_too(with_priors):
    def unseen(state):
        return state.survivors[1]

    found = js.calibrate(with_priors, sets=128, replicates=100, quantity=unseen, levels=[0.5])
    np.testing.assert_allclose(
        found.coverage.query("quantity == 'value'")["coverage"], 0.5, atol=0.12
    )


@pytest.mark.slow
def test_smoothing_and_stock_recruit_penalties():
    _, stock, *_ = simulate(noise=0.3)
    model = js.Adapt(
        estimate_ages=range(2, 7),
        oldest_f_ages=[3, 4, 5],
        variance="equal",
        recruitment_penalty={"years": 3, "sd": 0.1},
        selectivity_penalty={"years": 2, "sd": 0.2, "ages": [2, 4]},
        stock_recruit={"curve": "mean", "sigma": 0.5},
    )
    fit, names = js.fit(model, stock), ["log_survivors_age_2", "log_alpha"]
    drawn = js.bootstrap(fit, 1000, resampling="parametric")
    assert drawn.n_failed <= 10
    np.testing.assert_allclose(errors(drawn, names), errors(js.delta(fit), names), rtol=0.15)


@pytest.mark.slow
def test_the_penalty_on_starting_above_k(grouper):
    """An index that falls fast at first would start the stock far above K, but for the penalty."""
    index = grouper.data.indices[0]
    values = index.values.to_pandas()
    values[:] = np.exp(np.random.default_rng(0).normal(0, 0.05, len(values)))
    values.iloc[0] *= 1.3
    model = grouper.model.replace(b1_penalty=50, fixed={"msy": 2e7, "k": 1e8}, bounds={})
    fit = js.fit(model, grouper.data.replace(indices=[index.replace(values=values)]))
    assert fit.estimates["b1_over_k"] > 1
    drawn = js.bootstrap(fit, 1000, resampling="parametric").parameters["log_b1_over_k"]
    # The same in one dimension: the indices' own estimate, pulled down if it passes the centre.
    together, prior_sd = errors(js.delta(fit), "log_b1_over_k"), np.sqrt(fit.statistics["mse"] / 50)
    index_sd = (together**-2 - prior_sd**-2) ** -0.5
    alone, centre = np.random.default_rng(1).normal(0, [index_sd, prior_sd], (100_000, 2)).T
    pulled = together**2 * (alone / index_sd**2 + centre / prior_sd**2)
    expected = np.quantile(np.where(alone > centre, pulled, alone), 0.95)
    assert drawn.quantile(0.95) - fit.parameters["log_b1_over_k"] == pytest.approx(
        expected, rel=0.2
    )


def test_an_observation_that_is_fitted_exactly_still_varies(blackfin):
    """Only the last age-2 value of one fleet sees that cohort, so its residual is zero."""
    indices = []
    for position, index in enumerate(blackfin.data.indices):
        values = index.values.to_pandas()
        values.loc[1994, 2] = np.nan if position else values.loc[1994, 2]
        indices.append(index.replace(values=values))
    fit = js.fit(blackfin.model, blackfin.data.replace(indices=indices))
    assert abs(fit.residuals.query("year == 1994 and age == 2")["residual"].item()) < 1e-5
    draw = resampler(fit, 1, "within-series", False).draw
    assert np.std([draw(replicate)[-2, 0] for replicate in range(30)]) > 0.5
