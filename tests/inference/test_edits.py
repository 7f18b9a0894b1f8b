"""An edit to a user's model, or to anything that it calls, takes effect."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxstock as js
from jaxstock._base import programs
from jaxstock.inference import edits
from tests.own_models import gompertz_stock

DATA = gompertz_stock()
GIVEN = {"power": 1.0, "noise": 1.0}


@jax.jit
def seen(biomass):
    """JAX itself keeps this, with the value that it first read."""
    return GIVEN["power"] * jnp.log(biomass)


class Trend(js.Model):
    """Log biomass is a straight line, so that the estimate has a closed form."""

    def bind(self, data):
        slope = js.Parameter("slope", 0.0, positive=False, lower=-5, upper=5)
        return TrendEquations(parameters=[slope], observations=js.Observations.of(data))


class TrendEquations(js.Problem):
    def state(self, p):
        biomass = jnp.exp(p["slope"] * jnp.arange(len(self.observations.values)))
        return js.State(p, biomass=biomass, f=0 * biomass[1:] + 0.1)

    def predict(self, p, state):
        return jnp.tile(seen(state.biomass)[:, None], 2)

    def step(self, p, stock, f, noise):
        biomass = stock["biomass"]
        return {"biomass": biomass * jnp.exp(GIVEN["noise"] * noise - f)}, -biomass * jnp.expm1(-f)


def least_squares_slope():
    logs = np.log([index.values.values for index in DATA.indices]).mean(axis=0)
    return np.polyfit(np.arange(len(logs)), logs, 1)[0]


@pytest.mark.slow
def test_the_next_fit_follows_an_edit_and_an_earlier_fit_is_refused(monkeypatch, compilations):
    first = js.fit(Trend(), DATA)
    compilations.clear()
    assert js.fit(Trend(), DATA).estimates["slope"] == pytest.approx(least_squares_slope())
    assert set(compilations) == {"jit(results)"}  # which is only traced, and never compiled
    monkeypatch.setitem(GIVEN, "power", 2.0)
    assert js.fit(Trend(), DATA).estimates["slope"] == pytest.approx(least_squares_slope() / 2)
    for use in (lambda: js.delta(first).summarize(), lambda: js.bootstrap(first, 10)):
        with pytest.raises(js.InputError, match=r"edited since this fit was made\. Call js\.fit"):
            use()


@pytest.mark.slow
def test_an_edit_to_the_future_reaches_a_checkpointed_loop_with_no_new_fit(monkeypatch, tmp_path):
    fit, forecast = js.fit(Trend(), DATA), js.Forecast(years=[{"f": 0}], process_sd=0.1)
    rule = {"name": "Closed", "f": 0}
    settings = js.Evaluation(rule=[rule], simulations=8, years=4, assessment="perfect")

    def steps():
        loop = js.evaluate(fit, forecast, settings, checkpoint=tmp_path)
        return np.diff(np.log(loop.paths["Closed"].ssb))

    before = steps()
    monkeypatch.setitem(GIVEN, "noise", 3.0)
    assert before.all()
    np.testing.assert_allclose(steps(), 3 * before)


@pytest.mark.parametrize("name", GIVEN)
def test_compiled_code_is_dropped_after_an_edit_and_only_then(name, monkeypatch):
    cleared, problem = [], Trend().bind(DATA)
    monkeypatch.setattr(jax, "clear_caches", lambda: (cleared.append(1), seen.clear_cache()))
    edits.follow_edits(Trend().bind(DATA))
    cleared.clear()
    assert not edits.follow_edits(problem)
    assert not cleared
    monkeypatch.setitem(GIVEN, name, 5.0)
    assert edits.follow_edits(problem)
    assert cleared


def test_a_built_in_model_is_not_traced_for_edits(blackfin_fit, compilations):
    assert not edits.follow_edits(blackfin_fit.problem)
    assert not compilations


def test_a_function_that_wraps_one_of_ours_is_the_users():
    @functools.wraps(js.dynamics.f_from_numbers)
    def mine(state):
        return 2 * state.ssb[-1]

    assert not programs.holds_users_code(js.dynamics.f_from_numbers)
    assert programs.holds_users_code(mine)
