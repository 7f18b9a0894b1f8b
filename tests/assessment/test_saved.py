"""What a released jaxstock saved must open whole for ever. Never write these files again."""

from pathlib import Path

import pytest

import jaxstock as js

STORED = Path(__file__).parent / "stored"


def test_format_1_reopens_and_gives_a_new_risk_table(blackfin):
    results = js.reopen(STORED / "format_1.nc")
    assert results.assessment.data.catch == blackfin.data.catch
    assert results.fit.objective == pytest.approx(414.8066, abs=1e-4)
    assert results.refit_tables["retrospective"]["peel"].max() == 1
    bootstrap = results.methods["bootstrap"]
    assert (bootstrap.n_replicates, bootstrap.options.seed) == (20, 1)
    assert bootstrap.parameters.iloc[0, 0] == pytest.approx(9.1882086)
    table = js.risk(bootstrap, blackfin.forecast, blackfin.risk.replace(quotas=[0, 60000])).table
    assert table.query("quantity == 'ssb_change'")["probability"].is_monotonic_increasing
    assert table["probability"].notna().all()
