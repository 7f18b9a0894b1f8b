import numpy as np
import pytest

import jaxstock as js
from jaxstock.io.load import read
from jaxstock.io.scaffold import scaffold
from tests.io.stock_files import with_matching_lines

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
    ("lines", "message"),
    [
        ("0 9 99 1 0\n0 9 99 -0.1 0", "line 11: a stock-recruit parameter that copies another"),
        ("0 9 99 1 0\n0 9 99 3 .1", "line 11: a random walk"),
    ],
)
def test_tied_stock_recruit_parameters_are_refused(load, lines, message):
    with pytest.raises(js.InputError, match=message):
        load(("toy.c1", "0 1971 1996", "1 2002 2006"), ("toy.p1", "$ 5 0", f"{lines}\n$ 3 0"))


@pytest.mark.parametrize(
    ("mode", "scale", "is_refused"),
    [
        (1, "0 0 2 0", False),
        (1, "0 .4 2 1", False),
        (1, "0 1 2 0", True),
        (1, ".1 .4 2 1", True),
        (0, "0 1 2 0", False),
        (0, "0 .4 2 0", True),
        (0, "0 .4 .5 1", True),
    ],
)
def test_override_999_allows_only_a_scale_that_changes_nothing(load, mode, scale, is_refused):
    edits = ("toy.c1", "0 override\n1", f"999\n{mode}"), ("toy.p1", "0 0.4 2 1", scale)
    if is_refused:
        with pytest.raises(js.InputError, match=r"line 11: a variance scale .* override 999"):
            load(*edits)
    else:
        assert load(*edits).model.variance == "equal"


def test_a_prior_on_q_counts_only_in_a_year_with_an_observation(load):
    prior = ("toy.p1", "1d-9 1d-4 1 1 0", "1d-9 1d-4 1 2 .05")
    case = load(prior)
    assert case.data.indices[0].catchability is None
    assert "line 14: as in VPA-2BOX, this prior on catchability" in " ".join(case.check())
    case = load(prior, ("toy.d1", "1 2001 -999 -999\n", ""))
    assert case.data.indices[0].catchability[0].prior_sd == 0.05


def test_near_bounds_on_a_constant_q_are_kept(load):
    case = load(("toy.p1", "1d-9 1d-4 1 1", "5d-5 1d-4 2d-4 1"), ("toy.c1", "1 rescale", "0"))
    assert case.data.indices[0].catchability[0].bounds == (5e-5, 2e-4)


def test_the_shares_of_pooled_ages_are_added(load):
    case = load(
        ("toy.d1", "1 4 4", "1 4 3"),
        ("toy.p1", "1 400 1d6 2 0.5\n", ""),
        ("toy.p1", "0 0.3 9 0 2", "1 500 1d6 1 0"),
        ("toy.p1", "$ 4 0 0.2", "$ 3 0 0.2"),
        ("toy.p1", "$ 4 0 0 1", "$ 3 0 0 1"),
        ("toy.p1", "-23", "-20"),
    )
    partial = case.data.indices[0].partial_catch.values
    assert partial[1, 2:].sum() / (150 + 90) == pytest.approx(30 / 150 + 45 / 90)


def test_the_last_records_of_the_control_file(load):
    case = load(("toy.c1", "50 1 1 bootstrap\n0", "50\n1 1\n2\n0 covariance"))
    assert (case.uncertainty.methods, case.diagnostics.retrospective) == (
        ("robust", "bootstrap"),
        2,
    )
    assert load().uncertainty.methods == ("robust", "delta", "bootstrap")


PLAIN = {
    "selectivity": ("toy.c1", "3 .5 0 9", "0"),
    "recruitment": ("toy.c1", "2 .4 recruitment", "0"),
    "terminal": ("toy.p1", "1d6 2 0.5", "1d6 1 0.5"),
    "ratio": ("toy.p1", "5 2 0.25", "5 1 0.25"),
    "ratio walk": ("toy.p1", "5 3 0.2", "5 1 0.2"),
    "q walk": ("toy.p1", "1 3 0.1", "1 1 0.1"),
}


@pytest.mark.parametrize("kept", [None, *PLAIN])
def test_any_prior_or_penalty_is_held_and_init_says_so(load, tmp_path, kept):
    case = load(*(edit for name, edit in PLAIN.items() if name != kept))
    assert case.uncertainty.penalties == ("held" if kept else "drawn")
    scaffold(read(tmp_path / "toy.c1", {}), tmp_path / "new")
    assert with_matching_lines(tmp_path / "new").uncertainty == case.uncertainty


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (("toy.d1", "-1 end", "2007 1 1 1 1\n-1"), "line 19: the catch of 2007 is not used"),
        (("toy.d1", "3 2002 2", "3 2001 2"), "line 31 replaces line 30"),
        (("toy.d1", "3 2002 2", "9 2002 2"), "line 31: index 9 has values but no definition"),
        (("toy.d1", "3 2004 4 .3", "3 2004 4 0"), "a CV of 0 is read as 0.1 in 2004"),
        (("toy.d1", "3 2002 2", "3 2002 0"), "zero is treated as missing in 2002"),
        (("toy.d1", "1 2004 0 20", "1 2004 0 -1"), "negative partial catch is read as 0 in 2004"),
        (("toy.c1", "0 1971 1996", "1 1971 2006"), "penalty covers only 2002-2006"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_what_vpa2box_passes_over_is_reported(load, edit, words):
    assert words in " ".join(load(edit).notes)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("override-999-additive", "run.p1, line 34: a variance scale that adds .* override 999"),
        ("mixing-in-one-zone", "run.p1, line 28: a mixing rate of 0.1"),
        ("copy-of-fixed-entry", "run.p1, line 6: a copy of the fixed terminal parameter"),
    ],
)
def test_real_runs_with_unsupported_options(reference_data, name, message):
    with pytest.raises(js.InputError, match=message):
        js.load(reference_data / "faults/numbers/vpa2box-options" / name / "run.c1")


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
        (("toy.p1", "9 0 2 linked", "9 0 0 linked"), "line 1: .*reference age .* above 0"),
        (("toy.p1", "9 0 2 linked", "9 -0.1 2"), "line 1: method -0.1 .* none comes before"),
        (("toy.p1", "1d6 2 0.5", "1d6 -1 2"), "line 3: a copy of the fixed terminal parameter"),
        (("toy.p1", "$ 4 0 0 1", "$ 4 0 .1 1"), "line 9: a mixing rate of 0.1 is not supported"),
        (("toy.c1", "zones\n1", "zones\n0"), "line 10: model type 0 is not supported"),
        (("toy.c1", "\n100\n", "\n0\n"), "line 13: a run with no search"),
        (("toy.d1", "1 1 6 1 1", "1 1 6.5 1 1"), "line 22: .*must be whole numbers"),
        (("toy.d1", "1 1 6 1 1", "1 1 -6 1 1"), "line 22: the timing is -6"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_faults_and_unsupported_options_are_named(load, edit, message):
    with pytest.raises(js.InputError, match=message):
        load(edit)
