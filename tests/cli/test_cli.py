import base64
import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxstock as js
from jaxstock.assessment import run as workflow
from jaxstock.cli import app
from jaxstock.examples import locate

QUICK = ("--uncertainty", "none", "--no-report")


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    result = command("run", "blackfin", "--out", folder, "--replicates", 200, "--seed", 7)
    assert result.exit_code == 0
    return folder, result


@pytest.fixture
def earlier(run, tmp_path):
    return shutil.copytree(run[0], tmp_path / "results")


def test_run_writes_the_documented_files(run, blackfin_fit):
    folder, result = run
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["converged"] is True
    assert summary["objective"] == pytest.approx(blackfin_fit.objective)
    assert (summary["n_observations"], summary["n_parameters"], summary["seed"]) == (359, 26, 7)
    assert summary["estimates"]["survivors_age_3"] == pytest.approx(10594, abs=1)
    assert summary["bootstrap"] == {"replicates": 200, "failed": 0, "on_bound": 0}
    assert len(summary["input_hashes"]) == 6
    assert summary["files"] == sorted(contents(folder))
    assert f"Note: {summary['notes'][0]}" in result.stderr
    assert all(f"Warning: {text}" in result.stderr for text in summary["warnings"])
    assert "Warning" not in result.stdout

    headers = {
        "numbers": "year,1,2,3,4,5,6,7,8,9,10\n",
        "fishing_mortality": "year,1,2,3,4,5,6,7,8,9,10\n",
        "timeseries": "year,biomass,ssb,recruits,f",
        "quantities": "method,quantity,estimate,se,bias,lower,upper",
        "risk": "method,quota,quantity,estimate,se,bias,adjusted,probability",
    }
    for name, header in headers.items():
        assert (folder / f"{name}.csv").read_text().startswith(header)
    np.testing.assert_allclose(
        pd.read_csv(folder / "numbers.csv", index_col=0), blackfin_fit.numbers
    )
    risk = pd.read_csv(folder / "risk.csv")
    assert risk.groupby(["method", "quantity"])["probability"].count().tolist() == [31] * 9


def test_the_first_screen_says_what_was_measured_and_leaves_out_rejected_methods(run):
    folder, result = run
    summary = json.loads((folder / "summary.json").read_text())
    ssb = pd.read_csv(folder / "quantities.csv").query("quantity == 'ssb_1995'").set_index("method")
    assert list(ssb.index) == ["robust", "delta", "bootstrap"]
    widths = np.log(ssb["upper"] / ssb["lower"])
    factors = (widths["robust"] / widths.drop("robust")).to_dict()
    assert summary["trust"]["too_narrow"] == pytest.approx(factors)
    assert list(summary["trust"]["rejected"]) == ["delta", "bootstrap"]
    assert "delta and bootstrap intervals and quotas are left off" in result.stderr
    page = re.sub(r'src="[^"]*"', "", (folder / "report.html").read_text())
    top, _, rest = page.partition("<summary>Routine notes")
    for first_screen in (" ".join(result.stdout.split()), top):
        assert "not independent" in first_screen
        assert "90% CI (robust)" in first_screen
        assert not re.search(r"\(delta|Delta|(?i:bootstrap|trust )", first_screen)
    assert "90% CI (delta method) (a)" in rest
    assert summary["adjusted"]["ssb_1995"] == pytest.approx(ssb.at["robust", "adjusted"])
    assert "Retrospective record of SSB" in result.stdout
    assert 'alt="Earlier estimates against' in top
    assert js.reopen(folder).shown_methods == ["robust"]


def test_methods_that_were_named_are_shown_with_a_warning(tmp_path):
    result = command(
        "run", "blackfin", "--uncertainty=robust,delta", "--no-report", "--out", tmp_path
    )
    assert "90% CI (delta method) (a)" in result.stdout
    assert "(a) assumes independent errors" in result.stdout
    reopened = js.reopen(tmp_path)
    assert reopened.shown_methods == ["robust", "delta"]
    assert f"about {reopened.trust.too_narrow['delta']:.1f} times as wide" in result.stderr


def test_a_robust_risk_never_falls_as_the_quota_rises(run):
    risk = pd.read_csv(run[0] / "risk.csv").query("method == 'robust'")
    assert risk["probability"].notna().all()
    assert risk.groupby("quantity")["probability"].is_monotonic_increasing.all()


