import csv
import shutil

import pytest

import jaxstock as js
from jaxstock.cli import terminal
from jaxstock.examples import locate
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.io.export import export
from jaxstock.io.load import read
from jaxstock.io.scaffold import scaffold
from jaxstock.models.solution import Solution
from jaxstock.models.tuned.model import Shrinkage
from tests.io.stock_files import LOWESTOFT, SURVEY, cells, with_matching_lines, write_files

NAMES = ['=1+1 <script>"$x$"\\', "1990", "year", "@a\x1b[31m\x7f\u00a0b", "鱈", "catch"]


def test_init_of_other_programs_files_gives_the_same_assessment(reference_data, tmp_path):
    patterns = ("aspic/*/*.inp", "vpa2box/*/*.c1", "vpa2box/*/*.ctl")
    paths = [path for pattern in patterns for path in reference_data.glob(pattern)]
    assert paths
    for path in paths:
        loaded = read(path, {})
        scaffold(loaded, tmp_path / path.parent.name)
        file = tmp_path / path.parent.name / "assessment.toml"
        sound = js.load(file).uncertainty
        assert (sound.on_bound, sound.penalties, sound.errors) == ("keep", "drawn", None)
        assert sound.intervals == "bias-corrected"
        assert with_matching_lines(file.parent) == loaded.assessment, path


def test_init_says_why_and_overwrites_nothing(tmp_path):
    loaded = read(write_files(tmp_path / "stock", LOWESTOFT), {"model.kind": "adapt"})
    scaffold(loaded, tmp_path / "new")
    assert js.load(tmp_path / "new") == loaded.assessment
    text = (tmp_path / "new/assessment.toml").read_text()
    assert 'methods = ["robust", "delta", "bootstrap"]' in text
    assert "the indices inform.\nestimate_ages = " in text
    folder = write_files(tmp_path / "taken", {"weight.csv": "mine"})
    with pytest.raises(js.InputError, match="overwrites nothing"):
        scaffold(loaded, folder)
    assert [path.read_text() for path in folder.iterdir()] == ["mine"]


@pytest.fixture
def blackfin_folder(tmp_path):
    return shutil.copytree(locate("blackfin").parent, tmp_path / "source")


def write_survey(path, rows):
    path.parent.mkdir(exist_ok=True)
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def test_a_scenario_keeps_its_own_tables_and_their_timing(blackfin_folder, tmp_path):
    write_survey(blackfin_folder / "otter_trawl.csv", cells(SURVEY, 0.25))
    write_survey(blackfin_folder / "other/otter_trawl.csv", cells(SURVEY, 0.75))
    shutil.copy(blackfin_folder / "catch_at_age.csv", blackfin_folder / "other/w.csv")
    file = blackfin_folder / "assessment.toml"
    file.write_text(
        file.read_text().replace("timing = 0.5", "", 1)
        + '[[scenario]]\nname = "a"\nset = { "index[1].file" = "other/otter_trawl.csv", '
        '"stock.spawning_weight" = "other/w.csv" }\n'
    )
    loaded = read(file, {})
    scaffold(loaded, tmp_path / "new")
    case = js.load(tmp_path / "new")
    assert case == loaded.assessment
    assert case.data.spawning_weight is None
    assert [one.data.indices[0].timing for one in (case, case.scenario("a"))] == [0.25, 0.75]


def test_a_timing_that_is_overruled_or_varies_is_reported(blackfin_folder):
    rows = cells(SURVEY, 0.25)
    rows[1][0] += 0.5
    write_survey(blackfin_folder / "otter_trawl.csv", rows)
    assert "timing 0.5 is used, not its table's 0.25 and 0.75" in js.load(blackfin_folder).notes[0]
    with pytest.raises(js.InputError, match="an index has one"):
        js.load(blackfin_folder, {"index[1].timing": "default"})


