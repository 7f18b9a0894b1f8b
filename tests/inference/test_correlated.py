"""Correlated errors in the fit, the bootstrap and Bayes, against dense NumPy and SciPy."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxstock as js
from benchmarks import correlated as benchmark
from jaxstock.assessment import saved
from jaxstock.diagnostics.calibration.options import Simulation
from jaxstock.diagnostics.calibration.sets import fit_sets
from jaxstock.diagnostics.calibration.trial import Question, Trial
from jaxstock.errors import quietly
from jaxstock.inference.bootstrap.resampling import resampler
from jaxstock.inference.correlated import structure_for
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.inference.robust.linearisation import design_of
from jaxstock.models.correlated_errors import CorrelatedErrors
from jaxstock.models.errors import LeastSquares, NormalErrors
from jaxstock.models.parameters import Values
from tests.own_models import Gompertz, LogisticErrors, gompertz_biomass, gompertz_stock

WEIGHT = np.array([[0, 0, 0], [1, 2, 0], [4, 1, 3], [0, 2, 1], [1, 1, 1.0]])
SEEN = WEIGHT > 0
_rng = np.random.default_rng(0)
COVARIANCE = np.cov(_rng.normal(size=(SEEN.sum(), 20))) + 0.5
RESIDUALS = _rng.normal(size=WEIGHT.shape)
P = Values(
    names=("scale",),
    places=(0,),
    positive=(True,),
    searched=np.log([0.6]),
    log_q=np.zeros(3),
    log_sd=np.log([0.5, 1.0, 2.0]),
    sigma=0.7,
)


def small(base, size=0):
    return CorrelatedErrors.of(base, COVARIANCE, WEIGHT, np.ones(3, bool), P.log_sd, size)


def log_covariance(structure):
    """Of the log observations, in the order of ``values[weight > 0]``."""
    design = design_of(structure.independent)
    return structure.evidence.structure.covariance(design) / np.sqrt(
        np.outer(design.weight, design.weight)
    )


@pytest.mark.parametrize(
    ("base", "scale", "size"),
    [
        (LeastSquares(), P.sigma, 0),
        (NormalErrors().for_series(list("abc"), WEIGHT), P.sigma * np.exp(P.log_sd), 13),
    ],
)
def test_the_error_model_is_the_multivariate_normal(base, scale, size):
    errors, sd = small(base, size), (scale / np.sqrt(np.where(SEEN, WEIGHT, 1)))[SEEN]
    covariance = COVARIANCE * np.outer(sd, sd)
    root, given = np.linalg.cholesky(covariance), (RESIDUALS, WEIGHT, P)
    log_prob, whitened, drawn = jax.jit(
        lambda: [method(*given) for method in (errors.log_prob, errors.whiten, errors.sample)]
    )()
    # Each is conditional on those before it, so the sums so far are the marginal densities.
    expected = [
        stats.multivariate_normal.logpdf(RESIDUALS[SEEN][:n], cov=covariance[:n, :n])
        for n in range(1, len(sd) + 1)
    ]
    np.testing.assert_allclose(np.cumsum(log_prob[SEEN]), expected)
    np.testing.assert_allclose(whitened[SEEN], np.linalg.solve(root, RESIDUALS[SEEN]))
    np.testing.assert_allclose(drawn[SEEN], root @ RESIDUALS[SEEN])
    assert not np.any([whitened[~SEEN], drawn[~SEEN]])


def test_another_distribution_is_joined_by_a_normal_copula():
    logistic, residuals = stats.logistic(scale=0.6), RESIDUALS[SEEN]
    scores = stats.norm.ppf(logistic.cdf(residuals))
    expected = stats.multivariate_normal.logpdf(scores, cov=COVARIANCE)
    expected += np.sum(logistic.logpdf(residuals) - stats.norm.logpdf(scores))
    found = jax.jit(small(LogisticErrors()).log_prob)(RESIDUALS, WEIGHT, P)
    assert np.asarray(found)[SEEN].sum() == pytest.approx(expected)


def test_the_bootstrap_draws_the_errors_that_robust_finds(blackfin_fit):
    structure = structure_for(blackfin_fit, "correlated")
    np.testing.assert_equal(tuple(structure.evidence), tuple(js.robust(blackfin_fit).evidence))
    source = resampler(blackfin_fit, 1, "within-series", inflate=True, structure=structure)
    errors = np.asarray(jax.jit(jax.vmap(source.draw))(np.arange(300))) - source.predicted
    root = np.linalg.cholesky(log_covariance(structure))
    whitened = np.linalg.solve(root, errors[:, source.observations.weight > 0].T)
    assert stats.kstest(whitened.ravel(), "norm").pvalue > 0.001
    assert whitened.std() == pytest.approx(1, abs=0.01)


def test_an_unknown_kind_of_errors_is_refused(blackfin, blackfin_fit):
    with pytest.raises(js.InputError, match="errors: should be 'independent' or 'correlated'"):
        js.fit(blackfin.model, blackfin.data, errors="gls")
    for method in (js.bootstrap, js.bayes):
        with pytest.raises(js.InputError, match="errors: should be 'independent' or 'correlated'"):
            method(blackfin_fit, errors="ar1")


@pytest.mark.slow
def test_a_model_with_no_objective_is_refused():
    whiting = js.example("southern-blue-whiting")
    with pytest.raises(js.InputError, match="least squares or maximum likelihood"):
        js.fit(whiting.model, whiting.data, errors="correlated")


@pytest.fixture(scope="module")
def own():
    """A user's model, with errors that last from year to year."""
    stock, rng = gompertz_stock(), np.random.default_rng(3)
    lasting = np.convolve(rng.normal(0, 0.08, 28), np.ones(4), "valid")
    indices = [
        js.BiomassIndex(
            name=one.name,
            values=dict(enumerate(np.exp(logs[:25] + lasting), 1990)),
            timing=0,
        )
        for one, logs in zip(stock.indices, js.Observations.of(stock).values.T, strict=True)
    ]
    with quietly():
        return js.fit(Gompertz(), stock.replace(indices=indices), errors="correlated")


