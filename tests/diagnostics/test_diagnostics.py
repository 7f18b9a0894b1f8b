import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.diagnostics.residuals import _chance_of_so_few
from tests.simulation import simulate, with_index_values


@pytest.fixture(scope="module")
def stock():
    return simulate(noise=0.2, survey_after=True)


@pytest.fixture(scope="module")
def fit(stock):
    return js.fit(stock.model, stock.stock)


@pytest.fixture(scope="module")
def retrospective(fit):
    return js.retrospective(fit, 2)


def truncated(stock, last):
    survey, fleet = (
        index.replace(values=index.values.to_pandas().loc[: last + ahead])
        for index, ahead in zip(stock.indices, (1, 0), strict=True)
    )
    tables = {
        name: getattr(stock, name).to_pandas().loc[:last] for name in ("catch", "natural_mortality")
    }
    return stock.replace(indices=[survey, fleet], **tables)


def scaled(table, row, column, factor):
    frame = table.to_pandas()
    frame.loc[row, column] *= factor
    return frame


def test_a_peel_is_a_fresh_fit_to_truncated_data(stock, fit, retrospective):
    fresh, peel = js.fit(stock.model, truncated(stock.stock, 1962)), retrospective.fits[2]
    assert peel.objective == pytest.approx(fresh.objective, rel=1e-10)
    np.testing.assert_allclose(peel.numbers, fresh.numbers, rtol=1e-6)
    assert abs(peel.curvature.jacobian - fresh.curvature.jacobian).max() < 1e-6
    ssb = retrospective.table.set_index(["peel", "year"])["ssb"]
    rho = np.mean([ssb[k, 1964 - k] / ssb[0, 1964 - k] - 1 for k in (1, 2)])
    assert retrospective.rho.at["ssb", "rho"] == pytest.approx(rho)


def test_later_data_change_nothing_in_a_peel(stock, retrospective):
    data, every = stock.stock, slice(None)
    survey, fleet = data.indices
    changed = data.replace(
        catch=scaled(data.catch, slice(1963, None), every, 2),
        natural_mortality=scaled(data.natural_mortality, slice(1963, None), every, 2),
        indices=[
            survey.replace(values=scaled(survey.values, slice(1964, None), every, 3)),
            fleet.replace(values=scaled(fleet.values, slice(1963, None), every, 3)),
        ],
    )
    peel = js.retrospective(js.fit(stock.model, changed), 2).fits[2]
    pd.testing.assert_frame_equal(
        peel.timeseries.to_pandas(), retrospective.fits[2].timeseries.to_pandas()
    )


def test_a_peel_that_fails_is_shown(stock):
    late = with_index_values(
        stock.stock, lambda x: x.mul(np.where(x.index > 1962, 1, np.nan), axis=0)
    )
    peels = js.retrospective(js.fit(stock.model, late), 3).peels
    assert not peels.at[3, "converged"]
    assert "no index has a positive value" in peels.at[3, "note"]


def rates_of_flags(count, *stepped):
    """How often rho and the runs test flag stocks whose catchability steps up in these indices."""

    def flags(seed):
        model, data, *_ = simulate(n_years=25, noise=0.2, seed=seed, survey_after=True)
        indices = [
            one.replace(values=scaled(one.values, slice(1969, None), slice(None), 3))
            if one.name in stepped
            else one
            for one in data.indices
        ]
        fit = js.fit(model, data.replace(indices=indices))
        runs = js.runs_test(fit).groupby("index")["flagged"].mean()
        return js.retrospective(fit, 3).rho.at["ssb", "flagged"], runs["fleet"]

    return np.mean([flags(seed) for seed in range(count)], axis=0)


@pytest.mark.slow
def test_a_step_in_catchability_is_flagged():
    assert rates_of_flags(3, "survey", "fleet")[0] > 0.5
    assert rates_of_flags(3)[0] < 0.5


