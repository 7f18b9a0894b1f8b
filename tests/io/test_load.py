import contextlib
import json
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxstock as js
from jaxstock.assessment.assessment import from_document
from jaxstock.assessment.overrides import parse_setting
from jaxstock.examples import locate

ORIGINAL = locate("blackfin")


@pytest.fixture(scope="module")
def edited(tmp_path_factory):
    folder = shutil.copytree(ORIGINAL.parent, tmp_path_factory.mktemp("load") / "stock")

    def edited(old, new, encoding="utf-8"):
        assert old in ORIGINAL.read_text()
        text = ORIGINAL.read_text().replace(old, new, 1)
        (folder / "assessment.toml").write_text(text, encoding=encoding)
        return folder / "assessment.toml"

    return edited


def line_with(text):
    return ORIGINAL.read_text().partition(text)[0].count("\n") + 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "oldest_f_ages",
            "oldest_ages",
            "model.oldest_ages: unknown key. Did you mean 'oldest_f_ages'",
        ),
        ("[forecast]", "[forcast]", "forcast: unknown key. Did you mean 'forecast'"),
        ('file = "seine.csv"', 'file = "sein.csv"', r"index\[2\].file: .*Did you mean 'seine.csv'"),
        ('file = "seine.csv"', 'fiel = "seine.csv"', "Did you mean 'file'"),
        ('file = "seine.csv"', r'file = "data\seine.csv"', "not valid TOML .* with / in place"),
        ('name = "Seine"', 'name = "Otter trawl"', r"index\[2\].name: two indices"),
        ('kind = "adapt"', 'kind = "adpat"', "Did you mean 'adapt'"),
        ("natural_mortality = 0.2", "natural_mortality = 0,2", "with a decimal point"),
        ("weight = [0.36, ", "weight = [", "stock.weight: has 9 values"),
        ("estimate_ages = [3, ", "estimate_ages = [", "nothing sets the survivors at age 3"),
        ("years = [{ quota = 20000 }]", "years = [20000]", "say whether 20000 is a quota or an F"),
        ("selectivity = [0.01, ", "selectivity = [", "forecast.selectivity: has 9 values"),
        ("step = 2000", "step = 0", "risk.quotas.step: should be greater than 0"),
        ("step = 2000", "step = 1e-9", "over 10,000 quotas"),
        ("ssb = 50000", "ssb = nan", "risk.ssb: should be a finite number"),
        ('delta = "draws"', 'delta = "fixed"', "'exact' or 'fixed-catch'"),
        ("replicates = 1000", "replicates = true", "not true or false"),
        ('title = "Blackfin"', "format = 99", "Upgrade jaxstock"),
    ],
)
def test_faults_name_the_file_line_and_key(edited, old, new, message):
    with pytest.raises(js.InputError, match=f"assessment.toml, line {line_with(old)}: .*{message}"):
        js.load(edited(old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(edited, blackfin, encoding):
    loaded = js.load(edited('"Blackfin"', '"Lieu noir, côte"', encoding))
    assert loaded == blackfin.replace(title="Lieu noir, côte")


def test_biology_from_a_file(edited, blackfin):
    path = edited("natural_mortality = 0.2", 'natural_mortality = "m.csv"')
    (0 * blackfin.data.catch.to_pandas() + 0.3).to_csv(path.parent / "m.csv")
    loaded = js.load(path.parent)
    assert loaded.data.biology("natural_mortality") == pytest.approx(0.3)
    assert len(loaded.inputs) == 7


def test_overrides():
    texts = [
        "risk.delta=fixed-catch",
        "index.Otter trawl.timing=mean",
        "index[2].timing = 0.25",
        "model.fixed_survivors.2=15000",
        "forecast.years=[{f=0.2}, {quota=5}]",
        "forecast.years[2].quota=6",
    ]
    case = js.example("blackfin", dict(map(parse_setting, texts)))
    assert case.risk.delta == "fixed-catch"
    assert [index.timing for index in case.data.indices] == ["mean", 0.25, 0.5, 0.5]
    assert case.model.fixed_survivors == {1: 25000, 2: 15000}
    assert [(year.f, year.quota) for year in case.forecast.years] == [(0.2, None), (None, 6)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("risk.ssb", "write it as table.key=value"),
        ("risk.sbb=1", "as overridden: unknown key. Did you mean 'ssb'"),
        ("risk.quotas=[1,", "not valid TOML"),
        ("index.Sein.timing=0", "Did you mean 'Seine'"),
        ("title.x=1", "has no parts"),
    ],
)
def test_bad_overrides(text, message):
    with pytest.raises(js.InputError, match=message):
        js.example("blackfin", dict([parse_setting(text)]))


def test_a_document_holds_the_whole_assessment(blackfin):
    assert from_document(json.loads(json.dumps(blackfin.to_document()))) == blackfin


KEYS = [
    f"{table}.{key}" if isinstance(settings, dict) else table
    for table, settings in js.example("blackfin").to_document().items()
    for key in (settings if isinstance(settings, dict) else [""])
] + ["stock", "model", "risk", "index[1]", "index[1].file", "index[1].timing", "risk.quotas.stop"]
VALUES = st.recursive(
    st.one_of(st.booleans(), st.integers(), st.floats(), st.text("a1./\0", max_size=3)),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["1", "f", "stop", "values", "years", "ages"]), inner)
    ),
    max_leaves=5,
)


@given(st.sampled_from(KEYS), VALUES)
@settings(max_examples=500)
def test_any_value_anywhere_gives_an_assessment_or_an_input_error(key, value):
    with contextlib.suppress(js.InputError):
        assert js.example("blackfin", {key: value}).data.years[0] == 1963
