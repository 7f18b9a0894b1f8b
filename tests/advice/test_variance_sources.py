"""A run splits the variance of a state-space model's estimates once an input has a stated error."""

import numpy as np
import pytest

import jaxstock as js
from jaxstock.advice.variance_sources import run_variance_sources
from jaxstock.examples import locate


def test_a_change_of_kind_keeps_the_errors_of_the_inputs_that_it_has(tmp_path):
    for path in locate("blackfin").parent.glob("*.csv"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    text = locate("blackfin").read_text().partition("[[scenario]]")[0]
    text += "\n[uncertainty.input_cv]\nnatural_mortality = 0.2\nfixed_survivors = 0.5\n"
    (tmp_path / "assessment.toml").write_text(text)
    case = js.load(tmp_path, {"model.kind": "state-space"})
    assert case.uncertainty.input_cv == {"natural_mortality": 0.2}


@pytest.mark.slow
def test_the_level_of_the_catch_is_a_source_in_a_state_space_model():
    settings = {"model.kind": "state-space-production", "model.fixed.shape": 2}
    case = js.example("red-grouper", settings)
    fit = js.fit(case.model, case.data)
    assert run_variance_sources({"delta": js.delta(fit)}, None, None, None) is None
    method = js.delta(js.with_input_cv(fit, catch={"level": 0.1}))
    table = run_variance_sources({"delta": method}, None, None, None)
    np.testing.assert_allclose(table.groupby("quantity")["share"].sum(), 1)
    # MSY is proportional to the level of the catch, so it has that level's log standard deviation.
    se = table.set_index(["quantity", "source"]).at[("msy", "catch_level"), "se"]
    assert se / fit.estimates["msy"] == pytest.approx(np.sqrt(np.log1p(0.1**2)), rel=1e-3)