@pytest.mark.parametrize("example", ["blackfin", "red-grouper", "simulated-bluefin"])
def test_names_stay_text(example, tmp_path):
    case = js.example(example)
    indices = [case.data.indices[0].replace(name=name) for name in NAMES]
    case = case.replace(title=NAMES[0] + "\n[x]", notes=(NAMES[3],), scenarios={})
    case = case.replace(data=case.data.replace(indices=indices))
    files = export(case, "assessment.toml")
    assert js.load(write_files(tmp_path, files)) == case
    tables = [text.splitlines() for name, text in files.items() if name.endswith(".csv")]
    found = [cell for lines in tables for row in csv.reader(lines) for cell in row]
    assert not [cell for cell in found if cell.startswith(("=", "@", "+"))]


def test_names_do_not_drive_the_terminal(capsys):
    terminal.note("a\x1b[31m\u202eb [bold]$x$")
    assert capsys.readouterr().err == "a [31m b [bold]$x$\n"


@pytest.mark.parametrize(
    "name", ["blackfin", "red-grouper", "simulated-bluefin", "southern-blue-whiting"]
)
def test_init_of_an_example_leaves_out_what_only_matches_its_paper(name, tmp_path):
    scaffold(read(locate(name), {}), tmp_path)
    case, default = js.load(tmp_path), UncertaintyOptions()
    assert not case.scenarios
    for key in ("errors", "inflate", "intervals", "on_bound", "penalties"):
        assert getattr(case.uncertainty, key) == getattr(default, key)
    assert case.forecast.recruits is None
    assert not case.forecast.hold_selectivity
    assert getattr(case.model, "shrinkage", None) in (None, Shrinkage(years=3))


def test_init_does_not_state_what_it_guessed(tmp_path):
    source, folder = tmp_path / "source", tmp_path / "new"
    source.mkdir()
    for name, new in (("catch_at_age.csv", "catch.csv"), ("seine.csv", "survey.csv")):
        shutil.copy(locate("blackfin").parent / name, source / new)
    loaded = read(source, {})
    scaffold(loaded, folder)
    file = folder / "assessment.toml"
    assert js.load(folder).data == loaded.assessment.data
    assert js.load(folder).guesses[0].count(" = ") == 4
    data = js.load(folder).data
    assert set(data.guessed) == {"natural_mortality", "weight", "plus_group", "indices"}
    stated = data.replace(natural_mortality=0.2, weight=1.0, plus_group=False)
    assert stated.replace(first_age=data.ages[0]).guessed == ("indices",)
    with pytest.raises(js.InputError, match="biology is guessed: the indices' timing"):
        js.forecast(Solution(None, stated, None, None, None), js.Forecast())
    stated = {"natural_mortality": "0.3", "weight": "2", "plus_group": "false", "timing": "0.25"}
    for key, value in stated.items():
        assert f"{key} = " in js.load(folder).guesses[0]
        file.write_text(file.read_text().replace(f'\n{key} = "unknown"', f"\n{key} = {value}"))
    assert not js.load(folder).guesses


def test_an_override_states_what_a_file_has_as_unknown(blackfin_folder):
    file = blackfin_folder / "assessment.toml"
    file.write_text(file.read_text().replace("plus_group = false", 'plus_group = "unknown"'))
    assert js.load(file).guesses
    assert not js.load(file, {"stock.plus_group": False}).guesses
    assert not js.load(file, {"stock.plus_age": 10}).guesses


def test_risks_of_ones_own_do_not_keep_another_programs_bootstrap(reference_data):
    path = reference_data / "red-grouper/red_grouper.inp"
    assert js.load(path).uncertainty.on_bound == "drop"
    risk = {"risk.quotas": [1e6], "risk.f_over_fmsy": 1}
    own = js.load(path, risk).uncertainty
    assert (own.on_bound, own.penalties, own.errors) == ("keep", "drawn", None)
    assert js.load(path, risk | {"uncertainty.on_bound": "drop"}).uncertainty.on_bound == "drop"
