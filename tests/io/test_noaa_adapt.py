"""The input file of NOAA's VPA/ADAPT. Its own runs are in test_other_adapts.py."""

import contextlib

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxstock as js
from jaxstock.io.load import read
from jaxstock.io.scaffold import scaffold


def rows(row, count=6):
    return "\n".join([row] * count)


SECTIONS = {
    "MODEL ID": "Toy flounder",
    "PARAM": "6 6 5 4 4 2001 1 0 123456",
    "PARTIAL RECRUIT": "0.1 0.5 1 1 1",
    "AGE ESTIMATE": "2 3 4 5",
    "STOCK ESTIMATE": "900. 800. 700. 600.",
    "STOCK MIN-MAX": "1.0000E+00 1e+6",
    "F-PLUS": "1.00000*6",
    "AGES-F": "4-5",
    "AGES-SUMMARY": "3-5",
    "MFSPAWN": "0.5 0.25",
    "CATCH AT AGE": rows("10 50 80 60 30 20"),
    "WEIGHT AT AGE": rows("2 3 4 5 6 7"),
    "BIOMASS": rows("1 2 3 4 5 6", 7),
    "SSB": rows("1.5 2.5 3.5 4.5 5.5 6.5"),
    "M MATRIX": rows(".3 .2 .2 .2 .2 .2"),
    "MATURITY": rows("0 0.5 1 1 1 1"),
    "SURVEY INDEX": "Spring  Spring  Old net  Fall  Fall\n2 3 4 2 4:6\n"
    + "1-JAN 1-JAN 1-JAN MEAN MEAN\n"
    + "NUMBER " * 5
    + f"\n0 5 1 7 3\n{rows('9 6 1 8 4')}",
    "CHECKED INDEX": "1 2 4 5",
    "CHECKED RETRO": "0 0 0 0 0",
    "OPTIONS": "1 0 0 1 0 1 1 1 0 3",
    "XPARM": "80 1",
    "YEAR_RANGE": "2002-2005",
}


def write(folder, changes=None):
    sections = {name: x for name, x in (SECTIONS | (changes or {})).items() if x is not None}
    text = "VPA/ADAPT V 3.0\n##\n" + "".join(f"{name}\n{x}\n" for name, x in sections.items())
    (folder / "RUN.DAT").write_text(text, encoding="utf-8")
    return folder / "RUN.DAT"


def test_what_is_read(tmp_path):
    case = js.load(write(tmp_path))
    stock, model = case.data, case.model
    assert (case.title, stock.years, stock.ages) == ("Toy flounder", range(2001, 2007), range(1, 7))
    assert (stock.has_plus_group, stock.m_before_spawning, stock.f_before_spawning) == (
        1,
        0.5,
        0.25,
    )
    weights = stock.weight, stock.spawning_weight, stock.catch_weight
    assert [table.values[0, 0] for table in weights] == [1, 1.5, 2]
    spring, fall, pooled = stock.indices
    assert [(x.name, x.timing) for x in (spring, fall)] == [("Spring", 0), ("Fall", "mean")]
    np.testing.assert_array_equal(spring.values.values[[0, -1]], [[np.nan, 5], [9, 6]])
    np.testing.assert_array_equal(fall.values.values[:, 0], [7, 8, 8, 8, 8, 8, np.nan])
    assert (pooled.ages, pooled.values.values[0]) == ((4, 6), 3)
    assert (model.oldest_f_ages, model.last_oldest_f_ages) == ((4,), (3, 4))
    assert (model.mean_f_ages, model.recruitment_years) == ((3, 4, 5), (2002, 2005))
    assert model.bounds["survivors_age_5"] == (1, 1e6)
    assert "not used: Old net 4" in " ".join(case.notes)


def test_other_options_and_init(tmp_path):
    changes = {
        "PARAM": "6 6 5 4 3 2001 1 0 123456",
        "AGE ESTIMATE": "3 4 5",
        "STOCK ESTIMATE": "800 700 600",
        "PARTIAL RECRUIT": "0.1 0.5 0.8 1 1",
        "F-PLUS": "1*4 0.5*2",
        "AGES-F": "3-4",
        "SURVEY FACTORS": "1 0.5 1 1 1\n" + rows("1 1 1 1 1"),
        "OPTIONS": "1 1 0 0 0 0 1 1 1 0",
    }
    loaded = read(write(tmp_path, changes), {})
    model, spring = loaded.assessment.model, loaded.assessment.data.indices[0]
    assert (model.plus_group_method, model.weighted_q) == ("forward", False)
    assert (model.oldest_f_ages, model.last_oldest_f_ages) == ((3, 4), None)
    assert [(x.first_year, x.value) for x in model.f_ratio] == [(2001, 1), (2005, 0.5)]
    assert {age: (x.age, x.ratio) for age, x in model.linked_f.items()} == {1: (4, 0.1)}
    assert spring.observation_weights.values[0].tolist() == [1, 0.25]
    loaded.assessment.check()
    scaffold(loaded, tmp_path / "new")
    assert js.load(tmp_path / "new") == loaded.assessment


