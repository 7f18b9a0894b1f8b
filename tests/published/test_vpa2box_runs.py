"""Other people's VPA-2BOX runs, read in place."""

import re

import jax
import numpy as np
import pytest

import jaxstock as js

pytestmark = pytest.mark.slow
RESULTS = {
    "bfte2010-run13": "MINUS0.r",
    "bfte2010-run15": "minus0.r",
    "yft2008-run4": "YFT2008.REP",
} | {
    f"derived-termN-{name}": "run.r1" for name in ("added-variance", "common-sigma", "index-sigma")
}


def load(reference_data, name):
    return js.load(next((reference_data / "vpa2box" / name).glob("*.c[1t]*")))


def text_of(reference_data, name, file):
    return (reference_data / "vpa2box" / name / file).read_text(encoding="latin-1")


def table(text, title):
    """By year: the numbers of the first table with this title."""
    block = text.split(title)[1].split("TABLE")[0]
    rows = re.findall(r"^ *([12]\d{3}) +([-+.\dE ]+)$", block.replace("\t", " "), re.MULTILINE)
    return {int(year): np.array(rest.split(), float) for year, rest in rows}


def stored_objective(text):
    return float(re.search(r"Total objective function = *(\S+)", text)[1])


@pytest.mark.parametrize("name", RESULTS)
def test_the_stored_optimum(reference_data, name):
    case, text = load(reference_data, name), text_of(reference_data, name, RESULTS[name])
    fit = js.fit(case.model, case.data)
    assert fit.converged
    assert fit.objective == pytest.approx(stored_objective(text), abs=0.05)
    if not name.startswith("derived"):
        np.testing.assert_allclose(
            fit.state.ssb, [row[0] for row in table(text, "TABLE 4").values()], rtol=0.02
        )


def test_a_prior_on_q_in_a_year_with_no_observation_is_dropped(reference_data):
    folder = reference_data / "faults/numbers/vpa2box-options/prior-in-unobserved-year"
    case, text = js.load(folder / "run.c1"), (folder / "run.r1").read_text(encoding="latin-1")
    fit = js.fit(case.model, case.data)
    assert fit.converged
    assert stored_objective(text) - 0.05 < fit.objective < stored_objective(text)
    # VPA-2BOX's search stops a little short, on a flat ridge.
    assert fit.state.ssb[59] == pytest.approx(table(text, "TABLE 4")[2009][0], rel=0.05)


def test_a_random_walk_goes_below_the_stored_objective(reference_data):
    case = load(reference_data, "yft2008-run5")
    fit = js.fit(case.model, case.data)
    assert (fit.converged, fit.n_parameters) == (True, 58)
    assert fit.objective <= -25.53


@pytest.mark.parametrize(
    ("name", "estimates", "results"),
    [
        ("bfte2017-base", "bfte2017.e1", "MINUS0.R"),
        ("bftw2017-simulated", "generated.e", "generated.r"),
    ],
)
def test_the_stock_at_the_stored_estimates(reference_data, tmp_path, name, estimates, results):
    for path in (reference_data / "vpa2box" / name).iterdir():
        source = path.with_name(estimates) if path.suffix == ".p1" else path
        (tmp_path / path.name).write_bytes(source.read_bytes())
    case, text = js.load(next(tmp_path.glob("*.c1"))), text_of(reference_data, name, results)
    state = jax.jit(lambda x: x.state(x.values(x.parameters.start)))(case.model.bind(case.data))
    np.testing.assert_allclose(
        state.numbers[:-1], [*table(text, "TABLE 2").values()][:-1], rtol=0.002
    )
    np.testing.assert_allclose(
        state.ssb, [row[0] for row in table(text, "TABLE 4").values()], rtol=0.002
    )
    assert re.search(r"age 1.* dominates the selectivity penalty", " ".join(case.check()))


def test_the_bootstrap_of_run_13(reference_data):
    case, text = (
        load(reference_data, "bfte2010-run13"),
        text_of(reference_data, "bfte2010-run13", "BOOTSTRP.OUT"),
    )
    settings = case.uncertainty.model_dump(
        include={"resampling", "inflate", "intervals", "penalties"}
    )
    bootstrap = js.bootstrap(js.fit(case.model, case.data), 2000, **settings)
    assert bootstrap.n_failed < 20
    for title, name in {"TABLE 1B": "fishing_mortality", "TABLE 1D": "numbers"}.items():
        ratio = (
            bootstrap.summarize(lambda s, name=name: getattr(s, name)[59])["se"]
            / table(text, title)[2009]
        )
        assert (abs(ratio - 1) < 0.2).sum() > 5


def test_the_peels_of_run_15(reference_data):
    case = load(reference_data, "bfte2010-run15")
    peels = js.retrospective(js.fit(case.model, case.data), 5).peels
    stored = [
        stored_objective(text_of(reference_data, "bfte2010-run15", f"minus{k}.r"))
        for k in peels.index
    ]
    assert (peels["objective"] <= np.add(stored, 0.1)).all()
