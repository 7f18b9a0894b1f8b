"""Real stocks, read in place."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxstock as js
from jaxstock.io.describe import describe
from jaxstock.io.files import InputFiles
from jaxstock.io.load import read
from jaxstock.io.lowestoft import table, tuning
from jaxstock.io.lowestoft.write import write_lowestoft
from jaxstock.io.scaffold import scaffold

TUNED = [
    "ccgom-yellowtail",
    "codIN3-sam",
    "ice-herring",
    "mackerel-sam",
    "ns-haddock",
    "nscod-sam",
    "nscod-surba",
    "nsher-sam",
]


def ends(span):
    return [span[0], span[-1]] if span else [-1, -1]


def rounded_total(values):
    return pytest.approx(values[values > 0].sum(), rel=1e-12, abs=5.1e-5)


@pytest.mark.parametrize("name", [*TUNED, "her-irlw", "ple-eche-tuning"])
def test_every_file_reads_to_its_figures_before_and_after_writing(reference_data, name):
    folder = reference_data / "lowestoft" / name
    figures = json.loads((folder.parent / "check_figures.json").read_text())[name]
    for file, expected in figures["tables"].items():
        first = table.parse(InputFiles().read_text(folder / file), Path(file))
        for one in (first, table.parse(first.text(), Path(file))):
            assert (one.code, one.layout) == (expected["type_code"], expected["layout"])
            assert (ends(one.years), ends(one.ages)) == (expected["years"], expected["ages"])
            assert (one.values == 0).sum() == expected["zeros"]
            assert (one.values < 0).sum() == expected["negative"]
            assert expected["sum_nonnegative"] == rounded_total(one.values)
    ((file, expected),) = figures["tuning"].items() or [(None, {"fleets": []})]
    fleets = tuning.parse(InputFiles().read_text(folder / file), Path(file))[0] if file else []
    again = tuning.parse(tuning.text_of("Title", fleets), Path(file))[0] if file else []
    for one, fleet in zip(fleets + again, 2 * expected["fleets"], strict=True):
        assert (one.name, list(one.period)) == (fleet["name"], fleet["timing"])
        assert (ends(one.years), ends(one.ages)) == (fleet["years"], fleet["ages"])
        assert [one.effort.min(), one.effort.max()] == fleet["effort"]
        assert (~(one.values >= 0)).sum() == fleet["negative"] + fleet["na"]
        assert (one.values == 0).sum() == fleet["zero"]
        assert fleet["sum_positive"] == rounded_total(one.values)
    overview = describe(folder, {})
    assert len(overview["indices"]) == len(expected["fleets"])
    if figures["tables"]:
        catch = figures["tables"][overview["sources"]["catch"]]
        assert (overview["years"], overview["ages"]) == (catch["years"], catch["ages"])
        assert catch["sum_nonnegative"] == rounded_total(np.array([overview["total_catch"]]))


@pytest.mark.parametrize("name", [*TUNED, "her-irlw"])
def test_a_stock_survives_writing(reference_data, name, tmp_path):
    case = read(reference_data / "lowestoft" / name, {}, needs_index=False).assessment
    write_lowestoft(case.data, tmp_path, title=case.title)
    assert read(tmp_path, {}, needs_index=False).assessment == case


@pytest.mark.slow
@pytest.mark.parametrize("name", TUNED)
def test_init_gives_a_fit_that_converges_or_a_remedy(reference_data, name, tmp_path):
    folder, settings = reference_data / "lowestoft" / name, {"model.kind": "adapt"}
    if name == "nscod-surba":
        with pytest.raises(js.InputError, match="natural_mortality: is zero at every age"):
            read(folder, settings)
        settings |= {"stock.natural_mortality": 0.2}
    scaffold(read(folder, settings), tmp_path)
    case = js.load(tmp_path)
    assert js.fit(case.model, case.data).converged
