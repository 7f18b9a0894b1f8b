"""The commands on a stock that has data alone."""

import json

import pytest
from typer.testing import CliRunner

import jaxstock as js
from jaxstock.cli import app
from tests.io.stock_files import CATCH, LOWESTOFT, write_files


def command(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
    return result


def test_check_and_init_need_no_index(tmp_path):
    folder = write_files(tmp_path / "stock", LOWESTOFT | {"survey.dat": None})
    for source in (folder, folder / "cn.dat"):
        overview = json.loads(command("check", source, "--json").stdout)
        assert overview["total_catch"] == pytest.approx(CATCH.values.sum())
    assert "catch: cn.dat" in command("check", folder).stdout
    assert "There is no index" in command("init", folder, tmp_path / "new").stderr


def test_init_writes_lowestoft_files(tmp_path, blackfin):
    command("init", "blackfin", tmp_path, "--lowestoft")
    assert js.load(tmp_path).data.indices == blackfin.data.indices