FEWER = {"PARAM": "6 6 5 4 3 2001 1 0 1", "AGE ESTIMATE": "3 4 5", "STOCK ESTIMATE": "1 1 1"}


def test_heincke_s_method_and_full_f_from_several_ages(tmp_path):
    loaded = read(write(tmp_path, FEWER | {"AGES-F": "2-5"}), {})
    case = loaded.assessment
    problem = case.model.bind(case.data)
    state = jax.jit(problem.state)(problem.values(np.log([800.0, 300, 500])))
    numbers, f = np.asarray(state.numbers), np.asarray(state.fishing_mortality)
    z = np.log(numbers[:-1, 1:4].sum(axis=1) / numbers[1:, 2:5].sum(axis=1))
    np.testing.assert_allclose(f[:-1, 4], z[:-1] - 0.2)
    np.testing.assert_allclose(f[-1, [0, 4, 5]], f[-1, 2:4].mean() * np.array([0.1, 1, 1]))
    scaffold(loaded, tmp_path / "new")
    assert js.load(tmp_path / "new") == case


def test_a_retrospective_input_keeps_the_factors_of_later_years(tmp_path):
    factors = "\n".join(f"1 {factor} 1 1 1" for factor in range(1, 10))
    case = js.load(write(tmp_path, {"SURVEY FACTORS": factors}))
    weights = case.data.indices[0].observation_weights.values[:, 1]
    assert weights.tolist() == [1, 4, 9, 16, 25, 36, 49]
    assert "2 lines past the last year" in " ".join(case.notes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"AGES-F": "1-5"}, "line 18: AGES-F asks for Heincke's method over ages 1-5, where M"),
        ({"AGES-F": "4"}, "line 18: AGES-F has one age"),
        ({"SURVEY FACTORS": rows("1 1 1 1 1")}, "SURVEY FACTORS has 6 lines.* need 7"),
        ({"OPTIONS": "1 0 1 1 0 1 1 1 0 3"}, "line 83: OPTIONS has 1 as switch 3"),
        ({"OPTIONS": "1 0 0 1 0 1 1 1 1 3"}, "both switch 6 and switch 9"),
        ({"CATCH MULTIPLIER": "1 2"}, "line 88: the section 'CATCH MULTIPLIER' is not supported"),
        ({"PARTIAL RECRUIT": "0.1 0.5 1 1 0.8"}, "line 8: PARTIAL RECRUIT is 0.8 at the oldest"),
        (
            {"SURVEY INDEX": SECTIONS["SURVEY INDEX"].replace("NUMBER", "BIOMASS", 1)},
            r"line 70: SURVEY INDEX 1 \(Spring\) has the unit 'BIOMASS'",
        ),
        ({"MATURITY": rows("0 0.5 1 1 1")}, "line 60: MATURITY has 5 numbers here"),
        ({"MATURITY": rows("0 50 100 100 100 100")}, "line 60: .*not percentages"),
        ({"SSB": rows("1 2 3 4 5 6", 5)}, "SSB has 5 lines of numbers"),
        ({"M MATRIX": None}, "has no section M MATRIX"),
        ({"CHECKED INDEX": "1 2 4 6"}, "should list indices from 1 to 5"),
    ],
)
def test_refusals_give_the_name_and_line(tmp_path, changes, message):
    with pytest.raises(js.InputError, match=f"RUN.DAT.*{message}"):
        js.load(write(tmp_path, changes))


@given(
    st.sampled_from(sorted(SECTIONS)),
    st.integers(0, 40),
    st.sampled_from(
        ["", "\n", "0", "-1", "2", "1e308", "1e-320", "9999", "x", "SSB", "3*2", "5-3"]
    ),
)
@settings(max_examples=200)
def test_damage_gives_a_stock_or_an_input_error(tmp_path_factory, name, position, word):
    words = SECTIONS[name].split(" ")
    words[position % len(words)] = word
    with contextlib.suppress(js.InputError):
        assert js.load(write(tmp_path_factory.getbasetemp(), {name: " ".join(words)})).data.indices
