import numpy as np
import pytest

import jaxstock as js
from jaxstock.io.load import read
from jaxstock.io.scaffold import scaffold
from tests.aspic_files import ROWS, STOCK, VERSION_7, version_5
from tests.io.stock_files import with_matching_lines

YEARS = [row.split()[0] for row in ROWS]
CONTROL = "'Rebuild'\nC:\\runs\\STOCK.bio\nout\nPC 1\n0\n3\n9e5 Y\n0.5 f\n0 Y\n"


@pytest.fixture
def load(tmp_path):
    def load(text, name="stock.inp", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return js.load(tmp_path / name)

    return load


def test_version_5_gives_every_setting(load):
    case = load(version_5(flags="0 1 1 0", trials="500 90", model="logistic,eft,lav"))
    assert case.model == js.Production(
        conditioning="effort",
        loss="absolute",
        b1_penalty=1,
        fixed={"b1_over_k": 0.5},
        guesses={"msy": 9e5, "k": 9e6},
        bounds={"msy": (2e4, 2e8), "k": (1e5, 1e9)},
    )
    assert case.data.indices[0].catchability == 5e-8
    np.testing.assert_array_equal(case.data.removals, STOCK.removals)
    options = case.uncertainty
    assert (options.methods, options.replicates, options.seed) == (("bootstrap",), 500, 82184571)
    assert (options.level, options.other_levels, options.inflate) == (0.8, (0.5, 0.9), True)


def test_fortran_habits_change_nothing(load):
    text = version_5(flags="2*1\n1, 1 spare", years="31 31", title='  "Red grouper" ## x')
    assert load(text.replace("\n", "\r\n\r\n") + "notes", encoding="utf-16") == load(version_5())


@pytest.mark.parametrize(
    ("record", "expected"),
    [
        ("FOX YLD SSE", {"curve": "fox", "substeps": 6, "bounds_from_schaefer": 8}),
        (
            "GENGRID YLD SSE 30 60 15 0",
            {"shape_grid": (0.3, 0.45, 0.6), "bounds_from_schaefer": None},
        ),
        ("GENGRID YLD SSE 40 40 0 4", {"fixed": {"bmsy_over_k": 0.4}, "bounds_from_schaefer": 4}),
    ],
)
def test_shapes(load, record, expected):
    model = load(version_5(model=record)).model
    assert {key: getattr(model, key) for key in expected} == expected


def test_every_series_type(load):
    blocks = ["'Fleet'", "CE", *ROWS]
    for kind in ("I0", "I1", "I2", "B0", "B1", "B2"):
        blocks += ["'Survey'", kind, f"{YEARS[0]} -1", *(f"{year} 5 spare" for year in YEARS[1:])]
    case = load(version_5(blocks, series="7", weights="7*1", q="7*1", flags="10*1", mode="IRF"))
    fleet, *surveys = case.data.indices
    assert fleet.observations([1978]) == pytest.approx(955335 / 2.08)
    assert [one.timing for one in surveys] == [0, "mean", 1] * 2
    assert [one.catchability for one in surveys] == [None] * 3 + [1] * 3
    assert surveys[0].observed_years == list(range(1979, 2009))
    assert case.model.reweight


def test_what_aspic_ignores_in_silence_is_reported(load):
    blocks = ["'A'", "CC", "1978 2.08 0", *ROWS[1:], "2009 1 5"]
    case = load(version_5(blocks, ceiling="1"))
    assert case.data.indices[0].observation_weights.values[:2].tolist() == [0, 1]
    assert case.model.max_f == 6
    for words in ("not fitted in 1978", "rows after 2008 are ignored", "replaced by 6"):
        assert words in " ".join(case.check())
    assert "line 56 on is ignored" in load(version_5(["'A'", "CC", *ROWS] * 2)).check()[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (version_5(mode="BOOT"), "line 1: expected the run mode"),
        (version_5(model="LOGISTIC YLD"), "line 3: expected the objective"),
        (version_5(msy="9,0e5x", k="lots"), "line 16: expected 1 number .the start for K"),
        (version_5(b1="-1"), "line 14: .*greater than 0"),
        (version_5(k_bounds="1e9 1e5"), "line 20: .*lower bound, then"),
        (version_5(flags="1 1 2 1"), "line 18: a flag is 2"),
        (version_5(years="32"), "line 55: the file ends here, before row 32"),
        (version_5().replace("1980 0.78", "1981 0.78"), "line 27: expected the year 1980"),
        (version_5().replace("1980 0.78", "1980 0"), "line 27: the index is zero"),
        (version_5().replace("829313", "-1"), "line 27: the catch is missing in 1980"),
        (version_5().replace("829313", ""), "line 27: expected 3 numbers"),
        (version_5().replace("CC", "I1"), "no series is of type CC or CE"),
        (version_5(model="LOGISTIC EFT SSE").replace("0.78", "-1"), "line 27: .*needs this fleet"),
        (VERSION_7.replace("SSE", "MLE"), "line 5: the objective MLE is not supported"),
        (VERSION_7.replace("SSE", "MAP"), "line 5: the objective MAP is not supported"),
        (VERSION_7.replace("2e8", "2e8 lognormal 1 2"), "line 12: the prior 'lognormal' on MSY"),
        (VERSION_7.replace("penalty 1", "penalty 1 normal 1 2"), "line 11: the prior 'normal'"),
        (version_5(trials="500 0.9"), "line 5: the confidence level is 0.9"),
        (version_5(model="FOX YLD SSE 0 0 0 -8"), "line 3: .*bounds_from_schaefer"),
        (CONTROL.replace("STOCK", "other"), "line 2: .*Put other.inp beside"),
    ],
    ids=lambda value: value[:30] if len(value) < 60 else "",
)
def test_faults_name_their_line(load, text, message):
    with pytest.raises(js.InputError, match=message):
        load(text)