def by_hand(fit):
    """The whitened residuals as a function of log k, r and the log catchabilities."""
    root = np.linalg.cholesky(log_covariance(fit.structure))

    def whitened(x):
        biomass = gompertz_biomass(np.exp(x[0]), x[1], fit.data.removals)[:25, None]
        return np.linalg.solve(
            root, np.ravel(fit.observations.values[:25] - np.log(biomass) - x[2:])
        )

    return whitened


@pytest.mark.slow
def test_the_fit_is_generalised_least_squares(own):
    best = optimize.least_squares(by_hand(own), own.structure.independent.vector, ftol=1e-14)
    assert own.converged
    assert own.errors == "correlated"
    assert "correlated errors" in repr(own)
    assert np.abs(own.vector - own.structure.independent.vector).max() > 1e-3
    np.testing.assert_allclose(own.vector, best.x, atol=1e-5)
    covariance = np.linalg.inv(best.jac.T @ best.jac) * 2 * best.cost / (50 - 4)
    np.testing.assert_allclose(js.delta(own).covariance, covariance, rtol=1e-3)
    with pytest.raises(js.InputError, match="its uncertainty must too"):
        js.bootstrap(own, errors="independent")


@pytest.mark.slow
def test_a_profile_is_of_the_generalised_objective(own):
    whitened, log_k = by_hand(own), own.vector[0] + 0.02
    best = optimize.least_squares(lambda x: whitened(np.append(log_k, x)), own.vector[1:])
    found = js.profile(own, "k", [np.exp(log_k)]).table["objective"].iloc[0]
    assert found / own.objective == pytest.approx(2 * best.cost / np.sum(whitened(own.vector) ** 2))