@pytest.mark.slow
@pytest.mark.study
def test_a_step_in_catchability_is_flagged_and_clean_stocks_seldom_are():
    assert rates_of_flags(200) == pytest.approx([0.05, 0.05], abs=0.03)
    # The stock absorbs a step in every index, which then shows in the peels and not the residuals.
    assert rates_of_flags(20, "survey", "fleet")[0] > 0.8
    assert (rates_of_flags(20, "fleet") > 0.5).all()


def test_the_runs_distribution():
    # Of the 10 orders of ++---, 2 have two runs and 3 have three.
    assert [_chance_of_so_few(runs, 2, 3) for runs in (2, 3)] == pytest.approx([0.1, 0.35])


def test_residuals_by_cohort(fit):
    rows = fit.residuals
    cohort = rows["standardized"][rows["year"] - rows["age"] == 1955]
    table = js.residual_summary(fit).set_index(["by", "level"])
    assert table.loc["cohort", "1955"][["n", "mean"]].tolist() == pytest.approx(
        [len(cohort), cohort.mean()]
    )


def test_a_hindcast_predicts_from_earlier_years_alone(stock, fit):
    errors = js.hindcast(fit, 2).set_index(["index", "age", "year"])
    assert not errors.pop("note").any()
    earlier = with_index_values(truncated(stock.stock, 1962), lambda x: x.loc[:1962])
    peel, observed = js.fit(stock.model, earlier), stock.stock.indices[0].values.to_pandas()[3]
    predicted = peel.estimates["q_survey_age_3"] * peel.numbers.sel(year=1963, age=3).item()
    expected = np.log(observed[1963] / [predicted, observed[1962]])
    np.testing.assert_allclose(errors.loc["survey", 3, 1963], expected, atol=1e-6)
    survey = errors.loc["survey"].abs().mean()
    assert js.skill(errors.reset_index()).at["survey", "mase"] == pytest.approx(
        survey.iloc[0] / survey.iloc[1]
    )


def test_leaving_out_an_index_is_fitting_the_other(stock, fit):
    table = js.leave_one_out(fit).set_index(["without", "year"])
    survey, fleet = stock.stock.indices
    slight = js.fit(stock.model, stock.stock.replace(indices=[survey, fleet.replace(weight=1e-12)]))
    np.testing.assert_allclose(table.loc["fleet", "ssb"], slight.state.ssb, rtol=1e-6)


def test_jitter_finds_the_same_optimum(fit):
    table = js.jitter(fit, 12)
    assert table["converged"].all()
    np.testing.assert_allclose(table["ssb_1965"], fit.estimates["ssb_1965"], rtol=1e-5)


def test_a_profile_is_the_fit_with_that_parameter_held(stock, fit):
    found = js.profile(fit, "survivors_age_3")
    value = found.table.index[2]
    held = js.fit(
        stock.model.replace(bounds={"survivors_age_3": [value, value * (1 + 1e-10)]}), stock.stock
    )
    assert found.table["objective"].iloc[2] == pytest.approx(held.objective, rel=1e-7)
    assert found.table.filter(like="from ").iloc[2].sum() == pytest.approx(held.objective, rel=1e-7)
    se = np.sqrt(fit.curvature.variance) * np.linalg.norm(fit.curvature.root[2])
    assert np.log([found.lower, found.upper]) == pytest.approx(
        np.log(found.estimate) + np.array([-1.65, 1.65]) * se, abs=0.15 * se
    )


def refitted(case, result, step=1e-4):
    """Central differences in the log of one observation, one catch, and M."""
    model, data = case
    first, *others = data.indices
    changes = {
        "index": lambda x: {
            "indices": [
                first.replace(values=scaled(first.values, first.values.years[-1], 4, x)),
                *others,
            ]
        },
        "catch": lambda x: {"catch": scaled(data.catch, data.years[-2], 3, x)},
        "natural_mortality": lambda x: {
            "natural_mortality": x * data.biology("natural_mortality")[0, 0]
            if isinstance(data.natural_mortality, float)
            else x * data.natural_mortality.to_pandas()
        },
    }
    return [
        (
            result(js.fit(model, data.replace(**change(np.exp(step)))))
            - result(js.fit(model, data.replace(**change(np.exp(-step)))))
        )
        / (2 * step)
        for change in changes.values()
    ]


