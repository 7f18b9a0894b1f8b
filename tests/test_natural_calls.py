"""Calls that a newcomer tries either work, or say what to do."""

import tomllib

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.assessment.overrides import override, parse_setting
from jaxstock.errors import format_key
from jaxstock.io.summary import write_csv


def test_replicates_take_a_name_as_summaries_do(blackfin_bootstrap):
    by_name = blackfin_bootstrap.replicates("ssb")
    np.testing.assert_allclose(by_name, blackfin_bootstrap.replicates(lambda s: s.ssb))
    pd.testing.assert_frame_equal(blackfin_bootstrap.replicates("ssb_1995"), by_name[["ssb_1995"]])
    with pytest.raises(js.InputError, match="Did you mean 'ssb'"):
        blackfin_bootstrap.replicates("sbb")


@pytest.mark.slow
def test_a_posterior_gives_draws_of_a_function_or_a_name(blackfin_fit):
    bayes = js.bayes(blackfin_fit, chains=1, warmup=50, draws=50)
    draws = bayes.replicates(lambda s: s.ssb[-1])
    assert draws.index.names == ["chain", "draw"]
    np.testing.assert_allclose(draws["value"], bayes.replicates()["ssb_1995"])
    np.testing.assert_allclose(draws["value"][:7], bayes.replicates("ssb", first=7)["ssb_1995"])


def test_a_trend_of_a_fit(blackfin_fit):
    ax = js.plots.trend(plt.subplots()[1], blackfin_fit, "ssb")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), blackfin_fit.state.ssb)
    with pytest.raises(js.InputError, match="Did you mean 'ssb'"):
        js.plots.trend(ax, blackfin_fit, "sbb")
    plt.close(ax.figure)


def test_compare_says_what_it_takes(blackfin_fit):
    with pytest.raises(js.InputError, match="fit"):
        js.compare({"a": blackfin_fit, "b": blackfin_fit.model})


def test_too_long_a_list_is_told_its_limit():
    with pytest.raises(js.InputError, match="has 501 entries, past the limit of 500"):
        js.Forecast(years=[{"f": 0.1}] * 501)
    with pytest.raises(js.InputError, match="has 51 entries, past the limit of 50"):
        js.Evaluation(rule=[{"name": str(i), "f": 0.1} for i in range(51)])


def test_a_heading_is_no_formula(tmp_path):
    write_csv(pd.DataFrame({"quantity": ["@a"], "=5+5": [-1.0]}), tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == "quantity,'=5+5\n'@a,-1\n"


@pytest.mark.parametrize("name", ["Survey 0", "Q1.gam", "Sjø", "IBTS_Q1"])
def test_a_setting_in_a_remedy_can_be_pasted(name):
    remedy = f"{format_key(('model', 'indices', name, 'correlated'))} = true"
    override(document := {}, *parse_setting(remedy))
    assert tomllib.loads(remedy) == document == {"model": {"indices": {name: {"correlated": True}}}}
