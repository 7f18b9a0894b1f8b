"""ICES's reference points, against plain NumPy and against EqSim's stored results."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import jaxstock as js
from jaxstock.evaluation.eqsim.assumptions import operating_model
from jaxstock.evaluation.eqsim.blim import blim_of, breakpoint_of, pairs_of
from jaxstock.evaluation.eqsim.curves import Pairs, best_breakpoints, sum_of_squares
from jaxstock.evaluation.eqsim.given import given_stock
from jaxstock.evaluation.eqsim.profiles import covering, f_at_risk, peak_of
from jaxstock.evaluation.eqsim.runs import Refitted, Shortcut
from jaxstock.evaluation.streams import Stream, advice_errors, normals
from jaxstock.inference.computing import Computing
from tests.cli.test_cli import command
from tests.io.r_files import CATCH, fl_stock, quant, save_rds

YEARS, N_AGES = range(1990, 2020), 6
MATURITY = np.array([0, 0.3, 0.8, 1, 1, 1])
SELECTIVITY = np.array([0.1, 0.5, 1, 1, 1, 1])
SMALL = {"simulations": 50, "grid": 20}


def own_stock(first_age=1, recent_f=0.9):
    """Return data and estimates. Recruits fall below an SSB of 600. Young fish are discarded."""
    rng, shape = np.random.default_rng(0), (len(YEARS), N_AGES)
    weight = np.linspace(0.1, 2, N_AGES) * rng.lognormal(0, 0.05, shape)
    m = 0.25 * rng.lognormal(0, 0.1, shape)
    level = np.append(np.linspace(0.1, 1.3, len(YEARS) - 8), [recent_f] * 8)
    f = level[:, None] * SELECTIVITY * rng.lognormal(0, 0.1, shape)
    numbers, ssb = np.zeros(shape), np.zeros(len(YEARS))
    numbers[0] = 1000 * np.exp(-0.35 * np.arange(N_AGES))
    for row in range(len(YEARS)):
        if row:
            alive = numbers[row - 1] * np.exp(-f[row - 1] - m[row - 1])
            numbers[row, 1:] = np.append(alive[:-2], alive[-2:].sum())
        ssb[row] = numbers[row] * np.exp(-0.3 * f[row] - 0.4 * m[row]) @ (MATURITY * weight[row])
        numbers[row, 0] = 1000 * min(ssb[max(row - first_age, 0)] / 600, 1) * rng.lognormal(0, 0.2)
    catch = numbers * f / (f + m) * -np.expm1(-f - m)

    def table(values):
        return pd.DataFrame(values, YEARS, range(first_age, first_age + N_AGES))

    data = js.Stock(
        catch=table(catch),
        landings_at_age=table(catch * [0.2, 0.7, 1, 1, 1, 1]),
        natural_mortality=table(m),
        weight=table(weight),
        maturity=MATURITY,
        f_before_spawning=0.3,
        m_before_spawning=0.4,
        plus_group=True,
    )
    ages = [first_age + 2, first_age + 3]
    return data, js.EqSim(numbers=table(numbers), fishing_mortality=table(f), mean_f_ages=ages)


@pytest.mark.parametrize("lag", [0, 2])
def test_the_simulations_agree_with_numpy(lag):
    data, settings = own_stock(lag)
    stock = given_stock(data, settings)
    pairs = pairs_of(stock, settings, None)[0]
    future = operating_model(stock, pairs, ["segmented", "ricker"], 600.0, settings).future
    error = {"f_sd": 0.2, "f_autocorrelation": 0.4, "ssb_sd": 0.3}
    loop = js.Evaluation(assessment="shortcut", advice_error=error, simulations=12, years=20)
    (path,) = Shortcut(stock, future, loop).paths(np.array([0.7]), 900.0, lambda _: None)

    noise = normals(1, Stream.NOISE, range(12), 1 + 3 * 21)
    errors = advice_errors(1, range(12), 20, **error)
    past_f, kinds = settings.fishing_mortality.values, set()
    weights, mortalities = (data.biology(x) for x in ("weight", "natural_mortality"))

    def ssb_of(numbers, f, row):
        return numbers * np.exp(-0.3 * f - 0.4 * mortalities[row]) @ (MATURITY * weights[row])

    for i in range(12):
        is_ricker, a, b, hinge, sigma, rho = (
            x[int(4000 * ndtr(noise[i, 0]))] for x in future.curves
        )
        kinds.add(is_ricker)
        draws = noise[i, 1:].reshape(-1, 3)
        biology, fishery = 24 + (5 * ndtr(draws[:, 1:].T)).astype(int)  # 2014 to 2018
        numbers, f, ssb = stock.state.numbers[-1], past_f[-1], list(stock.state.ssb)
        deviation, rows = draws[0, 0], []
        for year in range(20):
            m, own = mortalities[biology[year]], past_f[fishery[year]]
            seen = ssb_of(numbers, f, biology[year]) * np.exp(errors.ssb[i, year])
            f = 0.7 * min(seen / 900, 1) * np.exp(errors.f[i, year]) * own / own[2:4].mean()
            ssb.append(ssb_of(numbers, f, biology[year]))
            caught = numbers * f / (f + m) * -np.expm1(-f - m) * weights[biology[year]]
            rows.append([ssb[-1], numbers[0], caught.sum(), caught @ [0.2, 0.7, 1, 1, 1, 1]])
            alive = numbers * np.exp(-f - m)
            numbers = np.array([0, *alive[:-2], alive[-2:].sum()])
            parents = ssb[-lag] if lag else ssb_of(numbers, f, biology[year + 1])
            deviation = rho * deviation + np.sqrt(1 - rho**2) * draws[year + 1, 0]
            curve = parents * np.exp(-b * parents) if is_ricker else min(parents / hinge, 1)
            numbers[0] = a * curve * np.exp(sigma * np.clip(deviation, -3, 3))
        ours = [x[i] for x in (path.ssb, path.recruits, path.catch, path.landings)]
        np.testing.assert_allclose(ours, np.transpose(rows[10:]), rtol=1e-9)
    assert kinds == {False, True}


def test_the_breakpoint_is_the_best_of_all():
    rng = np.random.default_rng(1)
    ssb = np.round(rng.uniform(10, 100, 15), -1)  # with ties
    pairs = Pairs(np.arange(15), ssb, np.minimum(ssb, 50) * rng.lognormal(0, 0.6, 15))
    counts = rng.multinomial(15, np.full(15, 1 / 15), 50)
    grid = np.geomspace(ssb.min(), ssb.max(), 2000)
    for found, own in zip(best_breakpoints(pairs, counts), counts, strict=True):
        x, y = np.repeat(ssb, own), np.repeat(pairs.recruits, own)
        sums = [15 * np.var(np.log(y / np.minimum(x, b))) for b in (found, *grid)]
        assert sums[0] <= min(sums) + 1e-9
        assert sum_of_squares(pairs, found, own) == pytest.approx(sums[0])


@pytest.mark.parametrize(
    ("highest", "power", "kind", "blim"),
    [(900, 1.2, 3, 900), (900, -0.5, 4, 300), (900, -0.01, 5, 300), (500, -0.01, 6, 300)],
)
def test_a_breakpoint_that_the_data_do_not_determine_is_named(highest, power, kind, blim):
    ssb = np.linspace(300, highest, 20)
    pairs = Pairs(np.arange(20), ssb, ssb**power * np.resize([1.05, 0.95, 0.95, 1.05], 20))
    found = blim_of(given_stock(*own_stock()), pairs, breakpoint_of(pairs), None)
    assert found.value == blim
    assert [f"type {kind}" in text for text in found.messages] == [True]


def test_the_latest_recruits_are_left_out_if_they_are_poorly_estimated():
    data, settings = own_stock()
    stock, log_se = given_stock(data, settings), np.array([0.1] * 26 + [0.6, 0.2, 0.4, 0.9])
    used, unused, (note,) = pairs_of(stock, settings.replace(left_out=[1995]), log_se)
    assert (unused.years.tolist(), "2018-2019" in note) == ([1995, 2017, 2018], True)
    np.testing.assert_array_equal(used.recruits[:3], settings.numbers.values[1:4, 0])
    assert len(pairs_of(stock, settings.replace(ssb_years="all"), log_se)[0].years) == 29


def test_the_grid_grows_until_it_holds_the_range_or_says_that_it_cannot():
    def profile(peak, f):
        return pd.DataFrame({"landings_median": f * np.exp(-f / peak), "risk_blim": f / 20}, f)

    found = covering(lambda f: profile(1.0, f), 50, 0.1, lambda x: peak_of(x).upper)
    assert peak_of(found) == pytest.approx((1.0, 0.713, 1.355), abs=0.005)
    endless = covering(lambda f: profile(9.0, f), 50, 0.1, lambda x: peak_of(x).upper)
    assert (peak_of(endless).f, f_at_risk(endless, 0.5)) == (np.inf, np.inf)
    assert f_at_risk(endless, 0.05) == pytest.approx(1.0)


@pytest.mark.slow
def test_ices_rules_for_the_trigger_and_the_cap():
    data, settings = own_stock()
    hard = js.ices_reference_points(data, settings.replace(**SMALL))
    values = hard.values
    assert values["Blim"] == pytest.approx(600, rel=0.2)
    assert values["MSY_Btrigger"] == values["Bpa"] == values["Blim"] * np.exp(1.645 * 0.2)
    assert values["Fmsy_lower"] < values["Fmsy"] < values["Fmsy_upper"] <= values["Fp05"]
    for run, name, risk in (("no_error", "Flim", 0.5), ("error_and_trigger", "Fp05", 0.05)):
        risks = hard.profiles.loc[run, "risk_blim"]
        assert np.interp(values[name], risks.index, risks) == pytest.approx(risk)
    declared = js.ReferencePoints(**tomllib.loads(hard.declaration)["reference_points"])
    assert (declared.fpa, declared.blim) == pytest.approx((values["Fp05"], values["Blim"]), 0.005)

    data, settings = own_stock(recent_f=0.05)
    light = js.ices_reference_points(data, settings.replace(blim=400, sigma=0.1, **SMALL))
    assert light.values["MSY_Btrigger"] == light.details["ssb_5th_percentile"] > light.values["Bpa"]
    unsure = js.ices_reference_points(data, settings.replace(blim=400, **SMALL))
    latest = given_stock(data, settings).state.ssb[-1]
    assert unsure.values["MSY_Btrigger"] == pytest.approx(latest * np.exp(-1.645 * 0.2))
    capped = js.ices_reference_points(data, settings.replace(blim=1500, sigma=0, **SMALL))
    assert capped.values["Fmsy"] == capped.values["Fp05"] < capped.details["fmsy"]
    unsafe = js.ices_reference_points(data, settings.replace(blim=15_000, **SMALL))
    assert set(unsafe.declared) == {"blim", "bpa", "btrigger", "flim"}
    assert "even with no fishing" in unsafe.warnings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"blim": "bloss"}, 'expected an SSB, "breakpoint" or "lowest"'),
        ({"blim": 0.6}, "same unit"),
        ({"btrigger": 100}, "is below Blim"),
        ({"left_out": [2019]}, "SSB of 1990-2018, not 2019"),
        ({"ssb_years": 3}, "there are 3 pairs"),
        ({"mean_f_ages": "5-9"}, "eqsim.mean_f_ages: the catch has"),
        ({"fishing_mortality": 0.3}, "a table by year and age"),
        ({"assessment": "refit"}, "no model to refit"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    data, settings = own_stock()
    with pytest.raises(js.InputError, match=message):
        js.ices_reference_points(data, settings.replace(**changes))


def test_the_command_refuses_a_stock_without_ages():
    ran = command("reference-points", "red-grouper")
    assert (ran.exit_code, "has no ages" in " ".join(ran.output.split())) == (2, True)


@pytest.mark.slow
def test_the_command_on_a_fitted_flstock(blackfin_fit, tmp_path):
    state, count = blackfin_fit.state, len(CATCH.years)
    fitted = {"stock.n": state.numbers[:count], "harvest": state.fishing_mortality}
    path = save_rds(tmp_path / "stock.rds", fl_stock(**{x: quant(y) for x, y in fitted.items()}))
    flags = "--simulations", 50, "--set", "reference_points.blim=30000", "--out", tmp_path / "out"
    ran = command("reference-points", path, *flags)
    assert ran.exit_code == 0, ran.output
    assert "\nblim = 30000\n" in ran.output
    table = pd.read_csv(tmp_path / "out" / "ices_reference_points.csv")
    assert list(table) == ["name", "value"]
    assert " ".join(table["name"]) == "Blim Bpa Flim Fp05 Fmsy Fmsy_lower Fmsy_upper MSY_Btrigger"
    assert (table["value"] > 0).all()
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["assumptions"]["mean_f"] == "over ages 3-5"
    assert (tmp_path / "out" / "report.html").read_text().count("<img") == 3


@pytest.mark.slow
def test_refits_to_exact_surveys_find_the_true_stock(blackfin_fit):
    settings = js.EqSim(biology_years=1, selectivity_years=1)
    pairs = pairs_of(blackfin_fit, settings, None)[0]
    future = operating_model(blackfin_fit, pairs, ["segmented"], 40_000.0, settings).future
    # These recruits are those that the model assumes of the ages which no survey has seen.
    steady = {"alpha": 25_000.0, "sigma": 0.0, "breakpoint": 1.0}
    curves = future.curves._replace(**{key: np.full(4000, x) for key, x in steady.items()})
    loop = js.Evaluation(years=20, simulations=2, errors="none")
    forecast = js.Forecast(biology_years=1, recruits=25_000)
    runs = Refitted(blackfin_fit, future.replace(curves=curves), loop, forecast, Computing())
    (path,) = runs.paths(np.array([0.15]), 0.0, lambda _: None)
    np.testing.assert_allclose(path.f, 0.15, rtol=0.02)
    np.testing.assert_allclose(path.assessment_error, 0, atol=1e-6)
    assert not runs.messages


def stored_case(folder, **settings):
    """Return the points of a stock that EqSim was run on, and EqSim's results."""
    slots = pd.read_csv(folder / "stock.csv").pivot(index="year", columns="age")
    same = "catch", "catch_weight", "maturity", "f_before_spawning", "m_before_spawning"
    data = js.Stock(
        **{name: slots[name] for name in same},
        natural_mortality=slots["m"],
        weight=slots["stock_weight"],
        plus_group=True,
        missing_catch=True,
    )
    estimates = {"numbers": slots["numbers"], "fishing_mortality": slots["f"]}
    given = js.EqSim(curves=["ricker", "segmented"], grid=30, **estimates, **settings)
    return js.ices_reference_points(data, given), pd.read_csv(folder / "expected.csv")


