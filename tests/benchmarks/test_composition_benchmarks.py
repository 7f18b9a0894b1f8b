"""The example with two fleets: its data, its report, and the study of its compositions."""

import numpy as np
import pytest

import jaxstock as js
from benchmarks import compositions, two_fleets
from jaxstock.report.page import render

COVERS = "90% interval covers the last SSB"


def test_the_example_has_the_simulated_data_and_states_their_truth(tmp_path):
    two_fleets.write(simulated := two_fleets.simulate(seed=0), tmp_path)
    for path in tmp_path.iterdir():
        assert path.read_text() == (two_fleets.FOLDER / path.name).read_text()
    assert f"{simulated.ssb[2025]:,.0f} t" in (two_fleets.FOLDER / "assessment.toml").read_text()


@pytest.mark.slow
def test_the_examples_tables_and_report_show_its_fleets():
    case = js.example("simulated-fleets", {"uncertainty.methods": ["delta"]})
    results = js.assess(case.replace(risk=None))
    assert not results.warnings
    tables, fit = dict(results.tables()), results.fit
    parts = tables["f_by_fleet"].set_index(["fleet", "year"])
    np.testing.assert_allclose(parts.sum(axis=1).groupby("year").sum(), fit.state.f)
    assert parts["discards"].groupby("fleet").any().to_dict() == {"Longline": False, "Trawl": True}
    longline = tables["selectivity"].query("name == 'Longline'")["selectivity"]
    np.testing.assert_allclose(longline, two_fleets.logistic(3.5, 0.6), atol=0.1)
    assert list(tables["compositions"]["sample_size"]) == list(two_fleets.SAMPLE_SIZE.values())
    page = render(results)
    for picture in ("Selectivity at age", "Fishing mortality by fleet"):
        assert f'alt="{picture}"' in page
    assert page.count('alt="Observed and predicted') == 3  # catches, indices and compositions
    assert "Catch of Longline" in page.partition("The same by fleet")[2].partition("</table>")[0]
    assert page.count("Trawl discards: age composition") == 1


@pytest.mark.slow
def test_the_dirichlet_multinomial_finds_its_sample_size():
    found = compositions.study("dirichlet-multinomial", 6)
    assert found["sets that converged"] == 6
    assert found.filter(like="effective size").mean() == pytest.approx(1, abs=0.15)
    assert found["fitted residuals: sd"] == pytest.approx(1, abs=0.06)
    assert found.filter(like="correlation").abs().max() < 0.1
    assert found[COVERS] >= 0.5


@pytest.mark.study
@pytest.mark.slow
@pytest.mark.parametrize("distribution", compositions.DISTRIBUTIONS)
def test_intervals_cover_and_residuals_are_standard_normal(distribution):
    found = compositions.study(distribution, 200)
    assert 0.85 <= found[COVERS] <= 0.95
    assert found["true residuals: sd"] == pytest.approx(1, abs=0.01)
    assert found.filter(regex="true residuals: (mean|correlation)").abs().max() < 0.015
