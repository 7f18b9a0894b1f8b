import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.data.missing_biology import missing_biology
from jaxstock.errors import Note

CATCH = pd.DataFrame(np.arange(1.0, 10).reshape(3, 3), [2001, 2002, 2003], [1, 2, 3])


def stock(**changes):
    return js.Stock(
        **{"catch": CATCH, "natural_mortality": 0.2, "weight": 1, "maturity": 1} | changes
    )


@pytest.mark.parametrize(
    "catch",
    [
        CATCH.iloc[::-1, ::-1],
        CATCH.rename_axis("Year").reset_index().rename(columns={1: "Age 1", 2: "2"}),
        CATCH.rename_axis(index="year", columns="age").T.stack().to_xarray(),
        CATCH.convert_dtypes(),
        js.Table(CATCH.to_numpy(), years=range(2001, 2004), ages=np.arange(1, 4)),
    ],
)
def test_frames_and_arrays_give_the_same_stock(catch):
    assert stock(catch=catch) == stock()


def test_data_cannot_change_after_they_are_checked():
    frame = CATCH.copy()
    built = stock(catch=frame)
    frame.iloc[0, 0] = -1
    assert built.catch.values[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        built.catch.values[0, 0] = -1


def test_the_header_marks_a_plus_group():
    assert stock(catch=CATCH.rename(columns={3: "3+"})).has_plus_group
    assert not stock().has_plus_group


def test_the_year_after_the_catch_takes_its_own_row_or_the_recent_mean():
    assert list(stock(weight=CATCH).biology("weight")[-1]) == [4, 5, 6]
    longer = CATCH.reindex(range(1999, 2005), fill_value=9.5)
    assert list(stock(weight=longer).biology("weight")[-1]) == [9.5] * 3


def index(values, name="a"):
    return {"name": name, "values": values, "timing": 0}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"catch": CATCH.drop(2002)}, "catch: has no catch for 2002"),
        ({"catch": CATCH.drop(columns=2)}, "has no column for age 2"),
        ({"catch": CATCH.replace(5, np.nan)}, "2002, age 2 is missing"),
        ({"catch": CATCH.replace(5, -1)}, r"2002, age 2 \(-1\) is negative"),
        ({"catch": CATCH.replace(5, np.inf)}, "is infinite"),
        ({"catch": CATCH.rename({2003: 2002})}, "year 2002 appears more than once"),
        ({"catch": CATCH.T}, "Put years down the side"),
        ({"catch": CATCH.to_numpy()}, "expected a table of years by ages"),
        ({"weight": [1, 2]}, "weight: has 2 values, but the catch has 3"),
        ({"weight": CATCH.drop(2001)}, "weight: has no row for 2001"),
        ({"weight": np.nan}, "Give a finite number"),
        ({"maturity": [0, 50, 100]}, "not percentages"),
        ({"natural_mortality": True}, "expected a number"),
        ({"wieght": 1}, "wieght: unknown key. Did you mean 'weight'"),
        ({"indices": [index(CATCH), index(CATCH)]}, "two indices are named 'a'"),
        ({"indices": [index(CATCH.replace(5, -99))]}, r"\(-99\) is negative. Leave a missing"),
        ({"indices": [index(CATCH.rename(columns={3: "3+"}))]}, r"column 3\+ pools ages"),
        ({"indices": [index(CATCH) | {"timing": 6}]}, r"indices\[1\].timing: should be the share"),
    ],
)
def test_bad_data_are_refused_by_name(changes, message):
    with pytest.raises(js.InputError, match=message):
        stock(**changes)


def test_a_plus_group_survives_a_round_trip_through_pandas():
    stock = js.example("simulated-bluefin").data
    assert stock.has_plus_group
    assert stock.replace(catch=stock.catch.to_pandas()) == stock


YEARS = range(2001, 2007)
WEIGHT = pd.DataFrame(np.outer([1, 1.1, 1.3, 1.6, 2, 2.5], [1, 2, 3, 4, 5]), YEARS, range(1, 6))


def with_gaps(cells, placeholder, name="weight", table=WEIGHT, **changes):
    """A stock with no catch in these cells, and a placeholder in ``table``."""
    catch, table = WEIGHT * 0 + [50, 40, 30, 20, 10], table.copy()
    for cell in cells:
        catch.loc[cell], table.loc[cell] = 0, placeholder
    return stock(catch=catch, **{name: table}, **changes)


@pytest.mark.parametrize("placeholder", [0, np.nan])
@pytest.mark.parametrize(
    "name", ["weight", "catch_weight", "spawning_weight", "maturity", "natural_mortality"]
)
def test_a_placeholder_is_filled_and_stays_out_of_means(name, placeholder):
    data = with_gaps([(2006, 3)], placeholder, name, WEIGHT / 20)
    np.testing.assert_allclose(20 * data.biology(name)[-2:, 2], [4.9, 5.4])
    assert 20 * data.biology_ahead(name, 1, 1)[0][0, 2] == pytest.approx(4.9)
    assert 20 * data.biology_ahead(name, 1, "all")[0][0, 2] == pytest.approx(4.2)
    assert 20 * data.biology_ahead(name, 1, (2001, 2002))[0][0, 2] == pytest.approx(3.15)
    (message,) = missing_biology(data)
    assert message.startswith(f"stock.{name} is zero or missing in 2006 age 3")


@pytest.mark.parametrize("placeholder", [0, np.nan])
def test_placeholders_stay_out_of_the_plus_group(placeholder):
    cells = [(2004, 5), (2006, 4), (2006, 5)]
    group = with_gaps(cells, placeholder, plus_age=4).biology("weight")[:, -1]
    whole = 13 / 3  # ages 4 and 5, caught two to one
    np.testing.assert_allclose(group[[3, 4, 6]], [6.4, 2 * whole, (6.4 + 2 * whole) / 2])
    for period, mean in ((2, 2 * whole), ([2001, 2002], 1.05 * whole)):
        data = with_gaps(cells, placeholder, plus_age=4, plus_weight_years=period)
        np.testing.assert_allclose(data.biology("weight")[:, -1], mean)


def test_a_placeholder_after_the_last_catch_takes_the_mean():
    longer = CATCH.copy()
    longer.loc[2004] = [9.5, 0, np.nan]
    assert list(stock(weight=longer).biology("weight")[-1]) == [9.5, 5, 6]


def test_young_fish_with_no_catch_may_be_immature():
    data = with_gaps([(2006, 1)], 0, "maturity", WEIGHT / 20)
    assert data.biology("maturity")[-2, 0] == 0


def test_caught_fish_need_a_weight():
    with pytest.raises(js.InputError, match="weight: 2002, age 2 is missing"):
        stock(weight=CATCH.replace(5, np.nan))
    data = stock(weight=CATCH.replace(8, 0))
    assert data.biology("weight")[-1, 1] == 3.5
    (message,) = missing_biology(data)
    assert "Fish have no weight in 2003 age 2" in message


def test_fish_of_age_0_may_weigh_nothing_on_1_january():
    catch = CATCH.set_axis([0, 1, 2], axis=1)
    data = stock(catch=catch, weight=catch.replace([4, 7], 0), maturity=[0, 1, 1])
    assert data.biology("weight")[-1, 0] == pytest.approx(1 / 3)
    assert [type(message) for message in missing_biology(data)] == [Note]
