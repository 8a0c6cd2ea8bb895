"""Checking records, raking a file, long tables of forecasts, and tables with unknown totals."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import pcrm

pytestmark = pytest.mark.filterwarnings("error")


def test_the_retailers_counts_are_those_of_r(command, jobs):
    rules, records = jobs / "retailers/accounts.rules", jobs / "retailers/records.csv"
    command(f"check {rules} --point {records} --table out.csv --report r.json", 3)
    counts = [(rule["fails"], rule["unknown"]) for rule in json.loads(Path("r.json").read_text())["rules"]]
    assert counts[:4] == [(4, 37), (14, 7), (0, 13), (6, 5)]
    found = pcrm.check(pcrm.rules(rules), pd.read_csv(records, sep=";", index_col="id"))
    pd.testing.assert_frame_equal(found, pd.read_csv("out.csv", index_col="id"))


def test_a_check_keeps_strict_signs_and_allows_for_rounding(command):
    rules = 'name,rule\nsum,"total = sum(a, b)"\nnear,abs(a - b) <= 1\npositive,a > 0\n'
    records = "id,a,b,total\nx,0.1,0.2,0.3\ny,0,3,3.4\nz,,1,2\n"
    command("check r.csv --point in.csv --table out.xlsx", 3, r_csv=rules, in_csv=records)
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert [[cell.fill.fill_type is not None for cell in row[1:]] for row in sheet][1:] == [
        [False] * 3,
        [True] * 3,
        [False] * 3,
    ]
    model = pcrm.rules(pd.read_csv("r.csv"))
    found = pcrm.check(model, pl.read_csv("in.csv"))
    assert found.columns == ["id", "sum", "near", "positive"] and found["positive"][1] > 0
    assert np.allclose(found.drop("id"), [[0, 0, 0], [0.4, 2, 0], [np.nan] * 3], equal_nan=True)
    assert not (pcrm.check(model, pd.read_csv("in.csv"), tol=2) > 0).any(axis=None)
    command("check r.csv --point in.csv --tol 2")
    with pytest.warns(UserWarning, match="taken as <= and >="):
        x = pcrm.project(model, x0=pd.Series({"a": -9.0, "b": -9, "total": -18})).to_pandas()
    assert np.allclose(x[["a", "b", "total"]], [0, -1, -1])
    assert "taken as <= and >=" in command("project r.csv --point in.csv --missing unmeasured")


def test_any_model_with_names_can_be_checked():
    model = pcrm.hierarchy(pd.DataFrame([[1, 1]], ["total"], ["a", "b"]))
    assert pcrm.check(model, pd.DataFrame({"b": [1, 1], "a": [2, 2], "total": [3, 5]}))["total"].tolist() == [0, 2]


def test_the_schools_are_raked_as_they_are(command, jobs):
    sample, totals = jobs / "schools/sample.csv", jobs / "schools/totals.csv"
    said = command(f"rake {sample} --totals {totals} --weights pw --table out.csv")
    found, raked = pd.read_csv("out.csv"), pcrm.rake(pd.read_csv(sample), pd.read_csv(totals), "pw")
    assert round(found["enroll"] @ found["raked"]) == 3_647_280
    pd.testing.assert_frame_equal(raked.to_frame(), found)
    assert np.allclose(raked.margins["after"], raked.margins["total"]) and f"{raked.design_effect:.4f}" in said
    assert np.isclose(raked.design_effect, 1 + np.var(raked.x) / np.mean(raked.x) ** 2)


@pytest.fixture
def people():
    random = np.random.default_rng(3)
    homes = np.sort(random.integers(40, size=120))
    sex, age = random.choice(["f", "m"], 120), random.choice(["young", "old"], 120)
    return pd.DataFrame({"home": homes, "sex": sex, "age": age, "weight": 5.0 + homes % 3})


TOTALS = "variable,level,total\nsex,f,52\nsex,m,48\nage,young,0.45\nage,old,0.55\n"


def test_clusters_share_one_weight_and_shares_need_not_agree(command, people):
    files = {"in_csv": people.to_csv(index=False), "t_csv": TOTALS}
    assert "add up to 100, but" in command("rake in.csv --totals t.csv", 3, **files)
    command("rake in.csv --totals t.csv --weights weight --cluster home --shares --distance chi-square --table out.csv")
    means = pd.get_dummies(people[["sex", "age"]]).astype(float).groupby(people["home"]).transform("mean").to_numpy()
    design = people["weight"].to_numpy()
    targets = design.sum() * np.array([0.52, 0.48, 0.55, 0.45])
    linear = design * (1 + means @ np.linalg.lstsq(means.T * design @ means, targets - design @ means, rcond=1e-10)[0])
    assert np.allclose(pd.read_csv("out.csv")["raked"], linear)
    raked = pcrm.rake(pl.from_pandas(people), pl.read_csv("t.csv"), "weight", (0.6, 1.4), "home", shares=True)
    assert raked.ratio_range[0] >= 0.6 - 1e-12 and raked.ratio_range[1] <= 1.4 + 1e-12
    assert raked.to_frame().group_by("home").n_unique()["raked"].max() == 1 and np.allclose(raked.x @ means, targets)


def test_an_empty_level_and_an_unreachable_total_are_named(people):
    with pytest.raises(pcrm.InconsistentError, match="sex = x has a total of 5, but no record"):
        pcrm.rake(people, {"sex": {"f": 50, "m": 50, "x": 5}})
    with pytest.raises(pcrm.InconsistentError, match="sex = f has a total of 900, but within the ratio"):
        pcrm.rake(people, {"sex": {"f": 900, "m": 360}}, "weight", ratio=(0.5, 2))
    assert np.allclose(pcrm.rake(people, {"sex": people["sex"].value_counts() * 3}).x, 3)


def melted(wide, name):
    return wide.copy().rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name=name)


def test_the_tourism_forecasts_may_be_long(command, jobs):
    wide = {
        name: pd.read_csv(jobs / f"tourism/{name}.csv", index_col=0) for name in ["forecasts", "residuals", "expected"]
    }
    forecasts, errors, expected = (melted(frame, "ets").sample(frac=1, random_state=1) for frame in wide.values())
    files = {"f_csv": forecasts.to_csv(index=False), "e_csv": errors.to_csv(index=False)}
    command(f"project --hierarchy {jobs}/tourism/sums.csv --point f.csv --residuals e.csv --table out.csv", **files)
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), expected.reset_index(drop=True), rtol=1e-6, atol=1e-5)
    model = pcrm.hierarchy(pd.read_csv(jobs / "tourism/sums.csv", index_col=0))
    found = pcrm.project(model, x0=forecasts, covariance=pcrm.shrunk_covariance(errors)).to_pandas()
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("days", [[3, 1, 2], ["2026-01-02", "2026-01-01"], ["2026-01-01"]])
def test_each_column_of_a_long_table_is_weighed_by_its_own_errors(command, days):
    keys = pd.DataFrame({"state": ["N", "N", "S", "S"], "shop": ["a", "b", "a", "a"]})
    model = pcrm.hierarchy(keys, levels=[[], ["state"], ["state", "shop"]])
    assert model.labels == ("total", "N", "S", "N/a", "N/b", "S/a")
    random = np.random.default_rng(0)

    def drawn(times):
        wide = {
            name: pd.DataFrame(random.normal(size=(len(times), 6)), times, model.labels) for name in ["ets", "naive"]
        }
        return wide, melted(wide["ets"], "ets").merge(melted(wide["naive"], "naive")).sample(frac=1, random_state=2)

    (forecasts, long), (errors, past) = drawn(days), drawn(range(30))
    errors["ets"].iloc[4, 0] = past.loc[4, "ets"] = np.nan
    expected = long.copy()
    for name, wide in forecasts.items():
        coherent = pcrm.project(model, x0=wide, covariance=pcrm.shrunk_covariance(errors[name].dropna())).to_pandas()
        expected[name] = melted(coherent, name)[name]
    with pytest.warns(UserWarning, match="1 of the 30 rows"):
        covariance = pcrm.shrunk_covariance(past[["unique_id", "ds", "naive", "ets"]])

    def solved(x0):
        return pcrm.project(model, x0=x0, covariance=covariance).to_frame()

    pd.testing.assert_frame_equal(solved(long), expected)
    pd.testing.assert_frame_equal(solved(long.set_index(["unique_id", "ds"])), expected.set_index(["unique_id", "ds"]))
    pd.testing.assert_frame_equal(solved(long.set_index("unique_id")), expected.set_index("unique_id"))
    assert np.allclose(solved(pl.from_pandas(long))["ets", "naive"], expected[["ets", "naive"]])
    files = {f"{name}_csv": frame.to_csv(index=False) for name, frame in [("k", keys), ("f", long), ("e", past)]}
    said = command(
        "project --hierarchy k.csv --levels total,state,state/shop --point f.csv --residuals e.csv --table out.csv",
        **files,
    )
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), expected.reset_index(drop=True))
    assert "1 of the 30 rows" in said
    with pytest.raises(ValueError, match="several rows for"):
        solved(pd.concat([long, long[:1]]))


def test_balance_takes_standard_deviations_and_unknown_totals(command):
    table, sigma = np.array([[1.0, 2, 3], [4, 5, 6]]), np.array([[1, 0, 2], [3, 1, 1.0]])
    A = np.array([[1, 1, 1, 0, 0, 0], [1, 0, 0, 1, 0, 0], [0, 0, 1, 0, 0, 1]])
    weighted = sigma.ravel() ** 2 * A
    expected = table.ravel() + weighted.T @ np.linalg.solve(A @ weighted.T, [8, 6, 10] - A @ table.ravel())
    assert np.allclose(pcrm.balance(table, [8, None], [6, np.nan, 10], sigma=sigma).x.ravel(), expected)
    files = {"t_csv": ",x,y,z\na,1,2,3\nb,4,5,6\n", "r_csv": "b,\na,8\n", "c_csv": "x,6\ny,NA\nz,10\n"}
    command(
        "balance t.csv --rows r.csv --columns c.csv --sigma s.csv -o out.csv",
        s_csv=",x,y,z\nb,3,1,1\na,1,0,2\n",
        **files,
    )
    assert np.allclose(pd.read_csv("out.csv", index_col=0).to_numpy().ravel(), expected)
    assert np.allclose(pcrm.balance(table, [12, None], [None] * 3).x, table * [[2], [1]])


def test_a_long_tables_years_codes_and_flags_are_no_forecasts(command):
    rows = [
        f"{name},2025,{month},00{k},{k == 0},{9 if k == 0 else 3}" for k, name in enumerate("tab") for month in (1, 2)
    ]
    text = "\n".join(["unique_id,year,month,code,flag,ets", *rows])
    command("project r.rules --point in.csv --table out.csv", r_rules="t = a + b", in_csv=text)
    given, found = (pd.read_csv(name, dtype={"code": str}) for name in ["in.csv", "out.csv"])
    for each in [found, pcrm.project(pcrm.rules("t = a + b"), x0=given).to_frame()]:
        assert each.drop(columns="ets").equals(given.drop(columns="ets")) and np.allclose(
            each["ets"], [8, 8, 4, 4, 4, 4]
        )
    assert pcrm.check(pcrm.rules("t = a + b"), given)["t = a + b"].tolist() == [3, 3]


@pytest.mark.parametrize("records", ["a,b\n0,1\n1,1\n2,3\n", "id,a,b\n#1,0,1\nx,1,1\ny,2,3\n"])
def test_a_check_loses_no_record(command, records):
    assert "1 of 3 records" in command("check r.rules --point in.csv", 3, r_rules="a > 0\nb > 0", in_csv=records)
