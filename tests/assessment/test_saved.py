"""What a released jaxstock saved must open whole for ever. Never write these files again."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxstock as js
from jaxstock.assessment import saved
from jaxstock.errors import Caution, Guess, Note, Serious, Unsound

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


def test_replicates_of_a_removed_bootstrap_are_kept():
    dataset = xr.load_dataset(STORED / "format_1.nc", engine="h5netcdf")
    document = json.loads(dataset.attrs["assessment"])
    document["uncertainty"]["resampling"] = "wild"
    dataset.attrs["assessment"] = json.dumps(document)
    case, _, methods, _ = saved.from_dataset(dataset)
    replicates = methods["bootstrap"].refits.parameters
    np.testing.assert_array_equal(replicates, dataset["bootstrap_estimate"])
    (note,) = (note for note in case.notes if note.code == "resampling-removed")
    assert '"wild"' in note


def test_messages_keep_their_code_severity_and_subject():
    notes = tuple(
        rank(f"finding {i}: of a table.", f"code-{i}", subject=f"a.csv, line {i}" if i else "")
        for i, rank in enumerate((Note, Caution, Serious, Unsound, Guess))
    )
    results = js.reopen(STORED / "format_1.nc")
    dataset = saved.to_dataset(results.adding(assessment=results.assessment.replace(notes=notes)))
    found = saved.from_dataset(dataset)[0].notes
    assert [(type(x), x.code, x.subject, x.text) for x in found] == [
        (type(x), x.code, x.subject, x.text) for x in notes
    ]
    del dataset.attrs["message_codes"]
    assert [(type(x), x) for x in saved.from_dataset(dataset)[0].notes] == [
        (type(x), x) for x in notes
    ]
