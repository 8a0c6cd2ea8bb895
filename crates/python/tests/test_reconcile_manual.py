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


def test_the_plants_table_points_at_the_faulty_meter(tmp_path):
    text = section("Find a plant's faulty meter")
    shutil.copy(ROOT / "docs/example/plant.xlsx", tmp_path)
    program, *arguments = shlex.split(block(text, "sh").replace("\\\n", ""))
    run = subprocess.run([BIN / program, *arguments], cwd=tmp_path, capture_output=True, encoding="utf-8", check=True)
    assert block(text, "text") in run.stderr

    lines = [line for line in text.splitlines() if line.startswith("|")]
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    shown = pd.DataFrame(rows, columns=header).set_index("label")
    table = pd.read_csv(tmp_path / "reconciled.csv", index_col="label")
    assert shown.pop("remark").to_dict() == table.remark.fillna("").to_dict()
    np.testing.assert_allclose(shown.replace("", "nan").astype(float), table[shown.columns], atol=0.005)

    balances = pd.read_excel(tmp_path / "plant.xlsx", "Balances", index_col=0)
    sigma = table["given sigma"].where(table.remark != "suspect", np.inf)
    again = pcrm.project(balances, np.zeros(5), table.given, sigma=sigma, statistics=True)
    assert again.statistics.p_value > 0.05 and round(again.to_pandas()["to filter A"]) == 120


def test_the_forecasts_add_up(capsys):
    text, scope = section("Make forecasts add up"), {}
    exec(block(text, "python"), scope)
    assert capsys.readouterr().out.split() == block(text, "text").split()
    A, order = scope["sums"].to_numpy(), scope["sums"].columns
    x0, covariance = scope["forecast"][order].to_numpy(), np.cov(scope["past_errors"][order].T)
    assert scope["result"].x == pytest.approx(x0 - covariance @ A.T @ np.linalg.solve(A @ covariance @ A.T, A @ x0))