def picked(table, data):
    first = data.indices[0]
    cells = table.set_index(["source", "index", "year", "age"])["derivative"]
    catch = table.query(f"source == 'catch' and year == {data.years[-2]} and age == 3")[
        "derivative"
    ].item()
    return [
        cells["index", first.name, first.values.years[-1], 4],
        catch,
        cells["natural_mortality"].sum(),
    ]


def test_influence_agrees_with_refits(stock, fit):
    expected = refitted(stock[:2], lambda one: one.estimates["ssb_1965"])
    assert picked(js.influence(fit, "ssb_1965"), stock.stock) == pytest.approx(expected, rel=0.001)


@pytest.mark.slow
def test_influence_on_the_quota_agrees_with_refits(blackfin, blackfin_fit):
    table = js.quota_influence(
        blackfin_fit, blackfin.forecast, blackfin.risk, "inverse_exploitation", 0.25
    )
    quota = table.attrs["estimate"]
    quotas = quota * np.linspace(0.995, 1.005, 11)
    narrow = js.Risk(quotas=quotas, inverse_exploitation=5, delta="exact")

    def largest(fit):
        curve = js.risk(js.delta(fit), blackfin.forecast, narrow).table
        return np.polyval(np.polyfit(curve["probability"] - 0.25, curve["quota"], 3), 0)

    assert largest(blackfin_fit) == pytest.approx(quota)
    assert picked(table, blackfin.data) == pytest.approx(
        refitted((blackfin.model, blackfin.data), largest), rel=0.001
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "quantity"),
    [("simulated-bluefin", "ssb_1999"), ("southern-blue-whiting", "biomass_1994")],
)
def test_influence_of_catch_in_other_models(name, quantity):
    case = js.example(name)
    year = case.data.years[-3]
    table = js.influence(js.fit(case.model, case.data), quantity).query(
        f"source == 'catch' and year == {year} and age == 4"
    )
    changed = (
        case.data.replace(catch=scaled(case.data.catch, year, 4, np.exp(x))) for x in (1e-2, -1e-2)
    )
    up, down = (js.fit(case.model, data).estimates[quantity] for data in changed)
    assert table["derivative"].item() == pytest.approx((up - down) / 2e-2, rel=0.001)


@pytest.mark.slow
def test_red_grouper(grouper, grouper_fit):
    found = js.profile(grouper_fit, "b1_over_k", [0.05, 0.1, 0.3, 0.4]).table["objective"]
    assert [found[0.05], found[0.4]] == pytest.approx([3.4816, 5.3170], abs=0.001)

    catch = grouper.data.catch.to_pandas()
    changed = (
        grouper.data.replace(catch=catch * np.exp(x * (catch.index == 2000))) for x in (1e-3, -1e-3)
    )
    up, down = (js.fit(grouper.model, data).estimates["f_over_fmsy"] for data in changed)
    table = js.influence(grouper_fit, "f_over_fmsy").query("source == 'catch' and year == 2000")
    assert table["derivative"].item() == pytest.approx((up - down) / 2e-3, rel=0.001)

    index = grouper.data.indices[0]
    earlier = js.BiomassStock(
        catch=catch.loc[:2007], indices=[index.replace(values=index.values.to_pandas().loc[:2007])]
    )
    peel = js.retrospective(grouper_fit, 1).fits[1]
    np.testing.assert_allclose(
        peel.state.biomass, js.fit(grouper.model, earlier).state.biomass, rtol=1e-4
    )
