import numpy as np
import pytest

import jaxstock as js
from jaxstock.data.checks import doubts, require_fit_for_use

YEARS, AGES = range(2001, 2009), range(1, 7)
WEIGHT = np.arange(1.0, 7)
CATCH = np.tile([60.0, 50, 40, 30, 20, 10], (8, 1))
LANDINGS = dict(zip(YEARS, CATCH @ WEIGHT, strict=True))


def table(values, cells=np.s_[:0], factor=1):
    values = np.broadcast_to(values, CATCH.shape).copy()
    values[cells] *= factor
    return js.Table(values, years=YEARS, ages=AGES)


def stock(**changes):
    settings = {"catch": table(CATCH), "weight": list(WEIGHT), "natural_mortality": 0.2}
    return js.Stock(**settings | changes)


@pytest.mark.parametrize("name", ["blackfin", "red-grouper", "southern-blue-whiting"])
def test_sound_data_raise_no_doubt(name):
    assert doubts(js.example(name).data) == doubts(stock(landings=LANDINGS)) == []


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"landings": LANDINGS | {2003: 400}}, "over 10% in 2003, most in 2003 (+40%)"),
        ({"landings": {y: x / 1000 for y, x in LANDINGS.items()}}, "1,000 times the landings"),
        ({"catch": table(CATCH, np.s_[4:], 1000)}, "factor of over 200 in 2005"),
        ({"catch": table(CATCH, 2, 0)}, "zero at every age in 2003"),
        ({"catch": table(CATCH, 0, np.nan), "first_year": 2002}, "missing in 2001"),
        ({"catch": table(CATCH, np.s_[:3], [1, 1, 1, 2, 0, 0])}, "stock.plus_age = 4"),
        ({"catch_weight": list(1000 * WEIGHT)}, "1,000 times stock weights"),
        ({"weight": table(WEIGHT, (1, 2), 1000)}, "other years in 2002 age 3"),
        ({"catch_weight": table(WEIGHT, (1, 2), 0)}, "weigh nothing in 2002 age 3"),
        ({"maturity": 0}, "no SSB"),
        ({"indices": [js.Index(name="A", values=table(1.0, 7, 1e3), timing=0)]}, "A changes"),
    ],
)
def test_each_fault_raises_one_doubt(changes, words):
    (doubt,) = doubts(stock(**changes))
    assert words in doubt


SHARES = table(np.arange(1, 7) / 21)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"catch": SHARES}, "stock.catch: .*rows sum to 1, .*Multiply"),
        ({"catch": table(100 * SHARES.values)}, "rows sum to 100"),
        ({"indices": [js.Index(name="A", values=SHARES, timing=0)]}, r"index\[1\]: .*total of A"),
        ({"natural_mortality": 0}, "stock.natural_mortality: is zero at every age in 2001-2008"),
        (
            {"maturity": 1, "weight": table(WEIGHT, (1, 2), 0)},
            "stock.weight: mature fish have no weight in 2002 age 3",
        ),
    ],
)
def test_data_that_no_assessment_can_rest_on_are_refused(changes, words):
    require_fit_for_use(stock())
    with pytest.raises(js.InputError, match=words):
        js.fit(js.Adapt(), stock(**changes))
