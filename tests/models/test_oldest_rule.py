"""The oldest-age rule by year, its noise, and cells with no fish."""

import jax
import numpy as np
import pytest

import jaxstock as js
from jaxstock.errors import Caution, Note, Serious
from jaxstock.inference.changes import peeled
from jaxstock.inference.fitting import fit_quietly
from jaxstock.models.adapt.setup import lay_out
from tests.simulation import simulate

BLOCKS = [{"first_year": 1975, "ages": "6-7"}, {"first_year": 1993, "ages": "3-6"}]


def test_the_rule_changes_by_year_in_a_fit_and_its_peel(blackfin):
    fit = js.fit(blackfin.model.replace(oldest_f_blocks=BLOCKS), blackfin.data)
    for one in (fit, fit_quietly(*peeled(fit, 3), like=fit)):
        f = np.asarray(one.state.fishing_mortality)
        means = [f[:12, 3:6].mean(axis=1), f[12:30, 5:7].mean(axis=1), f[30:, 2:6].mean(axis=1)]
        np.testing.assert_allclose(f[:, -1], np.concatenate(means))
        np.testing.assert_allclose(one.state.f, f[:, 2:6].mean(axis=1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"oldest_f_blocks": BLOCKS[::-1]}, r"\[2\].first_year: give a year after"),
        ({"oldest_f_blocks": [{"first_year": 2975, "ages": [4]}]}, "outside the catch's 1963-1994"),
        ({"oldest_f_blocks": [{"first_year": 1975, "ages": "8-10"}]}, "age 10 comes from this"),
        ({"oldest_f_distribution": "normal", "oldest_f_noise": "from-logs"}, "in units of F"),
        ({"linked_f": {1: {"age": "5-4"}}}, r'\.age: "5-4" runs backwards'),
        ({"linked_f": {1: {"age": "4-10"}}, "fixed_survivors": {}}, "linked to age 10, which"),
    ],
)
def test_rules_that_are_refused(blackfin, settings, message):
    with pytest.raises(js.InputError, match=message):
        blackfin.model.replace(**settings).check(blackfin.data)


def test_heincke_s_method_takes_each_age_s_own_m():
    rng, m = np.random.default_rng(1), np.tile([0.5, 0.4, 0.3, 0.2, 0.1], (6, 1))
    rule = js.dynamics.OldestRule(np.array([0.0, 1, 1, 1, 0]), heincke=np.ones(6, bool))
    cohorts = js.dynamics.back_calculate(np.full(5, 200.0), rng.uniform(20, 90, (6, 5)), m, rule)
    numbers, f = map(np.asarray, cohorts)
    but_for_m = numbers[1:, 2:] * np.exp(m[:, 1:4])
    np.testing.assert_allclose(f[:, -1], np.log(numbers[:-1, 1:4].sum(1) / but_for_m.sum(1)))


def test_heincke_s_method_is_refused_with_a_conserved_plus_group(blackfin):
    model = js.Adapt(oldest_f_mean="heincke", plus_group_method="conserved")
    with pytest.raises(js.InputError, match='plus_group_method = "equal-f"'):
        model.check(blackfin.data.replace(plus_group=True))


@pytest.mark.slow
def test_the_tuned_vpa_and_its_scatter_follow_the_blocks():
    case, blocks = js.example("southern-blue-whiting"), [{"first_year": 1988, "ages": "8-10"}]
    fit = js.fit(case.model.replace(oldest_f_blocks=blocks, shrinkage=None), case.data)
    f = np.asarray(fit.state.fishing_mortality)
    used = [*f[:6, 3:9], *f[6:, 6:9]]
    np.testing.assert_allclose(f[:, -1], [x.mean() for x in used])
    squares = sum(np.sum((x - x.mean()) ** 2) for x in used[:-1])
    variance = squares / (6 * 5 + 5 * 2) * (1 + (6 / 6 + 5 / 3) / 11)
    assert fit.statistics["oldest_f_sd"] == pytest.approx(np.sqrt(variance))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["blackfin", "southern-blue-whiting"])
def test_normal_noise_is_added_to_f_down_to_its_floor(name):
    case, settings = js.example(name), {"oldest_f_distribution": "normal", "oldest_f_noise": 0.15}
    if name != "blackfin":
        settings["shrinkage"] = None
    fit = js.fit(case.model.replace(**settings), case.data)
    assert "down to its floor of 0.01" in " ".join(fit.warnings)
    problem, n_years = fit.problem, len(case.data.years)
    shocks = np.resize([0.5, -0.2, 1.0, -9.0, 0.1], problem.shocks.size)
    state = jax.jit(lambda p: p.shocked(shocks).state(p.values(fit.searched)))(problem)
    f = np.asarray(state.fishing_mortality)
    if name == "blackfin":
        expected = f[:, 3:6].mean(axis=1) + 0.15 * shocks[n_years:]
    else:
        expected = f[:, 3:9].mean(axis=1) + 0.15 * shocks[:n_years]
    np.testing.assert_allclose(f[:, -1], np.maximum(expected, 0.01))


