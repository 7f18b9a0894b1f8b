"""The state-space age model against its equations in plain NumPy, and its settings."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, multivariate_normal, norm

import jaxstock as js
from jaxstock.errors import Unsound
from jaxstock.inference.input_errors import input_axes
from jaxstock.models.state_space.layout import lay_out

YEARS, AGES, M = range(2000, 2014), range(2, 6), 0.25
WEIGHT, MATURITY = np.array([0.3, 0.8, 1.4, 2.2]), np.array([0.1, 0.6, 1.0, 1.0])
HELD = {"recruitment_alpha": 2.0, "recruitment_beta": 3e-4, "survival_sd": 0.08}
INDEPENDENT = {"catch": False, "trawl": False}
MODEL = js.StateSpace(
    f_correlation="constant",
    recruitment="ricker",
    catch={"sd_groups": ["2"], "correlated": False},
    indices={"trawl": {"correlated": True, "plus_group": True}},
    catch_scaling=[{"years": "2004-2006", "name": "early"}],
    fixed=HELD,
    mean_f_ages="3-5",
)


def spawners(numbers, f):
    return (numbers * np.exp(-0.2 * f - 0.3 * M)) @ (WEIGHT * MATURITY)


def ricker(ssb):
    return HELD["recruitment_alpha"] * ssb * np.exp(-HELD["recruitment_beta"] * ssb)


def aged(numbers, f):
    alive = numbers * np.exp(-f - M)
    return np.array([alive[0], alive[1], alive[2] + alive[3]])


def seen(numbers, f):
    """The catch, a mid-year survey whose age 4 is a plus group, and SSB."""
    alive = numbers * np.exp(-0.5 * (f + M))
    catch = numbers * f / (f + M) * (1 - np.exp(-f - M))
    return np.log([*catch, alive[0], alive[1], alive[2] + alive[3], spawners(numbers, f)])


def simulated():
    rng, numbers, f = np.random.default_rng(4), 1e3 * np.array([2, 1.2, 0.6, 0.5]), np.ones(4)
    f, rows = f * [0.2, 0.4, 0.6, 0.6], []
    for _ in range(len(YEARS) + 1):
        rows.append(np.exp(seen(numbers, f) + 0.15 * rng.normal(size=8) + 0.1 * rng.normal()))
        noise = np.exp(rng.normal(size=4) * [0.4, 0.08, 0.08, 0.08])
        numbers = np.append(2000, aged(numbers, f)) * noise
        f = f * np.exp(0.15 * (rng.normal() + rng.normal(size=3)))[[0, 1, 2, 2]]
    rows = np.array(rows)
    rows[3, 1], rows[8, :4], rows[5, 5] = np.nan, np.nan, np.nan
    trawl = js.Table(rows[:, 4:7] / 100, years=range(2000, 2015), ages=range(2, 5))
    eggs = dict(zip(YEARS, rows[:-1, 7], strict=True))
    return js.Stock(
        catch=js.Table(rows[:-1, :4], years=YEARS, ages=AGES),
        missing_catch=True,
        plus_group=True,
        natural_mortality=M,
        weight=list(WEIGHT),
        maturity=list(MATURITY),
        f_before_spawning=0.2,
        m_before_spawning=0.3,
        indices=[
            js.Index(name="trawl", values=trawl, timing=0.5),
            js.PooledIndex(name="eggs", values=eggs, ages=(2, 5), units="ssb", timing="spawning"),
        ],
    )


def year_term(states, year, p, observations):
    """Of the joint negative log density."""
    numbers, f = np.exp(states[:, :4]), np.exp(states[:, [4, 5, 6, 6]])
    total = 0.0
    if year:
        ssb = spawners(numbers[max(year - 2, 0)], f[max(year - 2, 0)])
        recruits = p["recruitment_alpha"] * ssb * np.exp(-p["recruitment_beta"] * ssb)
        means = np.log([recruits, *aged(numbers[year - 1], f[year - 1])])
        sds = [p["recruitment_sd"], *[p["survival_sd"]] * 3]
        rho = np.tanh(p["atanh_f_correlation"])
        covariance = p["f_sd"] ** 2 * (rho + (1 - rho) * np.eye(3))
        total -= norm.logpdf(states[year, :4], means, sds).sum()
        total -= multivariate_normal.logpdf(states[year, 4:], states[year - 1, 4:], covariance)
    scale = 1 / p["catch_scale_early"] if YEARS[0] + year in (2004, 2005, 2006) else 1
    q = [*[scale] * 4, p["q_trawl_age_2"], *[p["q_trawl_age_3_to_4"]] * 2, p["q_eggs"]]
    sd = [p["sd_catch_age_2"], *[p["sd_catch_age_3_to_5"]] * 3, *[p["sd_trawl"]] * 3, p["sd_eggs"]]
    correlation = np.eye(8)
    correlation[4:7, 4:7] = 0.5 ** (p["age_distance_trawl"] * abs(np.arange(3)[:, None] - range(3)))
    used = observations.weight[year] > 0
    errors = (observations.values[year] - seen(numbers[year], f[year]) - np.log(q))[used]
    covariance = (correlation * np.outer(sd, sd))[np.ix_(used, used)]
    return total - multivariate_normal.logpdf(errors, cov=covariance)


@pytest.fixture(scope="module")
def stock():
    return simulated()


@pytest.fixture(scope="module")
def fit(stock):
    return js.fit(MODEL, stock)


@pytest.mark.slow
def test_the_objective_is_laplaces_of_the_equations(fit):
    states, p, step = fit.p.latent, fit.estimates | HELD, 1e-4
    joint, gradient, hessian = 0.0, np.zeros(states.size), np.zeros((states.size, states.size))
    for year in range(len(states)):

        def term(*moves, year=year):
            moved = states.ravel().copy()
            for place, sign in moves:
                moved[place] += sign * step
            return year_term(moved.reshape(states.shape), year, p, fit.observations)

        joint, places = joint + term(), range(7 * max(year - 2, 0), 7 * (year + 1))
        for i in places:
            gradient[i] += (term((i, 1)) - term((i, -1))) / (2 * step)
            for j in range(i, places.stop):
                corners = sum(a * b * term((i, a), (j, b)) for a in (1, -1) for b in (1, -1))
                hessian[i, j] = hessian[j, i] = hessian[i, j] + corners / (4 * step**2)
    assert fit.converged
    assert gradient @ np.linalg.solve(hessian, gradient) < 1e-8
    wanted = joint + np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2
    assert fit.objective == pytest.approx(wanted, abs=1e-4)


@pytest.mark.slow
def test_forecast_limits_are_those_of_a_plain_simulation(fit):
    quota, rng, p = 1000.0, np.random.default_rng(1), fit.estimates
    rho, (n, size) = np.tanh(p["atanh_f_correlation"]), (20_000, 7)
    states = rng.multivariate_normal(fit.p.latent[-1], fit.curvature.state_covariances[-1], n)
    numbers, log_f = np.exp(states[:, :4]), states[:, 4:size]
    parents = [np.full(n, fit.state.ssb[-2])]
    for year in range(2):
        f = np.exp(log_f)[:, [0, 1, 2, 2]]
        low, high = np.zeros((n, 1)), 5 / f.max(axis=1, keepdims=True)
        for _ in range(40 * year):
            middle = (low + high) / 2
            z = middle * f + M
            over = (numbers * middle * f / z * -np.expm1(-z)) @ WEIGHT > quota
            low, high = np.where(over[:, None], low, middle), np.where(over[:, None], middle, high)
        older = aged(numbers.T, (f * (low if year else 1)).T).T * rng.lognormal(0, 0.08, (n, 3))
        parents.append(spawners(numbers, f))
        recruits = ricker(parents[year]) * rng.lognormal(0, p["recruitment_sd"], n)
        numbers = np.column_stack([recruits, older])
        log_f += rng.multivariate_normal([0] * 3, p["f_sd"] ** 2 * (rho + (1 - rho) * np.eye(3)), n)
    settings = js.Forecast(years=[{"rule": "previous"}, {"quota": quota}])
    row = js.forecast_limits(js.delta(fit), settings).loc["biomass", 2016]
    wanted = np.quantile(numbers @ WEIGHT, [0.05, 0.95])
    np.testing.assert_allclose(row[["lower", "upper"]].astype(float), wanted, rtol=0.04)


@pytest.mark.slow
def test_forecasts_and_msy_follow_the_models_own_curve(fit):
    recruits = js.forecast(fit, js.Forecast(years=[{"f": 0.3}])).table["recruits"]
    assert recruits[2015] == pytest.approx(ricker(fit.state.ssb[-2]))
    found, f = js.reference_points(fit)["estimate"], fit.state.process.next_f
    f = found["fmsy"] * f / f.max()
    numbers = np.exp(-np.append(0, np.cumsum(f + M)[:-1])) / [1, 1, 1, -np.expm1(-f[-1] - M)]
    assert found["bmsy"] == pytest.approx(spawners(numbers * ricker(found["bmsy"]), f))
    assert found["fmsy"] < found["fmax"]


@pytest.mark.slow
def test_process_residuals_vary_about_the_errors_of_the_most_likely_states(fit):
    draws = pd.concat(js.process_residuals(fit, seed) for seed in range(200))
    means = draws.pivot_table("standardized", "year", ["process", "age"])
    states, p = fit.p.latent, fit.estimates | HELD
    numbers, f = np.exp(states[:, :4]), np.exp(states[:, [4, 5, 6, 6]])
    survivors = np.log([aged(*pair) for pair in zip(numbers, f, strict=True)])[:-1]
    survival = (states[1:, 1:4] - survivors) / p["survival_sd"]
    rho = np.tanh(p["atanh_f_correlation"])
    root = np.linalg.cholesky(p["f_sd"] ** 2 * (rho + (1 - rho) * np.eye(3)))
    changes = np.linalg.solve(root, np.diff(states[:, 4:], axis=0).T).T
    assert list(means.index) == list(range(2001, 2015))
    np.testing.assert_allclose(means["numbers"][[3, 4, 5]], survival, atol=4 / np.sqrt(200))
    np.testing.assert_allclose(means["F"], changes, atol=4 / np.sqrt(200))
    # An estimated variance is the expected square of its errors, which the mode's fall short of.
    assert np.mean(changes**2) < 0.7
    assert np.mean(draws.query("process == 'F'")["standardized"] ** 2) == pytest.approx(1, abs=0.1)


def test_parameters_are_tabulated_by_age(fit):
    table = js.parameters_by_age(fit).set_index(["quantity", "name", "age"]).sort_index()
    p, row = fit.estimates, table.loc["catchability", "trawl", 4]
    place = fit.problem.parameters.names.index("q_trawl_age_3_to_4")
    se = np.sqrt(np.linalg.inv(fit.curvature.hessian)[place, place])
    wanted = p["q_trawl_age_3_to_4"] * np.exp(norm.ppf([0.5, 0.05, 0.95]) * se)
    np.testing.assert_allclose(row, wanted, rtol=1e-4)
    sds = [p["sd_catch_age_2"], *[p["sd_catch_age_3_to_5"]] * 3]
    np.testing.assert_allclose(table.loc["observation_sd", "catch"]["estimate"], sds)
    np.testing.assert_allclose(table.loc["process_sd", "numbers", 3], [0.08, np.nan, np.nan])


def test_three_selectivity_years_are_obeyed(fit):
    def catch(**settings):
        return js.forecast(fit, js.Forecast(years=[{"mean_f": 0.3}], **settings)).outcome.catch[0]

    assert catch(selectivity_years=3) == catch(selectivity_years="2011-2013") != catch()


def with_last_catch(stock, value):
    catch = stock.catch.to_pandas()
    catch.loc[2013] = value
    return js.fit(MODEL, stock.replace(catch=catch))


@pytest.mark.slow
def test_a_zero_catch_is_a_closed_fishery(stock):
    fit = with_last_catch(stock, 0.0)
    assert fit.converged
    assert fit.state.f[-1] == 0 < fit.state.f[-2]
    years = [{"rule": "previous"}, {"rule": "status-quo"}, {"mean_f": 0.3}]
    assert js.forecast(fit, js.Forecast(years=years)).outcome.mean_f == pytest.approx([0, 0, 0.3])
    numbers = np.exp(fit.p.latent[-2:, :4])
    np.testing.assert_allclose(numbers[1, 1:], aged(numbers[0], 0.0), rtol=0.1)
    assert js.delta(fit).summarize().loc["ssb_2014", "se"] > 0


@pytest.mark.slow
def test_a_limit_on_change_starts_from_the_fitted_catch_if_none_is_observed(stock):
    fit = with_last_catch(stock, np.nan)
    fitted = np.exp(seen(fit.state.numbers[-2], fit.state.fishing_mortality[-1])[:4]) @ WEIGHT
    found = js.forecast(fit, js.Forecast(years=[{"mean_f": 0.01, "max_change": 0.15}]))
    assert found.outcome.catch[0] == pytest.approx(0.85 * fitted)
    assert not any("F of zero" in text for text in found.warnings)


@pytest.mark.slow
def test_a_curve_that_the_recruits_do_not_follow_is_named_with_its_cure(stock):
    found = js.fit(js.StateSpace(recruitment="beverton-holt").with_correlated(INDEPENDENT), stock)
    assert any("ridge" in x and 'model.recruitment = "random-walk"' in x for x in found.warnings)


def test_weights_divide_the_variances_of_correlated_errors(stock):
    weights = np.array([4.0, 0.25, 1.0, 9.0])
    model = js.StateSpace(catch={"correlated": True})
    problem = model.bind(stock.replace(catch_observation_weights=list(weights)))
    p, observations = problem.values(problem.parameters.start), problem.observations
    sd = 0.5 / np.sqrt(weights)  # the starting values are 0.5, and a distance of 1
    covariance = np.outer(sd, sd) * 0.5 ** abs(np.arange(4)[:, None] - range(4))
    normals = np.zeros(observations.weight.shape)
    normals[0, :4] = [0.3, -1.2, 0.8, 2.0]
    errors = np.linalg.cholesky(covariance) @ normals[0, :4]
    drawn = jax.jit(problem.simulated)(p, normals)[0]
    np.testing.assert_allclose(drawn[:4] - jax.jit(problem.predict)(p, None)[0, :4], errors)
    of_catch = observations.weight[0] * (np.arange(8) < 4)
    density = jax.jit(problem.log_observed)(p, p.latent[0], 0, drawn, of_catch)
    assert density == pytest.approx(multivariate_normal.logpdf(errors, cov=covariance))


def test_an_index_s_variances_can_be_known(stock):
    model = js.StateSpace(indices={"eggs": {"estimate_sd": False}})
    with pytest.raises(js.InputError, match="estimate_sd: needs the variances"):
        model.check(stock)
    trawl, eggs = stock.indices
    problem = model.bind(stock.replace(indices=[trawl, eggs.replace(sd=0.2)]))
    sd = problem.sd_of(problem.values(problem.parameters.start), problem.observations.weight)
    np.testing.assert_allclose(sd[:-1, -1], 0.2)
    assert "sd_eggs" not in problem.parameters.names


def test_changed_inputs_are_as_if_the_data_had_changed(stock):
    rng = np.random.default_rng(0)
    changes = {x.name: 0.1 * rng.normal(size=x.sd.shape) for x in MODEL.bind(stock).exact_inputs()}
    other = MODEL.bind(
        stock.replace(
            catch=stock.catch.to_pandas() * np.exp(changes["catch"]),
            natural_mortality=list(M * np.exp(changes["natural_mortality"])),
        )
    )
    changed, seen = MODEL.bind(stock).with_inputs(changes), other.observations.weight > 0
    np.testing.assert_allclose(changed.observations.values[seen], other.observations.values[seen])
    np.testing.assert_allclose(changed.yearly.natural_mortality, other.yearly.natural_mortality)
    np.testing.assert_allclose(changed.history.natural_mortality, other.history.natural_mortality)
    np.testing.assert_allclose(changed.history.catch, other.history.catch)
    padded = MODEL.bind(stock).padded(20)[0]
    traced = jax.jit(lambda problem: problem.with_inputs(changes).observations.values)(padded)
    np.testing.assert_allclose(traced[:15], changed.observations.values)


def test_parameters_are_named_for_what_they_do(stock):
    assert MODEL.bind(stock).parameters.names == (
        *("q_trawl_age_2", "q_trawl_age_3_to_4", "q_eggs", "f_sd", "recruitment_sd"),
        *("sd_catch_age_2", "sd_catch_age_3_to_5", "sd_trawl", "sd_eggs", "atanh_f_correlation"),
        *("age_distance_trawl", "catch_scale_early"),
    )


def test_fleets_share_a_group_of_the_same_name(stock):
    model = js.StateSpace(
        catch={"sd_groups": {"all": "2-5"}}, indices={"trawl": {"sd_groups": {"all": "2-4"}}}
    )
    assert [x for x in model.bind(stock).parameters.names if x[:3] == "sd_"] == [
        "sd_all",
        "sd_eggs",
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shared_f": ["4-6"]}, "model.shared_f: age 6 is not among 2-5"),
        ({"f_sd_groups": ["2-3", "3-4"]}, "age 3 is in two groups"),
        ({"indices": {"trowl": {}}}, "model.indices.trowl: there is no such index.*trawl"),
        ({"catch": {"correlation_groups": ["2"]}}, "Set correlated = true"),
        ({"fixed": {"survival": 0.1}}, "no such parameter.*survival_sd"),
        ({"fixed": {"f_sd": 0}}, "model.fixed.f_sd: give a value above zero"),
        ({"catch_scaling": [{"years": [1999]}]}, "1999 is outside the catch's 2000-2013"),
        ({"unfished_ages": "2-3", "mean_f_ages": "2-3"}, "none of these ages is fished"),
    ],
)
def test_settings_that_do_not_suit_the_stock_are_refused(stock, settings, message):
    with pytest.raises(js.InputError, match=message):
        js.StateSpace(**settings).check(stock)


def test_a_vpa_refuses_a_missing_catch(stock):
    with pytest.raises(js.InputError, match=r"some of 2003 and 2008 are missing.*state-space"):
        js.Adapt().check(stock)


def test_another_kind_names_the_settings_that_it_drops():
    case = js.example("blackfin", {"model.kind": "state-space"})
    assert any("ignores" in x and "model.oldest_f_ages" in x for x in case.check())
    assert case.uncertainty.methods == ("robust", "delta")


def test_ages_beyond_the_indices_share_the_f_of_the_last_that_is_seen(blackfin):
    def groups(*indices, **settings):
        stock = blackfin.data.replace(indices=indices)
        return lay_out(js.StateSpace(**settings), stock).model.shared_f

    otter, _, light, _ = blackfin.data.indices
    assert groups(otter, light) == ((7, 8, 9, 10),)
    assert groups(otter) == ((6, 7, 8, 9, 10),)
    assert groups(otter, indices={otter.name: {"plus_group": True}}) == ((9, 10),)
    # An index of recruits alone does not tie ages that are yet to be fully selected.
    assert groups(otter.replace(values=otter.values.to_pandas()[[2]]))[0][0] == 3


@pytest.mark.slow
def test_correlations_are_chosen_by_the_likelihood_ratios_of_separate_fits(stock):
    model = MODEL.replace(catch={"sd_groups": ["2"]}, indices={"trawl": {"plus_group": True}})
    fit = js.fit(model, stock)
    rows = {row["fleet"]: row for row in fit.tables["correlation_tests"]}
    assert list(rows) == ["catch", "trawl"]
    full = js.fit(model.with_correlated({"catch": True, "trawl": True}), stock)
    ratio = 2 * (js.fit(MODEL, stock).objective - full.objective)
    assert rows["catch"]["likelihood_ratio"] == pytest.approx(ratio, abs=1e-3)
    assert fit.model.catch.correlated == (ratio > chi2.ppf(0.9, 1))
    assert fit.model.indices["trawl"].correlated == rows["trawl"]["correlated"]


@pytest.mark.slow
def test_blackfin_is_sound_unless_its_unseen_ages_are_set_free():
    case = js.example("blackfin", {"model.kind": "state-space"})
    fit = js.fit(case.model, case.data)
    assert not fit.warnings
    assert 0.7 < fit.state.ssb[-1] / 93_700 < 1.3  # the published assessment
    independent = dict.fromkeys(fit.model.indices, False)
    free = js.fit(fit.model.replace(shared_f=["9-10"]).with_correlated(independent), case.data)
    assert isinstance(free.warnings[0], Unsound)
    assert 'model.shared_f = ["7-10"]' in free.warnings[0]


@pytest.mark.slow
def test_the_influence_and_the_stated_error_of_m_are_those_of_refits(fit):
    forecast = js.Forecast(years=[{"f_multiplier": 1}])
    risk = js.Risk(quotas=np.linspace(0, 4000, 21), ssb_change=-20, levels=[0.25], delta="exact")

    def results(change):
        other = js.fit(MODEL, fit.data.replace(natural_mortality=M * np.exp(change)))
        quota = js.risk(js.delta(other), forecast, risk).largest_quota()["quota"].item()
        return np.log([other.estimates[name], quota])

    name = fit.headline[0]
    of_size, of_quota = (results(0.02) - results(-0.02)) / 0.04
    tables = js.influence(fit, name), js.quota_influence(fit, forecast, risk)
    found = [x.query("source == 'natural_mortality'")["elasticity"].sum() for x in tables]
    assert found[0] == pytest.approx(of_size, rel=2e-3)
    assert found[1] == pytest.approx(of_quota, abs=0.05)  # it holds the covariance

    stated = js.with_input_cv(fit, natural_mortality=0.2)
    posterior = js.bayes(stated, chains=1, warmup=50, draws=100)
    exact = posterior.vectors - posterior.vectors[:, -1:] * input_axes(stated)
    sizes = [[stated.state_at(x).ssb[-1] for x in draws] for draws in (posterior.vectors, exact)]
    slope = np.polyfit(posterior.vectors[:, -1], np.log(np.divide(*sizes)), 1)[0]
    assert name.startswith("ssb")
    assert slope == pytest.approx(of_size * np.sqrt(np.log(1.04)), rel=0.1)