def test_the_report_stands_alone(run):
    page = (run[0] / "report.html").read_text()
    sources = re.findall(r'(?:src|href)="([^"#][^"]*)"', page)
    assert all(source.startswith("data:") for source in sources)
    pictures = "".join(base64.b64decode(source.partition(",")[2]).decode() for source in sources)
    for title in ("SSB (t)", "Quota in 1996 (t)", "Catch in 1996 (t)", "Age 7"):
        assert title in pictures
    assert "zero is treated as missing in 1981 age 5" in page


def test_results_reopen_without_a_refit(run, monkeypatch):
    monkeypatch.delattr("jaxstock.assessment.fallback.fit")
    monkeypatch.delattr("jaxstock.inference.changes.fit_quietly")
    monkeypatch.delattr(workflow, "bootstrap")
    results = js.reopen(run[0])
    saved = pd.read_csv(run[0] / "risk.csv", dtype={"note": str})
    pd.testing.assert_frame_equal(
        results.risk.table, saved.fillna({"note": ""}), check_dtype=False, rtol=1e-9
    )
    assert results.assessment.data == js.example("blackfin").data


def test_a_damaged_result_is_an_input_error(earlier):
    (earlier / "fit.nc").write_bytes((earlier / "fit.nc").read_bytes()[:2000])
    with pytest.raises(js.InputError, match=r"fit\.nc: is damaged"):
        js.reopen(earlier)


def test_a_new_run_leaves_no_stale_result_and_keeps_other_files(earlier):
    (earlier / "notes.txt").write_text("mine")
    assert command("run", "blackfin", "--out", earlier, *QUICK).exit_code == 0
    summary = json.loads((earlier / "summary.json").read_text())
    assert set(contents(earlier)) == {*summary["files"], "notes.txt"}
    assert not {"risk.csv", "report.html"} & set(summary["files"])


