"""Punt (1994), Tables 4 to 8."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxstock as js

FOLDER = Path(__file__).parent / "whiting"
INTERIM = {"a": "status-quo", "b": "quota_7000", "c": "quota_11000", "d": "quota_15000"}
RULES = {"F01_": "f0.1", "Fsq_1": "status-quo", "Fsq_2": "previous"}
NAMES = (
    {f"B{year}": f"exploitable_biomass_{year}" for year in (1982, 1986, 1993)}
    | {
        "B1993_over_B1982": "b_over_first",
        "B1993_over_K": "b_over_unfished",
        "B1993_over_BMSY": "b_over_bmsy_1993",
        "BMSY": "bmsy",
        "Fbar": "f_1993",
        "MSY": "msy",
        "TAC94_F01": "catch_1994_f0.1",
        "TAC94_Fsq": "catch_1994_status-quo",
    }
    | {
        f"TAC95_{code}{letter}": f"catch_1995_{rule}_after_{interim}"
        for code, rule in RULES.items()
        for letter, interim in INTERIM.items()
    }
)
SIMULATED = {"model.shrinkage.se": "default"}


def published(name):
    return pd.read_csv(FOLDER / f"table{name}.csv", index_col=0)


@pytest.fixture(scope="module")
def case():
    return js.example("southern-blue-whiting")


@pytest.fixture(scope="module")
def fit(case):
    return js.fit(case.model, case.data)


@pytest.fixture(scope="module")
def bootstrap(case, fit):
    paper = case.scenario("As published").uncertainty
    return js.bootstrap(
        fit, 20_000, intervals=paper.intervals, inflate=paper.inflate, errors=paper.errors
    )


def check_table_4(fit, name):
    numbers = published(f"{name}_n").to_numpy()
    printed = ~np.isnan(numbers)
    np.testing.assert_allclose(fit.state.numbers[printed], numbers[printed], rtol=0.001)
    np.testing.assert_allclose(fit.fishing_mortality, published(f"{name}_f"), atol=0.0003)
    sigma = [fit.statistics[f"sd_Trawl_age_{age}"] for age in range(2, 11)]
    np.testing.assert_allclose(sigma, published(f"{name}_sigma")["sigma"], atol=0.0003)


def check_bootstrap(ours, theirs):
    for name, row in theirs.iterrows():
        mean, sel, limits = 0.06, 0.12, 0.15
        if name in ("B1982", "B1986"):
            mean, sel, limits = 0.01, 0.25, 0.02
        elif name in ("MSY", "BMSY"):
            mean, sel, limits = 0.02, 0.1, 0.03
        elif name[:-1] == "TAC95_Fsq_2" and name[-1] != "a":
            mean, sel, limits = 0.03, 0.2, 0.1
        found = ours.loc[NAMES[name]]
        assert found.log_se == pytest.approx(row.sel, rel=sel), name
        if "boot_mean" in row:
            assert found.geometric_mean == pytest.approx(row.boot_mean, rel=mean), name
            assert [found.lower, found.upper] == pytest.approx(
                [row.lower90, row.upper90], rel=limits
            ), name
        tolerance = {"rel": 0.005 if "BMSY" in name else 0.001}
        if "BMSY" not in name and row.estimate < 10:
            tolerance = {"abs": 0.0006}
        assert found.estimate == pytest.approx(row.estimate, **tolerance), name


def test_table_4b_with_its_emptied_cohort(fit):
    check_table_4(fit, "4b")
    assert "no fish in 1982 age 9 and 1983 age 10" in " ".join(fit.warnings)
    assert "above 0.6 in 9 of 9" in fit.warnings[0]


def test_table_4a_with_its_lost_fish():
    settings = {
        "model.plus_group_method": "equal-f",
        "model.shrinkage.se": [0.4842, 0.6277, 1.2292],
    }
    case = js.example("southern-blue-whiting", settings)
    fit = js.fit(case.model, case.data)
    check_table_4(fit, "4a")
    assert "loses more fish than mortality allows in 1983" in fit.notes[-1]


def test_table_5(case, bootstrap):
    tables = [
        bootstrap.summarize(),
        js.reference_points(bootstrap, case.forecast, case.reference_points),
        js.catch_limits(bootstrap, case.forecast, case.catch_limits),
    ]
    check_bootstrap(pd.concat(tables), published(5))


def test_table_6(case, bootstrap):
    doubled = case.forecast.replace(scale_recruits={1993: 2})
    check_bootstrap(js.catch_limits(bootstrap, doubled, case.catch_limits), published(6))


def test_table_7(case, bootstrap):
    for years, rows in published(7).groupby("w"):
        forecast = case.forecast.replace(status_quo_years=years)
        check_bootstrap(js.catch_limits(bootstrap, forecast, case.catch_limits), rows)


@pytest.mark.slow
def test_table_8():
    scenarios = {f"M={m}": {"stock.natural_mortality": m} for m in (0.1, 0.15, 0.25, 0.3)}
    scenarios |= {f"gamma={x}": {"model.oldest_f_slope": x} for x in (-0.1, 0.1)}
    scenarios |= {f"p={p}": {"model.oldest_f_count": p} for p in (2, 4)}
    scenarios["m=8;p=3"] = {
        "stock.plus_age": 8,
        "model.oldest_f_count": 3,
        "model.mean_f_ages": [4, 5, 6, 7, 8],
    }
    scenarios["delta_lognormal"] = {"index.Trawl.effort": "delta_lognormal"}
    cases = {
        name: js.example("southern-blue-whiting", SIMULATED | x | {"scenario": []})
        for name, x in scenarios.items()
    }
    table = js.sensitivity(js.example("southern-blue-whiting", SIMULATED | {"scenario": []}), cases)
    names = NAMES | {"B1993": "exploitable_biomass", "B1993_over_BMSY": "b_over_bmsy"}
    # The paper swaps the rows of p = 2 and p = 4; run_as has them as they were run.
    for scenario, row in published(8).set_index("run_as").drop("not_reproduced").iterrows():
        ours = table[table["scenario"] == scenario].set_index("quantity")
        # It rounds mean F first, and for m = 8 divides five ages by seven.
        mean_f = ours.loc["f_1993", ["base", "estimate"]].to_numpy(float) * [
            1,
            5 / 7 if "m=8" in scenario else 1,
        ]
        ours.loc["f_1993", "change"] = 100 * (mean_f.round(3)[1] / mean_f.round(3)[0] - 1)
        for name, change in row.items():
            tolerance = (
                1.5 if "m=8" in scenario else {"B1993_over_BMSY": 1, "Fbar": 1.3}.get(name, 0.3)
            )
            assert ours.at[names[name], "change"] == pytest.approx(change, abs=tolerance), (
                scenario,
                name,
            )
    assert "no peak below the cap of 2" in table[table["scenario"] == "M=0.3"]["note"].iloc[0]


@pytest.mark.slow
def test_simulated_shrinkage_errors(fit):
    case = js.example("southern-blue-whiting", SIMULATED | {"scenario": []})
    simulated = js.fit(case.model, case.data)
    errors = [simulated.statistics[f"recruits_se_{year}"] for year in (1991, 1992, 1993)]
    assert errors == pytest.approx([0.55, 0.67, 1.23], abs=0.02)
    np.testing.assert_allclose(simulated.numbers, fit.numbers, rtol=0.04)


@pytest.mark.parametrize("zero_catch", ["empty", pytest.param("carry", marks=pytest.mark.slow)])
def test_a_plus_group_at_16_has_no_solution(case, zero_catch):
    with pytest.raises(js.InputError, match=r"19\d\d.* age 15.*Set a younger stock.plus_age"):
        js.fit(case.model.replace(zero_catch=zero_catch), case.data.replace(plus_age=16))


def test_the_plus_groups_weight(case):
    np.testing.assert_allclose(case.data.biology("weight")[:, -1], 0.81655, atol=1e-5)
    catch = case.data.catch.to_pandas().loc[1982, 11:]
    yearly = case.data.replace(plus_weight_years=None).biology("weight")
    assert yearly[0, -1] == pytest.approx(np.average(case.data.weight[9:], weights=catch))


def test_a_long_forecast_reaches_the_per_recruit_equilibrium(case, fit):
    last = js.forecast(fit, case.forecast.replace(years=[{"f": 0.3}] * 120)).table.iloc[-2]
    assert last.catch == pytest.approx(js.per_recruit(fit, case.forecast, [0.3]).at[0.3, "yield"])


@pytest.mark.slow
def test_the_adapt_of_appendix_3(case):
    shared = {
        key: getattr(case.model, key)
        for key in ("season", "plus_group_method", "oldest_f_count", "zero_catch")
    }
    model = js.Adapt(
        **shared,
        variance="equal",
        variance_by="series",
        terminal_selectivity=[0.08, 0.6] + [1] * 8,
        reference_age=5,
        oldest_f_noise="from-differences",
    )
    fit = js.fit(model, case.data)
    assert [fit.state.fishing_mortality[-1].max(), fit.estimates["sd_Trawl"]] == pytest.approx(
        [0.39, 0.345], abs=0.006
    )
    assert fit.objective == pytest.approx(8 * np.log(fit.estimates["sd_Trawl"]) + 4)
    early = js.bootstrap(fit, 200, resampling="parametric").summarize("biomass").loc[1982]
    assert early.log_se > 0.01  # only noise on the oldest-age rule reaches so far back

    several = js.fit(model.replace(estimate_f_ages=[3, 4, 5], starts=30), case.data)
    sigma = np.exp(several.solutions["objective"] / 8 - 0.5)
    assert sigma.iloc[0] <= 0.3455
    assert sigma.max() > 0.45
