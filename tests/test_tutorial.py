"""The tutorial's commands run as written, and give the figures that it quotes."""

import re
import shlex
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from benchmarks import cod
from jaxstock.cli import app

PAGE = (Path(__file__).parents[1] / "docs/tutorial.md").read_text(encoding="utf-8")
STEP = re.compile(r"^    jaxstock ([^\n]+)|^```(toml|text)\n(.*?)```", re.DOTALL | re.MULTILINE)


@pytest.mark.slow
def test_the_whole_year(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file, output = Path("cod/assessment.toml"), ""
    for command, language, block in STEP.findall(PAGE):
        if command:
            result = CliRunner().invoke(app, shlex.split(command))
            assert result.exit_code == 0, result.output
            output = result.output
        elif language == "toml":
            file.write_text(f"{file.read_text()}\n{block}")
        else:
            before, quoted, after = re.split(r"(\d+,\d+)", block.strip())
            found = re.search(rf"{re.escape(before)}([\d,]+){re.escape(after)}", output)[1]
            assert int(found.replace(",", "")) == pytest.approx(int(quoted.replace(",", "")), 1e-3)
    for path in re.findall(r"`(cod[\w-]*/[\w.]+)`", PAGE):
        assert Path(path).exists()

    declared = tomllib.loads(file.read_text())["reference_points"]
    derived = pd.read_csv("cod-reference-points/ices_reference_points.csv", index_col="name")
    names = ["Blim", "Bpa", "MSY_Btrigger", "Fmsy", "Fmsy_lower", "Fmsy_upper", "Fp05", "Flim"]
    assert list(declared.values()) == pytest.approx(list(derived["value"][names]), rel=0.03)
    assert declared["blim"] == pytest.approx(cod.BREAKPOINT, rel=0.1)
    assert f"{cod.simulate(seed=0)[1][2026]:,.0f} t" in PAGE
    first, again = (pd.read_csv(f"cod-{x}/ices_advice.csv") for x in ("results", "repeated"))
    assert again["advice"][0] == pytest.approx(first["advice"][0], rel=1e-6)
    performance = pd.read_csv("cod-evaluation/performance.csv", index_col="statistic")
    assert performance.loc["risk", "value"] < 0.05