def test_a_failure_while_writing_leaves_the_earlier_results(earlier, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    before = contents(earlier)
    monkeypatch.setattr("jaxstock.report.write.write_summary", full_disk)
    result = command("run", "blackfin", "--out", earlier, *QUICK)
    assert (result.exit_code, contents(earlier)) == (2, before)
    assert "No space left" in result.stderr


@pytest.mark.parametrize("name", ["timeseries.csv", "numbers.csv"])
def test_a_users_file_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    result = command("run", "blackfin", "--out", tmp_path, *QUICK)
    assert (result.exit_code, contents(tmp_path)) == (2, {name: b"mine"})
    assert f"has {name}, which jaxstock did not write" in result.stderr


def test_a_fit_that_fails_is_written_marked_and_exits_1(tmp_path):
    (tmp_path / "few.csv").write_text("year,4\n1993,5\n1994,7\n")
    index = f"index=[{{name='=<script>$x^$', file='{tmp_path / 'few.csv'}', timing=0}}]"
    result = command("run", "blackfin", "--out", tmp_path / "out", "--set", index)
    assert result.exit_code == 1
    assert "DID NOT CONVERGE" in result.stdout
    files = contents(tmp_path / "out")
    assert json.loads(files["summary.json"])["converged"] is False
    assert b"singular" in files["NOT_CONVERGED.txt"]
    assert b"Do not use these results" in files["report.html"]
    assert pd.read_csv(tmp_path / "out/quantities.csv")["se"].isna().all()
    assert not {"risk.csv", "forecast.csv", "catch_options.csv"} & set(files)
    assert b"<script>" not in files["report.html"]
    assert b"\n'=<script>" in files["residuals.csv"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["blakfin"], "Did you mean 'blackfin'?"),
        (["nowhere/a.toml"], "no such file"),
        (["blackfin", "--uncertainty", "boostrap"], "Did you mean 'bootstrap'?"),
        (["blackfin", "--replicates", 0], "greater than or equal to 2"),
        (["blackfin", "--seed", -1], "greater than or equal to 0"),
        (["blackfin", "--out", __file__], "cannot write there"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    result = command("run", *arguments)
    assert (result.exit_code, contents(tmp_path)) == (2, {})
    assert message in result.stderr


def test_check(blackfin):
    overview = json.loads(command("check", "blackfin", "--json").stdout)
    assert (overview["years"], overview["ages"]) == ([1963, 1994], [1, 10])
    assert overview["total_catch"] == blackfin.data.catch.values.sum()
    assert [index["observations"] for index in overview["indices"]] == [99, 80, 120, 60]
    assert "Prawn trawl" in command("check", "blackfin").stdout


@pytest.mark.parametrize(
    ("arguments", "slow"),
    [(["--help"], {"jax", "pandas"}), (["check", "blackfin"], {"matplotlib"})],
)
def test_a_quick_command_imports_no_more_than_it_needs(arguments, slow):
    script = (
        "import sys; from jaxstock.cli import app;"
        f"app({arguments}, standalone_mode=False);"
        f"assert not {slow} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_init_copies_an_assessment_and_overwrites_nothing(tmp_path, blackfin):
    assert command("init", "blackfin", tmp_path / "mine").exit_code == 0
    assert js.load(tmp_path / "mine").data == blackfin.data
    assert "back-computed" in (tmp_path / "mine/assessment.toml").read_text()
    (tmp_path / "mine/seine.csv").write_text("edited")
    (tmp_path / "mine/assessment.toml").unlink()
    before = contents(tmp_path / "mine")
    assert command("init", "blackfin", tmp_path / "mine").exit_code == 2
    assert contents(tmp_path / "mine") == before


def test_init_gathers_tables_that_share_a_name(tmp_path, blackfin):
    source = tmp_path / "source"
    shutil.copytree(locate("blackfin").parent, source)
    (source / "a").mkdir()
    (source / "light_trawl.csv").rename(source / "a/seine.csv")
    file = source / "assessment.toml"
    file.write_text(file.read_text().replace("light_trawl.csv", "a/seine.csv"))
    command("init", file, tmp_path / "copy")
    shutil.rmtree(source)
    assert js.load(tmp_path / "copy") == blackfin


def test_a_retrospective_is_written_saved_and_compared(run, tmp_path):
    peeled = tmp_path / "peeled"
    result = command(
        "run",
        "blackfin",
        "--out",
        peeled,
        "--retrospective",
        2,
        "--set",
        "stock.natural_mortality=0.3",
        *QUICK,
    )
    table = pd.read_csv(peeled / "retrospective.csv")
    assert list(table) == ["peel", *pd.read_csv(peeled / "timeseries.csv"), "exploitable_biomass"]
    assert table.groupby("peel")["year"].max().tolist() == [1995, 1994, 1993]
    assert "Mohn's rho" in result.stdout
    pd.testing.assert_frame_equal(js.reopen(peeled).refit_tables["retrospective"], table)

    compared = command("compare", run[0], peeled, "--peels", 2, "--out", tmp_path / "both")
    assert (compared.exit_code, "Hindcast MASE" in compared.stdout) == (0, True)
    ssb = pd.read_csv(tmp_path / "both/estimates.csv", index_col=0).loc["ssb_1995"]
    assert ssb["peeled"] == pytest.approx(table.query("peel == 0 and year == 1995")["ssb"].item())
    assert ssb["peeled"] > ssb[run[0].name]
    assert command("compare", run[0], peeled, "--out", peeled).exit_code == 2
    assert "does not exist" in command("compare", run[0], tmp_path).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "skipped"),
    [
        ("blackfin", []),
        # These take minutes each. Two have one index, and whiting has no objective.
        pytest.param("red-grouper", ["leave_one_out"], marks=pytest.mark.study),
        pytest.param(
            "southern-blue-whiting", ["leave_one_out", "profile"], marks=pytest.mark.study
        ),
        pytest.param("simulated-bluefin", [], marks=pytest.mark.study),
    ],
)
def test_diagnose_runs_the_set(name, skipped, tmp_path):
    quick = "--replicates", 100, "--set", "diagnostics.other_family=false"  # it has its own tests
    assert command("diagnose", name, "--out", tmp_path, *quick).exit_code == 0
    always = ("retrospective_rho", "hindcast_skill", "jitter", "influence")
    for table in (*always, "leave_one_out", "profile"):
        path = tmp_path / f"{table}.csv"
        if table in skipped:
            assert not path.exists()
        else:
            assert len(pd.read_csv(path))
    reasons = tmp_path / "diagnostics_skipped.csv"
    explained = pd.read_csv(reasons)["check"] if reasons.exists() else []
    # Whiting's earliest hindcast has too few years to tune, and says so.
    assert [x.split()[0] for x in explained if x != "hindcast of 1989"] == skipped
