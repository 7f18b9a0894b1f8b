"""Which model an input gets if it names none."""

from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxstock as js
from jaxstock.assessment.derivation import with_kind
from jaxstock.cli import app
from jaxstock.errors import Unsound
from jaxstock.io.load import read
from jaxstock.io.scaffold import scaffold
from tests.io import simulated_tables as sim
from tests.io.simulated_tables import USUAL, by_year, folder_of, rows
from tests.io.stock_files import CATCH, LOWESTOFT, SHEETS, table, write_files, write_workbook

ADAPT = {"model.kind": "adapt"}
WITHOUT_AGES = {"catch": by_year(Catch=sim.BIOMASS_INDEX / 9), "cpue": by_year(A=sim.BIOMASS_INDEX)}


def reason(case):
    (note,) = [note for note in case.notes if note.code == "model-chosen"]
    return note


def with_catch(folder, cells, value):
    catch = CATCH.values + 1
    catch[cells] = value
    return write_files(folder, LOWESTOFT | {"cn.dat": table("Catch", 2, 1, catch)})


@pytest.fixture
def lowestoft(tmp_path):
    return write_files(tmp_path / "stock", LOWESTOFT)


def test_every_input_with_ages_gets_the_state_space_model(lowestoft, tmp_path):
    book = write_workbook(tmp_path / "stock.xlsx", SHEETS)
    for path, years in ((lowestoft, 32), (book, 32), (folder_of(tmp_path / "csv", USUAL), 15)):
        case = js.load(path)
        assert case == js.load(path, {"model.kind": "state-space"})
        assert case == js.load(path, {"model.kind": "default"})
        assert f"the state-space model, as {years} years of catch" in reason(case)
        assert case.fallback == js.load(path, ADAPT)
        assert case.fallback.model.estimate_ages


def test_a_stock_without_ages_gets_the_state_space_production_model(tmp_path):
    folder = folder_of(tmp_path, WITHOUT_AGES)
    case, plain = js.load(folder), js.load(folder, {"model.kind": "production"})
    assert (case.model, plain.model) == (js.StateSpaceProduction(), js.Production())
    assert (case.fallback, plain.fallback) == (plain, None)
    assert "--set model.kind=production" in reason(case)


@pytest.mark.parametrize(
    ("tables", "settings", "words"),
    [
        ({}, {"stock.first_year": 2002}, "15 years of catch"),
        ({"survey": rows(sim.SURVEY[-4:], sim.YEARS[-4:])}, {}, "the longest has 4"),
        ({"cpue": rows(sim.SURVEY**2)}, {"index.cpue.weight": 3}, "unequal weights"),
        ({}, {"index.survey.estimate_power": True}, "estimate_power does not apply"),
        ({}, {"model.oldest_f_ages": "3-4"}, "model.oldest_f_ages is a setting of that model"),
        ({}, {"model.errors": "correlated"}, "model.errors is a setting of that model"),
        ({}, {"uncertainty.resampling": "parametric"}, "uncertainty.resampling is a setting"),
    ],
)
def test_adapt_is_chosen_with_the_reason(tmp_path, tables, settings, words):
    folder = folder_of(tmp_path, USUAL | tables)
    case = js.load(folder, settings)
    assert case == js.load(folder, ADAPT | settings)
    assert "this is ADAPT" in reason(case)
    assert words in reason(case)
    assert case.fallback is None


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"stock.first_year": 2002}, "there are 14"),
        ({"model.bounds.k": [1e3, 1e7]}, "model.bounds.k is a setting"),
        ({"model.fixed.b1_over_k": 1}, "refuses this input. model.fixed.b1_over_k"),
        ({"forecast.process_sd": 0.1}, "forecast.process_sd is a setting"),
    ],
)
def test_the_observation_error_model_is_chosen_with_the_reason(tmp_path, settings, words):
    case = js.load(folder_of(tmp_path, WITHOUT_AGES), settings)
    assert case.model.kind == "production"
    assert words in reason(case)


def test_a_setting_of_the_state_space_model_chooses_it_for_a_short_series(lowestoft):
    case = js.load(lowestoft, {"stock.first_year": 1985, "model.shared_f": ["7-10"]})
    assert (case.model.kind, case.fallback) == ("state-space", None)


def test_a_year_with_no_catch_is_modelled(tmp_path):
    folder = with_catch(tmp_path, -5, -1)
    case = js.load(folder)
    assert (case.model.kind, case.data.years) == ("state-space", range(1963, 1995))
    assert case.fallback is None
    assert any(x.startswith("No catch is observed in 1990") for x in case.check())
    assert case.risk.quotas
    with pytest.raises(js.InputError, match=r"risk\.ssb, as overridden"):
        js.load(folder, {"risk.ssb": "much"})