@pytest.fixture(scope="module")
def failed_cohort():
    """The recruits of 1962 never came: no catch, no survivors, and no weight."""
    model, stock, numbers, _ = simulate(flat_from=2)
    cells = ([12, 13, 14], [0, 1, 2])
    catch, weight = stock.catch.values.copy(), np.tile(stock.weight, (15, 1))
    catch[cells], weight[cells] = 0, [0, np.nan, 0]
    catch, weight = (js.Table(x, years=stock.years, ages=stock.ages) for x in (catch, weight))
    values = dict(zip(stock.years, np.nansum(numbers[:-1] * weight.values, axis=1), strict=True))
    biomass = js.PooledIndex(
        name="Biomass", values=values, ages="1-6", timing=0, units="biomass", fish_weight=weight
    )
    model = model.replace(fixed_survivors=model.fixed_survivors | {4: 0}, oldest_f_ages="3-5")
    return model, stock.replace(catch=catch, indices=[*stock.indices, biomass])


@pytest.mark.slow
def test_an_age_with_no_fish_is_in_neither_the_rule_nor_mean_f(failed_cohort):
    fit = js.fit(*failed_cohort)
    true_f = simulate(flat_from=2).f
    np.testing.assert_allclose(fit.state.f, true_f[:, 3], rtol=1e-6)
    np.testing.assert_allclose(fit.state.fishing_mortality[:, -1], true_f[:, 3], rtol=1e-6)


def test_no_recruits_are_in_no_penalty(failed_cohort):
    model, stock = failed_cohort
    curve, steps = {"curve": "mean", "sigma": 0.5}, {"years": 5, "sd": 0.5}
    model = model.replace(variance="equal", stock_recruit=curve, recruitment_penalty=steps)
    penalties = lay_out(model, stock).penalties
    np.testing.assert_array_equal(penalties.recruitment, [2, 0, 0, 2])
    np.testing.assert_array_equal(penalties.curve.years.counted, np.arange(15) != 12)


def test_an_indexs_zero_weight_is_doubted_only_where_there_are_fish(failed_cohort):
    model, stock = failed_cohort
    assert "weigh nothing" not in " ".join(model.check(stock))
    assert lay_out(model, stock).pooled.factor[-1, 0, 2] == pytest.approx(0.9)
    weight = stock.indices[-1].fish_weight.to_pandas()
    weight.loc[1955, 4] = 0
    stock = stock.replace(indices=[stock.indices[-1].replace(fish_weight=weight)])
    assert "weigh nothing in 1955 age 4," in " ".join(model.check(stock))


def test_a_placeholder_is_not_pooled_into_an_indexs_plus_group():
    model, stock, *_ = simulate(n_ages=7)
    catch = stock.catch.to_pandas()
    weight = 0 * catch + 2.0
    catch.loc[1955, 6:], weight.loc[1955, 7] = 0, 0
    index = js.PooledIndex(
        name="Biomass", values={1955: 1}, ages="1-7", timing=0, units="biomass", fish_weight=weight
    )
    stock = stock.replace(catch=catch, plus_group=None, plus_age=6, indices=[index])
    factor = lay_out(model.replace(oldest_f_ages="2-4"), stock).pooled.factor
    assert factor[5, 0, -1] == pytest.approx(2)


def test_an_indexs_older_ages_are_summed_into_the_plus_group():
    model, stock, *_ = simulate(n_ages=7, plus_group=True)
    survey = stock.indices[0]
    values = survey.values.to_pandas()
    whole, share = values[7].to_numpy().copy(), np.linspace(0.2, 0.8, 15)
    values[7], values[8] = whole * share, whole * (1 - share)
    layout = lay_out(model, stock.replace(indices=[survey.replace(values=values)]))
    np.testing.assert_allclose(layout.columns[-1].values[:-1], whole)


@pytest.mark.parametrize(("n_years", "rank"), [(1, Note), (5, Caution), (15, Serious)])
def test_zeros_in_an_index_are_routine_only_if_few(n_years, rank):
    model, stock, *_ = simulate()
    values = stock.indices[0].values.to_pandas()
    values.iloc[:n_years] = 0
    stock = stock.replace(indices=[stock.indices[0].replace(values=values), stock.indices[1]])
    assert [type(text) for text in model.check(stock)] == [rank]
