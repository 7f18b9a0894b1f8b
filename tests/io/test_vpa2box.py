import numpy as np
import pytest

import jaxstock as js

CONTROL = """# A small run
'Toy' title
'TOY.D1' data
'toy.p1'
'toy.r'
'toy.e'
'toy.csv'
'none'
1 zones
1
0 1.0 1 1 tags
-911
100
3
.4
1 rescale
0 override
1 added variance
3 .5 0 9 vulnerability
2 .4 recruitment
0 .1 1
0 1971 1996 stock-recruit
2 terminal numbers
1 catchabilities
50 1 1 bootstrap
0
@ end
"""
YEARS = range(2001, 2007)
DATA = "\n".join(
    [
        "2001 2006 years\n1 4 4\n3\n6.5 spawning\n0 .5 1 1 1 1\n 'Toy stock' 0 .1",
        *(f"{year} {100 * (year != 2002)} 200\n 150 90" for year in YEARS),
        "-1 end\n1 1 2 4 -1 2 4 'Long line'\n2 0 4 1 0 1 1 'Off'\n3 1 1 1 6 1 1 Survey'\n-1",
        *(f"{index} {year} {year - 2000} .3" for index in (1, 3) for year in YEARS),
        "1 2001 -999 -999\n-1",
        *(f"1 {year} 0 20 30 {45 * (year != 2003)}" for year in YEARS),
        "-1 -1\n@ weights",
        *(f"1 {year} 1 2 3 4" for year in YEARS),
        "-1",
        *(f"{year}, 10, 20, 30, 0.4D+02" for year in YEARS),
        "-1\n",
    ]
)
PARAMETERS = """0 0.3 9 0 2 linked to age 2
1 500 1d6 1 0
1 400 1d6 2 0.5
$ 2 0 1 5 0 0
0.1 1.2 5 2 0.25
0.1 1 5 -0.1 0
$ 2 0.1 1 5 3 0.2
$ 4 0 0.2 1 0 0
$ 4 0 0 1 0 0
$ 5 0 0.5 1 0 0
0 0.4 2 1 0
0 0.4 2 0 0
0 0.4 2 -23 0
1d-9 1d-4 1 1 0
$ 11 1d-9 1d-4 1 -0.1 0
1d-9 1d-4 1 1 0
$ 3 1d-9 1d-4 1 -0.1 0
$ 2 1d-9 1d-4 1 3 0.1
@
"""


@pytest.fixture
def load(tmp_path):
    def load(*edits):
        texts = {"toy.c1": CONTROL, "toy.d1": DATA, "toy.p1": PARAMETERS}
        for name, old, new in edits:
            assert old in texts[name]
            texts[name] = texts[name].replace(old, new, 1)
        for name, text in texts.items():
            (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode("latin-1"))
        return js.load(tmp_path / "toy.c1")

    return load


def test_the_files_give_every_setting(load):
    case = load()
    model, stock, (line, survey) = case.model, case.data, case.data.indices
    assert (model.estimate_ages, model.linked_f[1].age, model.linked_f[1].ratio) == ((3, 4), 2, 0.3)
    assert model.priors["survivors_age_4"].median == 400
    ratios = [
        (b.first_year, b.value, b.estimate, b.yearly, b.prior_sd, b.step_sd) for b in model.f_ratio
    ]
    assert ratios == [
        (2001, 1, False, False, None, None),
        (2003, 1.2, True, False, 0.25, None),
        (2005, 1, True, True, None, 0.2),
    ]
    assert (model.variance, line.variance_group, survey.variance_group) == ("added", "1", "1")
    assert (model.selectivity_penalty.ages, model.recruitment_penalty.sd) == ((1, 4), 0.4)
    assert (stock.catch.values[1].tolist(), stock.f_before_spawning) == ([1, 200, 150, 90], 0.5)
    np.testing.assert_allclose(stock.weight.values[0], [0.01, 0.02, 0.03, 0.04])
    assert (line.name, line.ages, line.timing, line.units, line.values.years[0]) == (
        "Long line",
        (2, 4),
        "mean",
        "biomass",
        2002,
    )
    assert line.partial_catch.values[2, -1] == pytest.approx(0.001 * (0.1 + 0.2) / 3 * 90)
    assert line.catchability is None
    assert [(block.first_year, block.step_sd) for block in survey.catchability] == [
        (2001, None),
        (2005, 0.1),
    ]
    assert (case.uncertainty.resampling, case.uncertainty.replicates) == ("within-series", 50)
    for words in ("one fish in 2002 age 1", "6.5 months is read as 6"):
        assert words in " ".join(case.check())


def test_a_stock_recruit_penalty(load):
    model = load(("toy.c1", "0 1971 1996", "1 1971 2006")).model
    assert (model.stock_recruit.years, model.fixed, model.recruitment_penalty) == (
        (2002, 2006),
        {"alpha": 0.5, "beta": 0.5},
        None,
    )
    assert model.stock_recruit.sigma == pytest.approx(0.5 / np.sqrt(0.75))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("toy.c1", "1 zones", "2 zones"), "toy.c1, line 9: two zones are not supported"),
        (("toy.c1", "0 1.0 1 1", "1 1.0 1 1"), "line 11: tagging data are not supported"),
        (("toy.c1", "TOY.D1", "other.d1"), "line 3: the data file, 'other.d1', is not in"),
        (("toy.c1", "3 .5 0", "3 -.5 0"), "line 19: .*sd: should be greater than 0"),
        (("toy.d1", "1 4 4", "1 4 4 9"), "toy.d1, line 2: an expanded plus group"),
        (("toy.d1", "2001 2006", "2001 2007"), "catch has no row for 2007"),
        (("toy.d1", "2001 2006", "2001 999999999"), "line 1: give the first year"),
        (
            ("toy.d1", "1 1 2 4 -1", "1 7 2 4 -1"),
            "line 20: the gamma distribution is not supported",
        ),
        (("toy.d1", "1 2003 3 .3", "1 2003 3 -.3"), "line 26: a standard error is not supported"),
        (("toy.d1", "1 2002 1 2 3 4", "1 2002 1 2 3"), "has too few numbers"),
        (("toy.d1", "stock' 0", "stock' 1"), "errors in the catch is not supported"),
        (
            ("toy.p1", "$ 4 0 0.2 1 0", "$ 4 0 0.2 1 1"),
            "toy.p1, line 8: estimating it .* natural mortality",
        ),
        (("toy.p1", "$ 4 0 0 1", "$ 3 0 0 1"), "has 42 parameters, but the model needs 43"),
        (("toy.p1", "5 3 0.2", "5 4 0.2"), "line 7: a deviation .method 4. is not supported"),
        (("toy.p1", "9 0 2 linked", "9 0 7 linked"), "line 1: .*age 1 is linked to age 7"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_faults_and_unsupported_options_are_named(load, edit, message):
    with pytest.raises(js.InputError, match=message):
        load(edit)
