"""A user's model against plain NumPy and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxstock as js
from jaxstock.models.model import MODELS
from tests.own_models import (
    TUTORIAL,
    Gompertz,
    GompertzEquations,
    gompertz_biomass,
    gompertz_stock,
    manual_case,
)

STOCK = gompertz_stock()
LOG_INDICES = np.log([index.values.values for index in STOCK.indices]).T


def residuals(log_k, r, *log_q, catch=STOCK.removals):
    return LOG_INDICES - np.log(gompertz_biomass(np.exp(log_k), r, catch))[:-1, None] - log_q


def least_squares(catch=STOCK.removals):
    return optimize.least_squares(
        lambda x: residuals(*x, catch=catch).ravel(), [7.1, -0.6, -4, 0], xtol=1e-14, ftol=1e-14
    )


def hessian_of(function, point, step=1e-4):
    """By central differences, with Richardson's extrapolation."""
    return (4 * differences(function, point, step / 2) - differences(function, point, step)) / 3


def differences(function, point, step):
    moves = step * np.eye(len(point))
    return np.array(
        [
            [
                sum(i * j * function(point + i * a + j * b) for i in (1, -1) for j in (1, -1))
                for a in moves
            ]
            for b in moves
        ]
    ) / (4 * step**2)


@pytest.fixture(scope="module")
def fit():
    return js.fit(Gompertz(), STOCK)


def test_the_manuals_model_has_at_most_40_lines_of_exported_names():
    assert len(TUTORIAL.splitlines()) <= 40
    assert "jaxstock." not in TUTORIAL


def test_a_negative_parameter_has_its_estimate_and_standard_error(fit):
    expected = least_squares()
    assert list(fit.parameters.index) == ["log_k", "r", "log_q_spring", "log_q_autumn"]
    np.testing.assert_allclose(fit.parameters, expected.x, atol=1e-6)
    assert fit.estimates["r"] == pytest.approx(-0.5, abs=0.05)
    covariance = 2 * expected.cost / 46 * np.linalg.inv(expected.jac.T @ expected.jac)
    np.testing.assert_allclose(js.delta(fit).covariance, covariance, rtol=1e-4)


def test_solve_runs_in_vmap_and_scan_over_the_catch(fit):
    catches = STOCK.removals * np.linspace([1.0, 0.9], 1, 25).T

    def estimate(start, catch):
        solved = js.solve(fit.problem.replace(catch=catch), start)
        return solved.p.searched, solved.p["r"]

    batched = jax.jit(jax.vmap(estimate, (None, 0)))(fit.searched, catches)[1]
    in_turn = jax.lax.scan(estimate, jnp.asarray(fit.searched), catches)[1]
    np.testing.assert_allclose(batched, [least_squares(x).x[1] for x in catches], atol=1e-6)
    np.testing.assert_allclose(in_turn, batched, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["blackfin", "red-grouper"])
def test_solve_takes_stocks_of_different_lengths_in_one_batch(name):
    case = js.example(name)
    fits = js.retrospective(js.fit(case.model, case.data), 2).fits.values()
    model = case.model.replace(direction="backwards") if name == "red-grouper" else case.model
    problems = [model.bind(one.data).padded(40)[0] for one in fits]
    stacked = jax.tree.map(lambda *parts: np.stack(parts), *problems)
    starts = np.array([js.fit(model, one.data).searched + 0.05 for one in fits])
    solved = jax.jit(jax.vmap(js.solve))(stacked, starts)
    assert solved.converged.all()
    np.testing.assert_allclose(solved.objective, [one.objective for one in fits], rtol=1e-6)


@pytest.mark.slow
def test_any_log_density_can_be_the_objective():
    class Equations(GompertzEquations):
        def log_process(self, p, state):
            return -(((p["r"] + 0.45) / 0.05) ** 4)

    class WithProcess(Gompertz):
        def bind(self, data):
            return Equations(**vars(super().bind(data)))

    def objective(x):
        errors = stats.logistic.logpdf(residuals(*x[:2], *x[3:]), scale=np.exp(x[2]))
        return ((x[1] + 0.45) / 0.05) ** 4 - errors.sum()

    fit = js.fit(WithProcess(heavy_tails=True), STOCK)
    start = np.insert(least_squares().x, 2, -3)
    expected = optimize.minimize(
        objective, start, method="Nelder-Mead", tol=1e-10, options={"maxfev": 9999}
    )
    assert fit.converged
    assert fit.objective == pytest.approx(expected.fun, abs=1e-7)
    np.testing.assert_allclose(fit.parameters, expected.x, atol=1e-4)
    covariance = np.linalg.inv(hessian_of(objective, expected.x))
    np.testing.assert_allclose(js.delta(fit).covariance, covariance, rtol=0.01, atol=1e-7)
    assert "cannot redraw" in js.bootstrap(fit, 20).warnings[0]
    with pytest.raises(js.InputError, match="no scale to weigh"):
        js.fit(WithProcess(), STOCK)


