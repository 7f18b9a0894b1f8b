"""A stock's catch by fleet."""

import numpy as np
import pytest

import jaxstock as js
from jaxstock.data.checks import doubts, require_fit_for_use
from jaxstock.data.continued import continued_ages
from jaxstock.data.subsets import peeled, without_index
from jaxstock.inference.simulation import simulated_values, with_observed
from tests import catch_at_age

YEARS, WEIGHT = range(2001, 2007), np.array([1.0, 2, 4])


def table(rows, ages=(1, 2, "3+")):
    return js.Table(np.broadcast_to(rows, (len(YEARS), len(ages))), years=YEARS, ages=ages)


def fleet(name="trawl", **settings):
    usual = {"landings": dict.fromkeys(YEARS, 180.0), "landings_at_age": table([0.6, 0.2, 0.2])}
    return js.FleetCatch(name=name, **usual | settings)


def stock_of(*fleets, **settings):
    index = js.Index(name="survey", values=table([9, 5, 2]), timing=0.5)
    usual = {"natural_mortality": 0.2, "weight": WEIGHT, "indices": [index]}
    return js.Stock(fleets=fleets, **usual | settings)


def test_the_catch_is_the_sum_of_the_fleets():
    trawl = fleet(
        landings_weight=WEIGHT,
        discards=dict.fromkeys(YEARS, 10.0),
        discards_at_age=table([7], [1]),
        discards_weight=0.5,
    )
    line = js.FleetCatch(name="line", landings_at_age=table([10, 20], [2, 3]), landings_weight=5)
    stock = stock_of(trawl, line)
    np.testing.assert_allclose(stock.catch.values, table([60 + 20, 20 + 10, 20 + 20]).values)
    np.testing.assert_allclose(stock.catch_weight.values, table([70 / 80, 3, 4.5]).values)
    np.testing.assert_allclose(stock.discards_at_age.values, table([20, 0, 0]).values)
    assert stock.has_plus_group
    assert not doubts(stock)
    alone = stock.replace(fleets=[line], weight=1, indices=[])
    assert (list(alone.catch.values[0]), alone.discards_at_age) == ([10, 20], None)


def test_the_catch_follows_a_change_to_the_fleets_or_weights():
    stock = stock_of(fleet())
    np.testing.assert_allclose(stock.replace(weight=2 * WEIGHT).catch.values[0], [30, 10, 10])
    np.testing.assert_allclose(
        stock.replace(fleets=[fleet(ages=(2, 3))]).catch.values[0], [0, 30, 30]
    )
    own = stock.replace(catch=table([1, 2, 3]))
    assert [x.code for x in doubts(own)] == ["catch-parts-mismatch"]


def test_a_year_without_ages_keeps_its_weight_and_is_marked():
    shares = table([0.6, 0.2, 0.2]).values.copy()
    shares[-1] = np.nan
    minor = js.FleetCatch(name="minor", landings=dict.fromkeys(YEARS, 9.0))
    stock = stock_of(fleet(landings_at_age=table(shares)), minor)
    np.testing.assert_allclose(stock.catch.values @ WEIGHT, 189)
    assert (stock.unaged_years, peeled(stock, 1).unaged_years) == ([2006], [])
    found = {x.code: x for x in js.Adapt().check(stock)}
    assert "2006" in found["catch-ages-borrowed"]
    assert "minor in 2001-2005" in found["some-ages-borrowed"]
    assert np.isnan(stock.replace(missing_catch=True).observed_catch.values[-1]).all()


