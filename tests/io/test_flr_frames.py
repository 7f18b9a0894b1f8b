"""The data frames that FLR's as.data.frame writes."""

import numpy as np
import pytest

import jaxstock as js
from jaxstock.io.load import read
from jaxstock.io.scaffold import scaffold
from tests.io import simulated_tables as sim
from tests.io.simulated_tables import CATCH, SURVEY, USUAL, WEIGHT, folder_of, rows, unused

HEADER = ["slot", "age", "year", "unit", "season", "area", "iter", "data"]
ONES, BLANK = np.ones_like(CATCH), np.full_like(CATCH, np.nan)
BIOLOGY = {"stock.wt": WEIGHT, "mat": sim.MATURITY, "m.spwn": 0 * ONES, "harvest.spwn": 0 * ONES}


def frame(slots, *name, unit="unique", season="all", area="unique", iteration=1):
    body = []
    for slot, values in slots.items():
        for place, value in np.ndenumerate(values):
            age = place[1] + 1 if len(place) > 1 else "all"
            cell = "NA" if np.isnan(value) else value
            body.append([slot, age, 2001 + place[0], unit, season, area, iteration, cell, *name])
    return body


def stock_folder(path, body):
    return folder_of(path, {"cod": [HEADER, *body], "survey": rows(SURVEY)})


def test_blank_slots_are_named_and_the_landings_are_the_catch(tmp_path):
    slots = dict.fromkeys(["catch.n", "catch.wt", "discards.n", "discards.wt", "harvest"], BLANK)
    slots |= {"landings.n": CATCH, "landings.wt": 2 * WEIGHT, "m": 0.3 * ONES, "catch": BLANK[:, 0]}
    folder = stock_folder(tmp_path, frame(slots | BIOLOGY))
    stock = js.load(folder).data
    np.testing.assert_allclose(stock.catch.values, CATCH)
    np.testing.assert_allclose(stock.catch_weight.values, 2 * WEIGHT)
    assert "'catch.n'" in unused(folder)


def test_a_fault_names_its_slot(tmp_path):
    catch = np.where(CATCH[3, 2] == CATCH, np.nan, CATCH)
    with pytest.raises(js.InputError, match=r"cod\.csv#catch\.n.*2004, age 3"):
        js.load(stock_folder(tmp_path, frame({"catch.n": catch} | BIOLOGY)))


@pytest.mark.parametrize(
    ("parts", "m"),
    [
        ([{"season": 1}, {"season": 2}], 0.2),
        ([{"unit": "F"}, {"unit": "M"}], 0.1),
        ([{"area": "north"}, {"area": "south"}], 0.1),
        ([{"season": i} for i in range(1, 5)], 0.4),
        ([{"season": i, "area": j} for i in (1, 2) for j in (1, 2)], 0.2),
    ],
)
def test_seasons_units_and_areas_make_one_stock(tmp_path, parts, m):
    body, numbers, weights = [], [], []
    for i, labels in enumerate(parts, 1):
        numbers.append(i * CATCH)
        weights.append(WEIGHT * (1 + i / 10))
        slots = {"catch.n": numbers[-1], "catch.wt": weights[-1], "m": 0.1 * ONES}
        body += frame(slots | BIOLOGY | {"catch": (numbers[-1] * weights[-1]).sum(1)}, **labels)
    loaded = read(stock_folder(tmp_path / "a", body), {})
    stock = loaded.assessment.data
    np.testing.assert_allclose(stock.catch.values, sum(numbers))
    np.testing.assert_allclose(stock.catch_weight.values, np.average(weights, 0, numbers))
    np.testing.assert_allclose(stock.natural_mortality.values, m)
    np.testing.assert_allclose(stock.maturity.values, sim.MATURITY)
    scaffold(loaded, tmp_path / "new")
    assert js.load(tmp_path / "new") == loaded.assessment


def test_a_share_of_a_season_is_not_taken_for_one_of_the_year(tmp_path):
    slots = {"catch.n": CATCH, "m": 0.1 * ONES} | BIOLOGY | {"m.spwn": 0.5 * ONES}
    folder = stock_folder(tmp_path, frame(slots, season=1) + frame(slots, season=2))
    with pytest.raises(js.InputError, match=r'--set "stock\.m_before_spawning=0\.25"'):
        js.load(folder)
    assert js.load(folder, {"stock.m_before_spawning": 0.25}).data.m_before_spawning == 0.25


def test_iterations_and_stocks_are_not_added_up(tmp_path):
    slots = {"catch.n": CATCH} | BIOLOGY
    with pytest.raises(js.InputError, match="2 iterations"):
        js.load(stock_folder(tmp_path, frame(slots) + frame(slots, iteration=2)))
    stocks = [[*HEADER, "cname"], *frame(slots, "cod"), *frame(slots, "ling")]
    with pytest.raises(js.InputError, match="the stocks cod and ling"):
        js.load(folder_of(tmp_path, {"cod": stocks}))


@pytest.mark.parametrize("file", ["indices", "tun"])
@pytest.mark.parametrize("heading", ["cname", "qname"])
def test_only_the_index_slot_of_indices_is_fitted(tmp_path, file, heading):
    others = {"index.var": SURVEY / 9, "catch.n": 7 * SURVEY, "catch.wt": BLANK[:, :5]}
    others |= {"effort": np.full(15, 7.0), "sel.pattern": BLANK[:, :5], "index.q": BLANK[:, :5]}
    body = frame({"index": SURVEY} | others, "BTS-Isis")
    body += frame(others | {"index": 2 * SURVEY[:, :3]}, "Trawl catch", season=3)
    body += frame({"index": sim.BIOMASS_INDEX, "effort": ONES[:, 0]}, "Acoustic")
    numbered = [["", *HEADER, heading], *([i, *row] for i, row in enumerate(body, 1))]
    stock = js.load(folder_of(tmp_path, USUAL | {"survey": None, file: numbered})).data
    expected = {"BTS-Isis": SURVEY, "Trawl catch": 2 * SURVEY[:, :3], "Acoustic": sim.BIOMASS_INDEX}
    assert [index.name for index in stock.indices] == list(expected)
    for index in stock.indices:
        np.testing.assert_allclose(index.values.values, expected[index.name])
    np.testing.assert_allclose(stock.catch.values, CATCH)


def test_the_frame_of_one_quantity(tmp_path):
    def alone(*bodies):
        return [row[1:] for body in ([HEADER], *bodies) for row in body]

    tables = {
        "catch.n": alone(frame({"": CATCH}, season=1), frame({"": 2 * CATCH}, season=2)),
        "M": alone(frame({"": 0.3 * ONES}, area="a"), frame({"": 0.3 * ONES}, area="b")),
    }
    stock = js.load(folder_of(tmp_path, USUAL | {"catch": None} | tables)).data
    np.testing.assert_allclose(stock.catch.values, 3 * CATCH)
    np.testing.assert_allclose(stock.natural_mortality.values, 0.3)


def test_an_assessment_file_can_name_a_slot(tmp_path):
    slots = {"catch.n": CATCH, "catch": CATCH.sum(axis=1)} | BIOLOGY
    folder = stock_folder(tmp_path, frame(slots, season=1) + frame(slots, season=2))
    for name, factor in {"cod.csv#catch.n#sum": 2, "cod.csv#catch.n#2": 1}.items():
        stock = js.load(folder, {"stock.catch": name}).data
        np.testing.assert_allclose(stock.catch.values, factor * CATCH)