@pytest.mark.slow
def test_k_and_r_get_their_own_priors_and_profiles(fit):
    prior = {"distribution": "normal", "mean": -0.4, "sd": 0.001}
    bayes = js.bayes(fit, priors={"r": prior}, chains=2, warmup=150, draws=300)
    assert bayes.priors.at["k", "prior"] == "lognormal, median 1,500, log sd 2"
    assert bayes.summarize("r")["estimate"].item() == pytest.approx(-0.4, abs=0.003)
    found, delta = js.profile(fit, "r"), js.delta(fit).summarize("r").iloc[0]
    assert [found.lower, found.upper] == pytest.approx([delta.lower, delta.upper], abs=0.01)


@pytest.mark.slow
def test_a_drawn_input_reaches_the_bootstrap():
    class Equations(GompertzEquations):
        level: float = 1.0

        def inputs(self):
            return [js.Input("level", np.array(0.2), drawn=True)]

        def state(self, p):
            return self.run_forwards(p, {"biomass": p["k"]}, self.level * self.catch)

    class UnsureOfCatch(Gompertz):
        def bind(self, data):
            return Equations(**vars(super().bind(data)))

    fit = js.fit(UnsureOfCatch(), STOCK)
    alone = js.delta(js.fit(Gompertz(), STOCK)).covariance.at["log_k", "log_k"]
    spread = js.bootstrap(fit, 1000).parameters["log_k"].std()
    assert spread == pytest.approx(np.sqrt(alone + 0.2**2), rel=0.07)


def test_results_name_the_class_that_they_need(fit, tmp_path, monkeypatch):
    case = js.Assessment(model=fit.model, data=STOCK)
    case = case.replace(uncertainty=case.uncertainty.replace(methods="none"))
    js.write(js.assess(case), tmp_path, report=False)
    assert js.reopen(tmp_path).fit.estimates == pytest.approx(fit.estimates)
    monkeypatch.delitem(MODELS, "gompertz")
    with pytest.raises(js.InputError, match=r"class tests.own_models.Gompertz. Import"):
        js.reopen(tmp_path)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: js.Parameter("r", -0.3), "unless you give positive=False"),
        (lambda: js.Parameter("k", 5, lower=9, upper=3), "lower bound below its upper"),
        (
            lambda: js.fit(Gompertz(), js.example("blackfin").data),
            "needs a BiomassStock, not Stock",
        ),
        (lambda: Gompertz().bind(STOCK).values(np.zeros(2))["K"], "Did you mean 'k'"),
    ],
)
def test_mistakes_are_explained(mistake, message):
    with pytest.raises(js.InputError, match=message):
        mistake()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["DelayDifference", "CatchAtAge", "NoisyGompertz"])
def test_the_manuals_examples_lose_no_replicates(name):
    method = js.bootstrap(js.fit(*manual_case(name)), 200)
    assert (method.n_counted, method.n_on_bound, method.warnings) == (200, 0, ())


@pytest.mark.slow
def test_a_state_space_bootstrap_carries_a_stated_error_of_the_catch():
    fit = js.fit(*manual_case("NoisyGompertz"))
    exact = js.bootstrap(fit, 40).refits.parameters
    refits = js.bootstrap(js.with_input_cv(fit, catch={"level": 0.2}), 40).refits
    np.testing.assert_allclose(refits.with_exact_inputs, exact)
    more, less = (
        fit.refitted_as(fit.problem.replace(catch=fit.problem.catch * np.exp(step))).vector
        for step in (0.05, -0.05)
    )
    errors = np.sqrt(np.log1p(0.2**2)) * refits.parameters[:, -1:]
    assert errors.std() == pytest.approx(0.2, abs=0.06)
    moves = refits.parameters[:, :-1] - exact
    np.testing.assert_allclose(moves, errors * (more - less) / 0.1, rtol=0.02, atol=1e-3)
