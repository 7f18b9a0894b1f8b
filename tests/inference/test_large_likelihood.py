"""The search, the description and the refits of a likelihood with many parameters."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxstock as js
from jaxstock.errors import Caution, Serious
from jaxstock.inference import description
from jaxstock.inference.bootstrap import refit
from jaxstock.inference.estimators import curvature, quasi_newton
from jaxstock.inference.estimators.base import Minima
from jaxstock.inference.fit import evaluate
from jaxstock.inference.objective import is_large_likelihood
from jaxstock.models.parameters import Parameters
from tests import catch_at_age

pytestmark = pytest.mark.filterwarnings("ignore::jaxstock.AssessmentWarning")


@pytest.fixture(scope="module")
def fit():
    found = catch_at_age.fitted()
    assert is_large_likelihood(found.problem)
    return found


def test_a_step_within_bounds_is_the_least_of_its_quadratic():
    rng, near = np.random.default_rng(1), np.array([7, 0, 3, 4, 9])
    within = jax.jit(quasi_newton._within_bounds)
    room = np.where(np.isin(range(10), near), 0.1, np.inf)
    n_held = 0
    for _ in range(20):
        slopes, terms = rng.normal(size=(15, 10)), rng.normal(size=15)
        inverse = np.linalg.inv(slopes.T @ slopes)
        metric = quasi_newton.Metric(inverse, near, np.ones(10))
        given = metric, quasi_newton._Inverse(None, None, inverse[near])
        step, sides, is_exact = within(*given, inverse @ slopes.T @ terms, -room, room, np.zeros(5))
        expected = optimize.lsq_linear(slopes, terms, (-room, room), "bvls")
        assert is_exact
        np.testing.assert_allclose(step, expected.x, atol=1e-9)
        np.testing.assert_array_equal(sides, expected.active_mask[near])
        n_held += np.count_nonzero(sides)
    assert 30 < n_held < 100


@pytest.mark.slow
def test_poor_starts_reach_the_same_optimum(fit):
    rng, names = np.random.default_rng(2), np.array(fit.problem.parameters.names)
    starts = fit.problem.parameters.start + rng.normal(0, 0.5, (6, len(names)))
    for kind in ("full_f", "first_numbers", "unfished", "q_"):
        starts[:, np.char.startswith(names, kind)] += rng.normal(0, 3, (6, 1))
    minima = fit.estimator.minimize(fit.problem, starts)
    assert minima.converged.all()
    np.testing.assert_allclose(minima.objective, fit.objective, atol=1e-7, rtol=0)
    np.testing.assert_allclose(minima.searched, np.tile(fit.searched, (6, 1)), atol=1e-4)


@pytest.mark.slow
def test_its_derivatives_are_those_of_the_taylor_expansion(fit, monkeypatch):
    direct = description.describe(fit.problem, fit.searched + 0.01)
    monkeypatch.setattr(description, "is_large_likelihood", lambda _: False)
    expanded = description.describe(fit.problem, fit.searched + 0.01)
    np.testing.assert_allclose(direct.gradient, expanded.gradient, atol=1e-8)
    np.testing.assert_allclose(direct.hessian, expanded.hessian, atol=1e-7)
    np.testing.assert_allclose(direct.squares.terms, expanded.squares.terms, atol=1e-10)
    assert abs(direct.squares.jacobian - expanded.squares.jacobian).max() < 1e-9


@pytest.mark.slow
def test_refits_by_gradients_are_marquardts_on_bounds_too(fit, monkeypatch):
    parameters = fit.problem.parameters
    tight = np.flatnonzero(np.char.startswith(parameters.names, "selectivity"))[:8]
    lower, upper = parameters.lower.copy(), parameters.upper.copy()
    lower[tight[:4]], upper[tight[4:]] = fit.searched[tight[:4]] - 0.02, fit.searched[tight[4:]]
    problem = fit.problem.replace(parameters=parameters.replace(lower=lower, upper=upper))
    fit, finish, handed_over = replace(fit, problem=problem), refit._finish, []

    def counted(searches, *rest):
        handed_over.append(np.sum(~searches.finished))
        finish(searches, *rest)

    monkeypatch.setattr(refit, "_finish", counted)
    quick = js.bootstrap(fit, 40).refits
    ends = quick.parameters[:, : len(lower)]
    assert quick.converged.all()
    assert handed_over == [0]
    assert min(np.sum(ends < lower + 1e-10), np.sum(ends > upper - 1e-10)) > 30
    assert (lower <= ends).all()
    assert (ends <= upper).all()

    monkeypatch.setattr(refit, "_DESCENT_STEPS_BY_ROUND", (2,))
    finished = []
    plain = js.bootstrap(fit, 40, progress=finished.append).refits
    assert handed_over[1] == sum(finished) == 40
    np.testing.assert_allclose(quick.parameters, plain.parameters, atol=5e-5, rtol=0)
    np.testing.assert_allclose(quick.objective, plain.objective, atol=1e-7, rtol=0)


@pytest.mark.parametrize(
    ("rise", "kind", "words"),
    [(1e-4, None, ""), (1, Serious, "almost as well"), (4, Caution, "worse"), (6, None, "")],
)
@pytest.mark.slow
def test_another_minimum_is_reported_with_its_ssb(fit, rise, kind, words):
    place = fit.problem.parameters.names.index("unfished_recruits")
    vector = fit.vector + 0.1 * (np.arange(len(fit.vector)) == place)
    ends = np.array([vector[: len(fit.searched)], fit.searched])
    minima = Minima(ends, fit.objective + np.array([rise, 0]), np.ones(2, bool))
    both = evaluate(fit.model, fit.data, fit.problem, minima)
    found = [one for one in both.warnings if one.code == "competing-minimum"]
    assert len(both.solutions) == 1 + (rise > 0.01)
    assert [type(one) for one in found] == [kind] * bool(kind)
    if kind:
        change = fit.state_at(vector).ssb[-1] / fit.state.ssb[-1] - 1
        assert words in found[0]
        assert "with unfished_recruits at" in found[0]
        assert (
            f"Its SSB differs by {change:+.1%} in {fit.years[len(fit.state.ssb) - 1]}" in found[0]
        )


@pytest.mark.parametrize(("partner", "held"), [(True, [False, True, False]), (False, [False] * 3)])
def test_a_valley_is_held_only_among_parameters_with_ordinary_bounds(partner, held):
    declared = [
        js.Parameter(name, 1.0, 0.0, 2.0, positive=False, ordinary_bounds=is_ordinary)
        for name, is_ordinary in (("midpoint", partner), ("width", True), ("size", False))
    ]
    slopes = np.array([[50.0, 5.0, 0.0], [0.0, 1e-3, 0.0], [20.0, 2.0, 30.0]])
    parameters, free = Parameters.of(declared), np.ones(3, bool)
    assert curvature._loose(slopes, parameters, free).tolist() == held
    assert not curvature._loose(slopes + np.eye(3), parameters, free).any()


@pytest.mark.slow
def test_domes_have_several_starts_and_a_jitter_leaves_the_priors_alone():
    dome = {"selectivity": [{"form": "double-logistic"}]}
    prior = {"q": {"start": 5e-4, "cv": 0.05}}
    model = js.CatchAtAge(fleets={"trawl": dome, "line": dome}, indices={"spring": prior})
    fit = js.fit(model, catch_at_age.simulated(n_years=10).stock)
    assert fit.converged
    assert (
        len(np.unique(fit.problem.parameters.starts, axis=0)) == fit.solutions["starts"].sum() == 5
    )
    assert fit.model.objective_terms(fit)["q.year1"] > 0.1
    # Had the prior's median moved with its start, no search could end at the same height.
    excess = js.jitter(fit, 10, sd=0.5)["excess"]
    assert excess.min() > -1e-3
    assert np.sum(excess < 1e-3) >= 5
