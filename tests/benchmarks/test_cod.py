"""The example ``simulated-cod`` is what its simulation writes."""

from benchmarks import cod


def test_the_example_has_the_simulated_data_and_states_the_true_ssb(tmp_path):
    tables, ssb = cod.simulate(seed=0)
    cod.write(tables, tmp_path)
    for name in tables:
        assert (tmp_path / f"{name}.csv").read_text() == (cod.FOLDER / f"{name}.csv").read_text()
    assert f"{ssb[2026]:,.0f} t" in (cod.FOLDER / "assessment.toml").read_text()