@pytest.mark.parametrize("value", [-1, -3], ids=["blank", "negative"])
def test_one_odd_catch_is_unknown_only_if_the_user_says_so(tmp_path, value):
    folder = with_catch(tmp_path, (2, 3), value)
    with pytest.raises(js.InputError, match=r"1965, age 4.*stock\.missing_catch = true"):
        js.load(folder)
    for first_year in (1963, 1965):
        case = js.load(folder, {"stock.missing_catch": True, "stock.first_year": first_year})
        assert case.model.kind == "state-space"
        assert np.isnan(case.data.observed_catch.values).sum() == 1


def test_the_fallback_follows_changes_that_suit_any_model(lowestoft):
    case, checks = js.load(lowestoft), js.Diagnostics(retrospective=2)
    assert case.replace(diagnostics=checks).fallback == case.fallback.replace(diagnostics=checks)
    assert case.replace(model=js.StateSpace(shared_f=["8-10"])).fallback is None
    assert case.replace(data=case.data.replace(natural_mortality=0.3)).fallback is None


def test_init_states_the_model_and_adapt_can_still_be_derived(tmp_path):
    catch = np.where((np.arange(32) == 4)[:, None] & (np.arange(10) == 8), 0, CATCH.values + 1)
    catch[5] = -1
    folder = write_files(tmp_path / "stock", LOWESTOFT | {"cn.dat": table("Catch", 2, 1, catch)})
    settings = {"stock.plus_group": True}
    scaffold(read(folder, settings), tmp_path / "new")
    text = (tmp_path / "new/assessment.toml").read_text()
    assert 'model.kind=adapt.\nkind = "state-space"' in text
    case, adapt = js.load(tmp_path / "new"), js.load(folder, settings | ADAPT)
    assert (case, case.fallback) == (js.load(folder, settings), None)
    for found in (js.load(tmp_path / "new", ADAPT), with_kind(case, "adapt")):
        assert (found.model, found.uncertainty) == (adapt.model, adapt.uncertainty)
        assert found.data.modelled_catch == adapt.data.modelled_catch
    assert adapt.data.years == range(1969, 1995)


def test_the_commands_say_which_model_and_init_takes_another(lowestoft, tmp_path):
    def command(*words):
        return CliRunner().invoke(app, list(map(str, words)))

    checked = command("check", lowestoft)
    assert "stock (state-space)" in checked.stdout
    assert "Note: No model is named, so this is the state-space model" in checked.stderr
    assert command("init", lowestoft, tmp_path / "new", "--set=model.kind=adapt").exit_code == 0
    assert js.load(tmp_path / "new") == js.load(lowestoft, ADAPT)
    refused = command("init", "blackfin", tmp_path / "other", "--set=model.kind=state-space")
    assert refused.exit_code == 2
    assert "edit the copy" in refused.stderr


def test_a_model_is_not_derived_for_data_that_do_not_suit_it(blackfin):
    with pytest.raises(js.InputError, match="15 years of catch"):
        with_kind(js.example("southern-blue-whiting"), "state-space")
    with pytest.raises(js.InputError, match="Use adapt or state-space"):
        with_kind(blackfin, "production")


def test_a_fishery_that_began_before_its_index_starts_lightly_fished(tmp_path):
    late = [["Year", "A"], *zip(sim.YEARS[6:], sim.BIOMASS_INDEX[6:].tolist(), strict=True)]
    rising = {"catch": by_year(Catch=np.linspace(1, 10, 15) ** 2), "cpue": late}
    folder = folder_of(tmp_path / "rising", rising)
    case = js.load(folder)
    assert case.model.priors == {"b1_over_k": js.Prior(median=0.8, sd=0.5)}
    assert case.model == with_kind(case.fallback, case.model.kind).model
    assert any("no index covers 2001-2006" in note for note in case.notes)
    scaffold(read(folder, {}), tmp_path / "new")
    assert js.load(tmp_path / "new").model == case.model
    assert js.load(folder, {"model.priors.b1_over_k": "off"}).model.priors == {"b1_over_k": "off"}
    assert not js.load(folder_of(tmp_path / "steady", WITHOUT_AGES | {"cpue": late})).model.priors
    # With no prior, a fit that starts collapsed gives no advice.
    plain = js.StateSpaceProduction(reference_points="deterministic")
    for b1_over_k, model, codes in (
        (0.01, plain, ["implausible-first-biomass"]),
        (0.5, plain, []),
        (0.01, plain.replace(priors=case.model.priors), []),
    ):
        found = model.review(case.data, SimpleNamespace(b1_over_k=b1_over_k))
        assert [x.code for x in found if isinstance(x, Unsound)] == codes