def figures(profile):
    risks = {f"F{percent:02}": f_at_risk(profile, percent / 100) for percent in (5, 10, 50)}
    return risks | dict(zip(("fmsy", "lower", "upper"), peak_of(profile), strict=True))


@pytest.mark.slow
def test_eqsims_north_sea_saithe(reference_data):
    folder = reference_data / "eqsim" / "north-sea-saithe"
    found, expected = stored_case(
        folder,
        mean_f_ages="3-6",
        blim=106_000,
        biology_years=10,
        selectivity_years=10,
        advice_error={"f_sd": 0.24, "f_autocorrelation": 0.42},
    )
    profile = found.profiles.loc["error"]
    ours = figures(profile) | {"best_grid_point": found.values["Fmsy"]}
    for name, f, catch, ssb in expected.itertuples(index=False):
        assert ours[name.removesuffix("_interpolated")] == pytest.approx(f, abs=0.015)
        for column, value in (("catch_median", catch), ("ssb_median", ssb)):
            if not np.isnan(value):
                at = np.interp(ours[name], profile.index, profile[column])
                assert at == pytest.approx(value, rel=0.03)
    ricker, segmented = pd.read_csv(folder / "stock_recruit.csv").itertuples()
    own = found.curves.loc["ricker"]
    assert [own.alpha, own.beta, own.sigma] == pytest.approx([ricker.a, ricker.b, ricker.sd], 1e-5)
    assert own.share == pytest.approx(ricker.share_of_resamples, abs=0.03)
    assert found.breakpoint.sigma == pytest.approx(0.49166, abs=1e-5)  # EqSim's search stops short
    assert found.breakpoint.sigma < segmented.sd


@pytest.mark.slow
def test_eqsims_north_sea_turbot(reference_data):
    folder = reference_data / "eqsim" / "north-sea-turbot"
    stored = pd.read_csv(folder / "reference_points.csv", index_col="name")["value"]
    found, expected = stored_case(
        folder,
        mean_f_ages="2-6",
        sigma=0.212,
        btrigger=stored["MSYBtrigger"],
        autocorrelated_recruits=False,
        advice_error={"ssb_sd": 0.212},
    )
    for run, rows in expected.groupby("run"):
        ours, theirs = figures(found.profiles.loc[run]), rows.set_index("quantity")["f"].to_dict()
        tolerance = 0.02 if run == "error_and_trigger" else 0.015
        assert {name: ours[name] for name in theirs} == pytest.approx(theirs, abs=tolerance)
    for name in ("Blim", "Bpa"):
        assert found.values[name] == pytest.approx(stored[name], rel=1e-6)
    for name in ("Flim", "Fp05", "Fmsy"):
        assert found.values[name] == pytest.approx(stored[name], abs=0.015)
    assert found.details["ssb_5th_percentile"] == pytest.approx(stored["5thPerc_SSBmsy"], rel=0.03)