@pytest.mark.slow
def test_the_posterior_has_the_multivariate_normal_likelihood(own):
    fit = own.structure.independent
    model, structure = js.bayes_model(fit, errors="correlated"), structure_for(fit, "correlated")
    point = model.start + 0.01
    found = jax.jit(lambda x: model.likelihood(x)[0].log_prob(fit.observations.values))(point)
    biomass = gompertz_biomass(np.exp(point[0]), point[1], fit.data.removals)[:25, None]
    expected = stats.multivariate_normal.logpdf(
        np.ravel(fit.observations.values[:25] - np.log(biomass) - point[2:4]),
        cov=log_covariance(structure) * np.exp(0.02),
    )
    assert found == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("of_the_fit", ["independent", "correlated"])
def test_results_reopen_with_no_new_estimate(own, of_the_fit, tmp_path, monkeypatch):
    bayes = {"chains": 1, "warmup": 50, "draws": 50}
    uncertainty = UncertaintyOptions(
        methods="bootstrap,bayes",
        errors="correlated",
        replicates=50,
        bayes=bayes,
        input_cv={"catch": {"level": 0.1}},
    )
    case = js.Assessment(model=Gompertz(errors=of_the_fit), data=own.data, uncertainty=uncertainty)
    with quietly():
        results = js.assess(case)
    saved.save(results, tmp_path / "fit.nc")
    monkeypatch.setattr("jaxstock.inference.correlated.estimate", None)
    again = js.reopen(tmp_path)
    assert again.fit.errors == of_the_fit
    assert [method.errors for method in again.methods.values()] == ["correlated"] * 2
    assert again.quantities.equals(results.quantities)
    assert (again.warnings, again.notes) == (results.warnings, results.notes)
    assert any("The bootstrap assumes correlated errors" in note for note in again.notes)
    assert [name for name, _ in again.tables()].count("error_structure") == 1


@pytest.mark.slow
def test_each_peel_has_its_own_structure_and_shares_compiled_code(blackfin, compilations):
    with quietly():
        fit = js.fit(blackfin.model, blackfin.data, errors="correlated")
        compilations.clear()
        peel = js.retrospective(fit, 1).fits[1]
    assert not {"jit(_search_all)", "jit(_describe)"} & set(compilations)
    # At a generalised minimum the residuals are orthogonal to each series' catchability.
    seen, covariance = peel.observations.weight > 0, log_covariance(peel.structure)
    scores = np.linalg.solve(covariance, (peel.observations.values - peel.predicted)[seen])
    np.testing.assert_allclose(np.bincount(np.nonzero(seen)[1], scores), 0, atol=1e-8)
    assert peel.structure.evidence.statistic != fit.structure.evidence.statistic


@pytest.mark.slow
def test_the_benchmark_and_the_neutral_priors(blackfin_fit):
    """With the usual priors, the posterior median would be a third below the generalised fit."""
    trials = benchmark.trials(blackfin_fit, "ages-and-years", range(2), ["gls", "bayes", "delta"])
    records = pd.DataFrame(trials)
    estimates = records.pivot_table("estimate", "set", "method")
    np.testing.assert_allclose(estimates["bayes"], estimates["gls"], atol=0.15)
    widths = benchmark.summary(records).loc["ages-and-years", "log_width"]
    assert widths["bayes"] == pytest.approx(widths["gls"], rel=0.25)
    assert widths["gls"] > 1.5 * widths["delta"]


@pytest.mark.slow
def test_a_calibration_estimates_the_structure_of_each_set(own):
    options = UncertaintyOptions(methods="delta,bootstrap", replicates=50)
    trial = Trial(own, Question(own, None, None, None), Simulation(sets=2), options, None)
    drawn = [trial.simulator.draw(seed, trial.fit.predicted) for seed in range(200)]
    scatter = np.array([one.observed - own.predicted for one in drawn])[:, :25].reshape(200, -1)
    whitened = np.linalg.solve(
        np.linalg.cholesky(log_covariance(structure_for(own.structure.independent, "correlated"))),
        scatter.T,
    )
    assert whitened.std() == pytest.approx(1, abs=0.03)
    first, second = fit_sets(own, drawn[:2], options)
    assert first.structure.evidence.statistic != second.structure.evidence.statistic
    (records,), counts = trial.run(range(2))
    assert counts["replicates"] == 100
    assert records["lower_90"].notna().all()
