import numpy as np
import pytest

import jaxstock as js
from jaxstock.data.checks import doubts, require_fit_for_use

YEARS = [2001, 2002, 2003]
LANDED = js.Table([[10, 20, 5], [30, 10, 5], [20, 20, 8]], years=YEARS, ages=[1, 2, "3+"])
DISCARDED = js.Table([[7, 10], [9, 10], [4, 5]], years=YEARS, ages=[0, 1])


def stock(**changes):
    settings = {"landings_at_age": LANDED, "discards_at_age": DISCARDED}
    settings |= {"landings_weight": [1, 2, 3], "discards_weight": [0.1, 0.5]}
    return js.Stock(weight=[0.1, 1, 2, 3], natural_mortality=0.2, **settings | changes)


def test_the_catch_is_their_sum_and_its_weight_their_mean():
    one = stock()
    np.testing.assert_array_equal(
        one.catch.values, [[7, 20, 20, 5], [9, 40, 10, 5], [4, 25, 20, 8]]
    )
    np.testing.assert_allclose(one.catch_weight.values[:, 1], [15 / 20, 35 / 40, 22.5 / 25])
    np.testing.assert_allclose(one.catch_weight.values[0], [0.1, 0.75, 2, 3])
    assert one.has_plus_group
    assert (one.overview()["total_landings"], one.overview()["total_discards"]) == (128, 45)


def test_a_sum_follows_its_parts_and_a_given_catch_does_not():
    more = js.Table(2 * DISCARDED.values, years=YEARS, ages=[0, 1])
    assert stock().replace(discards_at_age=more) == stock(discards_at_age=more)
    catch = js.Table(2 * stock().catch.values, years=YEARS, ages=range(4))
    given = stock(catch=catch).replace(discards_at_age=more)
    assert given.catch == catch
    assert "do not add up to the catch in 2001-2003" in " ".join(doubts(given))


def test_a_gap_in_the_weights_is_said():
    assert "discards have no weight in 2001 age 0" in " ".join(doubts(stock(discards_weight=None)))


def test_a_year_of_blank_discards_is_refused_and_one_of_zeros_is_not():
    late = js.Table([[9, 10], [4, 5]], years=YEARS[1:], ages=[0, 1])
    with pytest.raises(js.InputError, match="discards_at_age: has no discards for 2001,"):
        require_fit_for_use(stock(discards_at_age=late))
    require_fit_for_use(stock(discards_at_age=late, first_year=2002))
    zeros = js.Table([[0, 0], *late.values], years=YEARS, ages=[0, 1])
    require_fit_for_use(stock(discards_at_age=zeros))


@pytest.mark.parametrize(
    ("ages", "value", "words"),
    [([1, "2+"], 1, "Pool both"), ([3, 4], 1, "Pool both"), ([1, 2], -1, "is negative")],
)
def test_discards_that_cannot_be_added_are_refused(ages, value, words):
    with pytest.raises(js.InputError, match=f"discards_at_age: .*{words}"):
        stock(discards_at_age=js.Table(np.full((3, 2), value), years=YEARS, ages=ages))
