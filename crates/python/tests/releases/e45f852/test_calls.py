"""A program written against release e45f852: what is new since efada44. Do not edit it."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import pcrm
from pcrm import sets

INF = math.inf
NAMES = ["total", "north", "south"]
A = np.array([[1.0, -1.0, -1.0]])
X0 = np.array([100.0, 60.0, 37.0])
FRAME = pd.DataFrame(A, index=["junction"], columns=NAMES)
READINGS = pd.Series(X0, index=NAMES)
DAYS = pd.DataFrame([X0, [80, 50, 30]], index=["Monday", "Tuesday"], columns=NAMES)
LEAD = np.array([[0.0, 1.0, -1.0]])
BALANCED = [99, 61, 38]
WEIGHTED = [98, 60.5, 37.5]
HELD = [100, 61.5, 38.5]
CAPPED = [98.75, 61.25, 37.5]
EVENED = [99, 60, 39]
LIMITS = {"tol": 1e-12, "max_iter": 5000, "time_limit": 60.0, "threads": 1, "callback": None}


def near(expected):
    return pytest.approx(np.array(expected, dtype=float), rel=1e-9, abs=1e-9)


def has_fields(kind, start, names):
    return [field.name for field in dataclasses.fields(kind)][start:][: len(names.split())] == names.split()


def correlations(neighbours, ends):
    return np.array([[1, neighbours, ends], [neighbours, 1, neighbours], [ends, neighbours, 1]])


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({"fixed": [True, False, False]}, HELD),
        ({"fixed": ["total"]}, HELD),
        ({"sigma": ["2%", 1, 1]}, WEIGHTED),
        ({"covariance": pcrm.FactorCovariance(sigma=1, factors=[[2], [1], [0]])}, [97.75, 60, 37.75]),
        ({"distance": "euclidean", "missing": "error", "multipliers": False}, BALANCED),
        ({"distance": "chi-square"}, X0 * [194, 200, 200] / 197),
        ({"distance": "entropy"}, X0 * (100 / 97) ** (-A[0] / 2)),
        ({"bounds": [(0, None), (None, None), (0, 37.5)]}, CAPPED),
        ({"sets": [sets.Halfspace(LEAD[0], 21)]}, EVENED),
        ({"sets": [(scipy.sparse.csr_matrix(LEAD), [21])]}, EVENED),
    ],
)
def test_each_keyword_serves_project_and_a_projector(keywords, expected):
    assert pcrm.project(FRAME, [0], READINGS, **keywords).x == near(expected)
    assert pcrm.Projector(FRAME, [0], **keywords)(READINGS) == near(expected)


def test_the_new_fields_keep_their_order():
    assert has_fields(pcrm.Result, 21, "inconsistent_sets case_statistics layout")
    assert has_fields(pcrm.Statistics, 8, "scores equation_scores suspect_equations")
    assert has_fields(pcrm.Model, 8, "is_open")
    assert has_fields(pcrm.CaseStatistics, 0, "sigma z chi_square degrees_of_freedom p_value scores")
    assert has_fields(pcrm.FactorCovariance, 0, "sigma factors labels shrinkage")


def test_any_axis_may_hold_the_unknowns():
    stack = np.tile(X0, (2, 4, 1))
    expected = np.tile(BALANCED, (2, 4, 1))
    result = pcrm.project(A, [0], stack, axis=-1)
    assert result.x == near(expected) and result.is_trustworthy
    assert result.statuses.tolist() == [["converged"] * 4] * 2
    assert len(result.columns) == 8 and result.columns[7].x == near(BALANCED)
    projector = pcrm.Projector(A, [0])
    assert projector(stack, axis=2) == near(expected)
    assert projector.project(stack.swapaxes(1, 2), axis=1).x == near(expected.swapaxes(1, 2))


@pytest.mark.parametrize(
    ("keywords", "second"),
    [
        ({"b": [[0], [6]]}, [101, 59, 36]),
        ({"sigma": [[1, 1, 1], [2, 1, 1]]}, WEIGHTED),
        ({"b_sigma": [[0], [3]]}, [99.75, 60.25, 37.25]),
        ({"bounds": ([[0, 0, 0], [100, 0, 0]], None)}, HELD),
        ({"bounds": (None, np.array([[INF, INF, INF], [INF, INF, 37.5]]))}, CAPPED),
        ({"inequalities": (LEAD, None, [[INF], [21]])}, EVENED),
    ],
)
def test_each_case_may_have_its_own_parts(keywords, second):
    assert pcrm.project(A, x0=[X0, X0], axis=1, **{"b": [0]} | keywords).x == near([BALANCED, second])


def test_a_frame_has_a_case_in_each_row():
    result = pcrm.project(FRAME, [0], DAYS[NAMES[::-1]], sigma=[2, 1, 1], statistics=True)
    for frame in (result.to_pandas(), result.to_frame()):
        assert frame.loc[["Monday", "Tuesday"], NAMES].to_numpy() == near([WEIGHTED, [80, 50, 30]])
    found = result.case_statistics
    assert isinstance(found, pcrm.CaseStatistics)
    assert found.sigma**2 == near([[4 / 3, 5 / 6, 5 / 6]] * 2)
    assert found.z == near([-A[0] * 1.5**0.5, [0, 0, 0]]) and found.scores == near(found.z)
    assert found.chi_square == near([1.5, 0]) and list(found.degrees_of_freedom) == [1, 1]
    assert found.p_value[0] == near(math.erfc(0.75**0.5))
    assert result.to_pandas(values=found.z).loc["Monday", "north"] == near(1.5**0.5)
    assert result.to_frame(values=found.sigma).loc["Tuesday", "total"] ** 2 == near(4 / 3)


def test_a_gap_is_an_error_unless_it_is_unmeasured():
    gaps = DAYS.replace(80, np.nan)
    assert pcrm.project(FRAME, [0], gaps, missing="unmeasured").x == near([BALANCED, [80, 50, 30]])
    with pytest.raises(ValueError):
        pcrm.project(FRAME, [0], gaps)


def test_a_case_that_fails_loses_no_other():
    with pytest.raises(pcrm.InconsistentError) as caught:
        pcrm.project([[1, 1]], [[1, -1, 2]], bounds=(0, None))
    result = caught.value.result
    assert list(result.statuses) == ["converged", "inconsistent", "converged"] and not result.is_trustworthy
    assert result.x[:, [0, 2]] == near([[0.5, 1], [0.5, 1]])


def test_a_lasting_bias_is_a_fault():
    times = pd.date_range("2025-03-01", "2025-03-01 11:00", periods=12)
    hours = pd.DataFrame(100.0, index=times, columns=["inlet", "middle", "outlet"])
    line = pcrm.rules("inlet = middle\nmiddle = outlet")
    assert pcrm.project(line, x0=hours, sigma=2, statistics=True).faults().empty
    biased = hours.assign(middle=[100] * 4 + [112] * 4 + [100] * 4)
    faults = pcrm.project(line, x0=biased, sigma=2, statistics=True).faults()
    assert list(faults.index) == ["middle"]
    fault = faults.loc["middle"]
    assert list(fault[["first", "last", "cases", "alike"]]) == [times[4], times[7], 4, ()]
    assert fault[["bias", "bias_in_sigmas"]].to_numpy(float) == near([12, 6])
    assert fault["score"] == pytest.approx(96**0.5, rel=1e-6)


def test_an_uncertain_equation_can_be_the_suspect():
    found = pcrm.project([[1], [1], [1]], [0, 0, 30], b_sigma=1, statistics=True).statistics
    assert found.scores == near([75**0.5]) and abs(found.equation_scores) == near(np.array([1, 1, 3]) * 75**0.5)
    assert found.suspect_equations == (2,) and found.suspects == ()


def test_multipliers_statistics_and_fits_reach_further():
    assert pcrm.project(A, [0], X0, multipliers=True).multipliers.equations == near([-1])
    capped = pcrm.project(A, [0], X0, bounds=(0, [INF, INF, 37.5]), statistics=True)
    assert capped.statistics.sigma**2 == near([0.5, 0.5, 0])
    assert pcrm.project([[1, 0], [1, 1], [0, 1]], [-1, 2, 3], least_squares=True, bounds=(0, None)).x == near([0, 2.5])


def test_rules_come_as_text_lines_a_column_or_a_file(tmp_path):
    lines = ['junction: total = north + "south"  # the balance', "lead: north - south <= 21", "0 <= total <= 2e2"]
    path = tmp_path / "plant.rules"
    path.write_text("\n".join(lines))
    for text in ("\n".join(lines), lines, pd.Series(lines), path):
        model = pcrm.rules(text=text)
        assert isinstance(model, pcrm.Model) and model.is_open and list(model.labels) == NAMES
        assert model.equation_labels == ("junction",) and model.inequality_labels == ("lead",)
        assert pcrm.project(model, x0=READINGS[::-1]).to_pandas()[NAMES].to_numpy() == near(EVENED)
    with pytest.raises(ValueError):
        pcrm.rules("a = b *")


def test_readings_that_no_rule_uses_pass_through():
    firms = DAYS.assign(staff=[6, np.nan])
    edited = pcrm.project(pcrm.rules("total = north + south"), x0=firms).to_pandas()
    assert edited[NAMES].to_numpy() == near([BALANCED, [80, 50, 30]])
    assert edited.loc["Monday", "staff"] == 6 and math.isnan(edited.loc["Tuesday", "staff"])


def test_forecasts_add_up_under_a_shrunk_covariance():
    errors = pd.DataFrame({"total": [2, 2, -2, -2], "north": [1, 1, -1, -1], "south": [1, -1, 1, -1]})
    covariance = pcrm.shrunk_covariance(residuals=errors)
    assert isinstance(covariance, pcrm.FactorCovariance) and list(covariance.labels) == NAMES
    assert covariance.shrinkage == near(2 / 3)
    assert covariance.toarray() == near([[4, 2 / 3, 0], [2 / 3, 1, 0], [0, 0, 1]])
    model = pcrm.hierarchy(sums=pd.DataFrame([[1, 1]], index=["total"], columns=["north", "south"]))
    coherent = pcrm.project(model, x0=READINGS[::-1], covariance=covariance).to_pandas()
    assert coherent[NAMES].to_numpy() == near(X0 + np.array([-30, 3, 9]) / 14)
    budgeted = pcrm.project(model, x0=READINGS, covariance=covariance, fixed=["total"])
    assert budgeted.x == near(X0 + np.array([0, 24, 27]) / 17) and budgeted.x[0] == 100
    for sums in ([[1, 1]], scipy.sparse.csr_matrix([[1, 1], [1, 0], [0, 1]])):
        assert pcrm.project(pcrm.hierarchy(sums), x0=X0).x == near(BALANCED)


def test_weights_are_raked_to_their_margins():
    people = pd.DataFrame({"sex": ["f", "f", "m", "m"], "region": ["north", "south"] * 2, "age": [20, 30, 40, 50]})
    design = pd.Series([1.0, 2, 2, 4])
    cells = {("f", "north"): 2, ("f", "south"): 2, ("m", "north"): 3, ("m", "south"): 3}
    for totals, expected in [
        ({"sex": {"f": 4, "m": 6}, "region": pd.Series({"south": 5, "north": 5})}, [2, 2, 3, 3]),
        ({("sex", "region"): cells}, [2, 2, 3, 3]),
        # Each weight doubles for every ten years of age.
        ({"age": 8240}, [4, 16, 32, 128]),
    ]:
        model = pcrm.margins(records=people, totals=totals)
        assert pcrm.project(model, x0=design, distance="entropy").x == near(expected)
    with pytest.raises(ValueError):
        pcrm.margins(people, {"sex": {"f": 4}})


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        (LIMITS, [[2, 2], [3, 3]]),
        ({"distance": "chi-square"}, np.array([[17, 19], [28, 26]]) / 9),
        ({"distance": "euclidean"}, [[2.25, 1.75], [2.75, 3.25]]),
        ({"fixed": [[True, False], [False, False]]}, [[1, 3], [4, 2]]),
        ({"bounds": ([[2.5, 0], [0, 0]], None)}, [[2.5, 1.5], [2.5, 3.5]]),
    ],
)
def test_a_table_is_brought_to_its_totals(keywords, expected):
    trips = pd.DataFrame([[1, 2], [2, 4]], index=["east", "west"], columns=["city", "port"])
    result = pcrm.balance(table=trips, row_totals=pd.Series({"west": 6, "east": 4}), column_totals=[5, 5], **keywords)
    assert result.x == near(expected) and result.to_pandas().loc["east", "port"] == near(expected[0][1])


def test_zeros_stay_even_if_the_totals_then_cannot_be_met():
    assert pcrm.balance([[1, 0], [1, 1]], [1, 5], [2, 4], "entropy").x == near([[1, 0], [1, 4]])
    with pytest.raises(pcrm.InconsistentError):
        pcrm.balance([[1, 0], [1, 1]], [5, 1], [2, 4])


def test_correlations_take_weights_and_fixed_entries():
    given = correlations(1, -0.22)
    assert pcrm.nearest_correlation(given, sigma=correlations(1, 2), threads=1).x == near(correlations(0.8, 0.28))
    held = pcrm.nearest_correlation(given, fixed=given < 0).x
    assert held == near(correlations(0.39**0.5, -0.22)) and held[0, 2] == -0.22
    with pytest.raises(pcrm.InconsistentError):
        pcrm.nearest_correlation(given, fixed=np.ones((3, 3), bool))
    with pytest.warns(pcrm.IllConditionedWarning):
        doubtful = pcrm.nearest_correlation([[9, 0.5], [0.5, 1]])
    assert "diagonal-not-one" in [doubt.name for doubt in doubtful.warnings] and not doubtful.is_trustworthy


def test_sets_stand_beside_weights_and_equations():
    disk = sets.Ball(0, 5)
    assert pcrm.project([[0, 1]], [3], [9, 9], sets=[disk], sigma=[1, 2]).x == near([4, 3])
    # The way from (3, 4) to the point is the covariance times the normal there.
    assert pcrm.project_onto_sets([disk], [6, 20], sigma=[1, 2]).x == near([3, 4])
    with pytest.raises(pcrm.InconsistentError) as caught:
        pcrm.project(x0=[0, 5], sets=[disk, sets.Ball([8, 0], 1)])
    assert sorted(caught.value.result.inconsistent_sets) == [0, 1]


def test_unrelated_labels_are_matched_by_position_with_a_warning():
    assert issubclass(pcrm.LabelWarning, UserWarning)
    with pytest.warns(pcrm.LabelWarning):
        result = pcrm.project(FRAME, [0], pd.Series(X0, index=["gold", "oil", "gas"]))
    assert result.x == near(BALANCED)


def test_gradients_pass_through_the_free_values():
    simplex = pcrm.Projector(np.ones((1, 3)), [1], bounds=(0, None))
    for_x0, for_b = simplex.vjp(result=simplex.project([0.8, 0.6, -1]), gradient=[1, 0, 0])
    assert for_x0 == near([0.5, -0.5, 0]) and for_b == near([0.5])
    for_x0, for_b = simplex.vjp(simplex.project([[0.8, 0.6, -1]] * 2, axis=1), [[1, 0, 0]] * 2)
    assert for_x0 == near([[0.5, -0.5, 0]] * 2) and for_b == near([1])


def test_a_projector_is_a_layer():
    torch = pytest.importorskip("torch")
    layer = pcrm.torch.Layer(pcrm.Projector(np.ones((1, 3)), [1], bounds=(0, None)))
    x0 = torch.tensor([0.8, 0.6, -1], dtype=torch.float64, requires_grad=True)
    b = torch.tensor([1.0], dtype=torch.float64, requires_grad=True)
    assert layer(x0).detach().numpy() == near([0.6, 0.4, 0])
    layer(x0, b)[0].backward()
    assert x0.grad.numpy() == near([0.5, -0.5, 0]) and b.grad.numpy() == near([0.5])


def test_polars_gets_its_own_kind_of_frame_back():
    polars = pytest.importorskip("polars")
    days = polars.DataFrame({"day": ["Monday", "Tuesday"], "south": [37, 30], "total": [100, 80], "north": [60, 50]})
    frame = pcrm.project(FRAME, [0], days).to_frame()
    assert isinstance(frame, polars.DataFrame) and frame["day"].to_list() == ["Monday", "Tuesday"]
    assert frame["south"].to_numpy() == near([38, 30])


def test_xarray_gets_its_own_kind_of_array_back():
    xarray = pytest.importorskip("xarray")
    days = xarray.DataArray(DAYS.to_numpy(), {"day": list(DAYS.index), "meter": NAMES}, ("day", "meter"))
    array = pcrm.project(FRAME, [0], days).to_frame()
    assert isinstance(array, xarray.DataArray) and array.sel(day="Monday").to_numpy() == near(BALANCED)