def test_a_penalty_is_held_in_the_bootstrap(load):
    texts = version_5(), VERSION_7, version_5(penalty="0"), VERSION_7.replace("penalty 1", "")
    assert [load(text).uncertainty.penalties for text in texts] == ["held"] * 2 + ["drawn"] * 2


def test_what_a_projection_file_asks_in_vain_is_reported(load):
    load(version_5())
    notes = " ".join(load(CONTROL.replace("\n0\n3", "\n5\n2"), "rebuild.ctl").notes)
    for words in ("line 4: smoothing", "line 5: leaving years out", "line 9: the years from here"):
        assert words in notes
    assert not load(CONTROL.replace("PC 1", "PC 0"), "rebuild.ctl").notes


def test_version_7(load):
    case = load(VERSION_7)
    assert case.model.bounds == {"b1_over_k": (0.01, 3), "msy": (2e4, 2e8), "fmsy": (0.01, 2)}
    assert (case.model.b1_penalty, case.uncertainty.replicates) == (1, 500)
    assert case.data.indices[0].catchability_bounds == (1e-9, 1e-4)
    assert case.data.indices[0].values == STOCK.indices[0].values


def test_a_projection_file_brings_its_input(load):
    fitted = load(version_5(mode="FIT"))
    case = load(CONTROL, "rebuild.ctl")
    assert (case.model, case.data) == (fitted.model, fitted.data)
    years = [{"quota": 9e5}, {"f_multiplier": 0.5}, {"quota": 0}]
    assert case.forecast == js.Forecast(years=years, max_f=4)
    assert (case.uncertainty.methods[-1], case.uncertainty.intervals) == ("bootstrap", "percentile")
    assert len(case.inputs) == 2


@pytest.mark.parametrize(
    "text", [version_5(model="GENFIT YLD LAV 20 70 50 8"), VERSION_7, CONTROL], ids=len
)
def test_init_writes_the_same_assessment(load, tmp_path, text):
    load(version_5())
    case = load(text, "input")
    scaffold(read(tmp_path / "input", {}), tmp_path / "new")
    assert with_matching_lines(tmp_path / "new") == case


def test_a_table_alone_is_a_stock_without_ages(load):
    table = "Year;Survey;Total catch\n" + "\n".join(row.replace(" ", ";") for row in ROWS)
    case = load(table, "stock.csv")
    assert (case.model, case.fallback.model) == (js.StateSpaceProduction(), js.Production())
    assert case.data.catch == STOCK.catch
    assert [index.name for index in case.data.indices] == ["Survey"]
    with pytest.raises(js.InputError, match="'Effort' does not look like an index"):
        load(table.replace("Survey", "Effort"), "stock.csv")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"index.Combined.values": "indx"}, "no column 'indx'. Did you mean 'index'"),
        ({"forecast.recruits": 5}, "does not apply to a model without ages"),
        ({"risk.ssb": 5}, "no such quantity. Use b_over_bmsy"),
        ({"model.fixed.r": 0.3}, "unknown parameter"),
    ],
)
def test_settings_that_do_not_suit_are_refused(settings, message):
    with pytest.raises(js.InputError, match=message):
        js.example("red-grouper", settings)