@pytest.mark.parametrize(
    ("make", "fault"),
    [
        (lambda: js.FleetCatch(name="a"), "landings: is needed"),
        (lambda: fleet(discards_cv=0.2), "discards_cv: needs discards"),
        (lambda: fleet(landings_cv=0), "landings_cv: is zero"),
        (lambda: fleet(released=[60, 10, 0]), "not percentages"),
        (lambda: fleet(landings=None, landings_at_age=table([1, -1, 1])), "is negative"),
        (
            lambda: require_fit_for_use(stock_of(fleet(landings=None), fleet("line"))),
            r"fleet\[1\].landings_at_age: its rows sum to 1",
        ),
        (lambda: stock_of(fleet(landings_at_age=None)), "no fleet has landings_at_age"),
        (lambda: stock_of(fleet(), fleet()), r"fleets\[2\].name: 'trawl' is also"),
        (lambda: stock_of(fleet("survey")), "'survey' is also the name of an index"),
        (lambda: stock_of(fleet(ages=(2, 7))), r"fleets\[1\].ages: 2-7 is not within"),
        (lambda: stock_of(fleet(landings_weight=[1, 2])), r"landings_weight: has 2 values"),
        (lambda: stock_of(fleet(landings_weight=0)), "cannot be turned into numbers"),
        (lambda: stock_of(fleet(), weight="heavy"), "weight: expected a number"),
        (lambda: stock_of({"name": "a", "landing": 1}), r"fleets\[1\].landing: unknown key"),
        (
            lambda: stock_of(fleet(), fleet("late", landings=dict.fromkeys(YEARS[2:], 5))),
            r"fleets\[2\].landings: is missing in 2001-2002. Give it, or 0",
        ),
        (
            lambda: stock_of(fleet(), fleet("b", landings_at_age=table([1, 1], [1, "2+"]))),
            r"ends at age 2\+",
        ),
    ],
)
def test_faults_are_refused(make, fault):
    with pytest.raises(js.InputError, match=fault):
        make()


def test_an_assessment_file_names_a_fleets_tables(tmp_path):
    table([0.6, 0.2, 0.2]).to_pandas().to_csv(tmp_path / "ages.csv")
    table([9, 5, 2]).to_pandas().to_csv(tmp_path / "survey.csv")
    (tmp_path / "trawl.csv").write_text(
        "Year,Landings,trips\n" + "".join(f"{y},90,{y - 1990}\n" for y in YEARS)
    )
    (tmp_path / "sizes.csv").write_text("year,n\n" + "".join(f"{y},30\n" for y in YEARS))
    text = """
        [stock]
        natural_mortality = 0.2
        weight = [1, 2, 4]
        [[fleet]]
        name = "trawl"
        file = "trawl.csv"
        landings_at_age = "ages.csv"
        landings_sample_size = "trips"
        [[index]]
        name = "survey"
        file = "survey.csv"
        timing = 0.5
        sample_size = "sizes.csv"
        [model]
        kind = "catch-at-age"
    """
    (tmp_path / "assessment.toml").write_text(text)
    stock = js.load(tmp_path).data
    sizes = {year: year - 1990 for year in YEARS}
    assert stock.fleets == (fleet(landings=dict.fromkeys(YEARS, 90), landings_sample_size=sizes),)
    assert stock.indices[0].sample_size.values.tolist() == [30] * 6
    (tmp_path / "assessment.toml").write_text(text.replace('"trips"', '"trip"'))
    with pytest.raises(js.InputError, match=r"line 9: fleet\[1\].landings_sample_size: .*'trips'"):
        js.load(tmp_path)


def test_a_peel_or_a_dropped_index_loses_its_composition_too():
    stock = catch_at_age.simulated().stock
    assert np.isnan(without_index(stock, "spring").indices[0].composition.values).all()
    is_blank = np.isnan(peeled(stock, 2).indices[1].composition.values).all(axis=1)
    assert is_blank.tolist() == [False] * 18 + [True] * 2
    assert "composition" in next(x for x in js.StateSpace().check(stock) if x.subject == "spring")


def test_later_years_are_sampled_as_the_last_were():
    stock = catch_at_age.simulated().stock
    biology = {x: stock.biology_ahead(x, 4)[0] for x in ("natural_mortality", "weight", "maturity")}
    later = continued_ages(stock, 3, biology, np.ones(6))
    before, after = (js.CatchAtAge().bind(x).observations for x in (stock, later))
    assert after.series == before.series
    np.testing.assert_allclose(after.values[:20], before.values[:20])
    np.testing.assert_allclose(after.weight[:-1], before.weight[[*range(20), 19, 19, 19]])


@pytest.mark.slow
def test_simulated_totals_and_compositions_are_written_back():
    fit = catch_at_age.fitted()
    values = simulated_values(fit, np.random.default_rng(1).normal(size=fit.predicted.shape))
    used = fit.observations.weight > 0
    assert np.mean(values[used] != fit.observations.values[used]) > 0.8
    read = fit.model.bind(with_observed(fit, values)).observations
    np.testing.assert_allclose(read.values[used], values[used], atol=1e-9)
    np.testing.assert_allclose(read.weight, fit.observations.weight)
