"""The worked examples of docs/reconcile.md give what it says, and that is the textbook formula's answer."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pcrm

ROOT = Path(__file__).parents[3]
BIN = Path(os.environ.get("PCRM_BIN", ROOT / "target/release")).resolve()
MANUAL = (ROOT / "docs/reconcile.md").read_text(encoding="utf-8")


def section(heading):
    return MANUAL.split(f"## {heading}\n")[1].split("\n## ")[0]


def block(text, language):
    return text.split(f"```{language}\n")[1].split("```")[0]


def run_example(text, folder):
    """The command's messages and its table, which must have the numbers that the manual shows."""
    shutil.copytree(ROOT / "docs/example", folder, dirs_exist_ok=True)
    program, *arguments = shlex.split(block(text, "sh").replace("\\\n", ""))
    run = subprocess.run([BIN / program, *arguments], cwd=folder, capture_output=True, encoding="utf-8", check=True)
    lines = [line for line in text.splitlines() if line.startswith("|")]
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    shown = pd.DataFrame(rows, columns=header).set_index("label")
    table = pd.read_csv(folder / "reconciled.csv", index_col="label")
    if "remark" in shown:
        assert shown.pop("remark").to_dict() == table.remark.fillna("").to_dict()
    np.testing.assert_allclose(shown.replace("", "nan").astype(float), table[shown.columns], atol=0.005)
    return run.stderr, table


def test_the_plants_table_points_at_the_faulty_meter(tmp_path):
    text = section("Find a plant's faulty meter")
    messages, table = run_example(text, tmp_path)
    assert block(text, "text") in messages
    balances = pd.read_excel(tmp_path / "plant.xlsx", "Balances", index_col=0)
    sigma = table["given sigma"].where(table.remark != "suspect", np.inf)
    again = pcrm.project(balances, np.zeros(5), table.given, sigma=sigma, statistics=True)
    assert again.statistics.p_value > 0.05 and round(again.to_pandas()["to filter A"]) == 120


def test_the_nights_flows_balance_and_none_is_negative(tmp_path):
    _, table = run_example(section("Keep the flows from turning negative"), tmp_path)
    balances = pd.read_excel(tmp_path / "plant.xlsx", "Balances", index_col=0)
    assert np.allclose(balances @ table.solution, 0)
    assert list(table.index[table.solution == 0]) == ["to filter B", "from filter B", "backwash"]
    unbounded = pcrm.project(balances, np.zeros(5), table.given, sigma=table["given sigma"]).to_pandas()
    assert unbounded["to filter B"] < 0 and unbounded["backwash"] < 0


def test_the_forecasts_add_up(capsys):
    text, scope = section("Make forecasts add up"), {}
    exec(block(text, "python"), scope)
    assert capsys.readouterr().out.split() == block(text, "text").split()
    A, order = scope["sums"].to_numpy(), scope["sums"].columns
    x0, covariance = scope["forecast"][order].to_numpy(), np.cov(scope["past_errors"][order].T)
    assert scope["result"].x == pytest.approx(x0 - covariance @ A.T @ np.linalg.solve(A @ covariance @ A.T, A @ x0))
