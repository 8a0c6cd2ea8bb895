"""From the native reports to a result, or to the exception or the warnings that it deserves."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import _convert, _labels, _limits
from ._align import Axes
from ._cases import Cases
from ._convert import Array
from ._limits import Multipliers
from ._native import CaseReports, Report
from ._result import Doubt, IllConditionedWarning, InconsistentError, NotConvergedError, Result, SolveError
from ._statistics import CaseStatistics, Statistics

Solve = Callable[[Cases, Array], CaseReports]


def single(x: Array, report: Report, axes: Axes | None, **more: Any) -> Result:
    fields = report.fields(x)
    if axes is not None:
        fields["labels"], fields["row_labels"] = axes.columns.labels, axes.rows.labels
    if "warnings" in fields:
        fields["warnings"] = tuple(Doubt(*in_order) for in_order in fields["warnings"])
    if "multipliers" in fields:
        labels = [] if axes is None else [axes.rows.labels, axes.inequalities.labels, axes.columns.labels]
        fields["multipliers"] = Multipliers(*fields["multipliers"], *labels)
    if "statistics" in fields:
        fields["statistics"] = replace(Statistics(*fields["statistics"]), labels=fields.get("labels"))
    fields.update(more)
    # As unpickling does. A frozen dataclass's own constructor takes a tenth of a small solve's time.
    result = object.__new__(Result)
    object.__setattr__(result, "__dict__", fields)
    return result


class Columns(Sequence[Result]):
    """Each case's result. It is pickled as a tuple."""

    def __init__(self, x: Array, reports: CaseReports, axes: Axes, cases: Cases, solve: Solve) -> None:
        self._x, self._reports, self._axes, self._cases, self._solve = x, reports, axes, cases, solve

    def __len__(self) -> int:
        return len(self._reports)

    def __getitem__(self, index: Any) -> Any:
        case = range(len(self))[index]
        if isinstance(case, range):
            return tuple(map(self.__getitem__, case))
        return single(self._x[:, case], self._reports.report(case), self._axes)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self[:],)

    def statuses(self) -> Any:
        names, places = self._reports.statuses()
        return np.array(names, object)[places]

    def faults(self) -> Any:
        cases = self._cases.copy()
        cases.finds_faults = True
        return self._solve(cases, np.empty_like(self._x)).faults()


def of_cases(cases: Cases, axes: Axes, solve: Solve, unread: Any = None) -> Result:
    """Solves the cases, and returns their result if all of them converged."""
    x, layout = cases.complete(), cases.layout
    reports = solve(cases, x)
    if unread is not None:
        x[unread.reshape(x.shape) if unread.size == x.size else unread] = np.nan
    is_open = None
    if len(gaps := reports.undetermined_gaps()):
        is_open = np.zeros(x.shape, bool)
        is_open[gaps[1::2], gaps[::2]] = True
    if not cases.are_many:
        if (error := reports.error(0)) is not None:
            raise ValueError(error)
        is_open = None if is_open is None else is_open[:, 0]
        return checked(x[:, 0], reports.report(0), axes, layout=layout, undetermined_gaps=is_open)
    columns = Columns(x, reports, axes, cases, solve)
    worst, doubtful, fields = reports.summary()
    fields |= {"columns": columns, "column_labels": axes.cases.labels, "layout": layout}
    fields["undetermined_gaps"] = None if is_open is None else layout.restored(is_open)
    fields["warnings"] = tuple({doubt.name: doubt for case in doubtful for doubt in columns[case].warnings}.values())
    values, lengths = reports.multipliers()
    if sum(lengths):
        kinds = np.split(values.reshape(len(reports), -1).T, np.cumsum(lengths)[:2])
        labels = axes.rows.labels, axes.inequalities.labels, axes.columns.labels
        fields["multipliers"] = Multipliers(*map(layout.restored, kinds), *labels)  # type: ignore[call-arg]
    if (arrays := reports.statistics()) is not None:
        sigma, z, scores = (layout.restored(arrays[k].reshape(len(reports), -1).T) for k in (0, 1, 5))
        chi_square, freedom, p_value = (array.reshape(layout.shape) for array in arrays[2:5])
        fields["case_statistics"] = CaseStatistics(sigma, z, chi_square, freedom, p_value, scores)
        fields["statistics"] = columns[int(np.argmin(np.nan_to_num(arrays[4], nan=2.0)))].statistics
    result = single(layout.restored(x), reports.report(worst), axes, **fields)
    must_converge = reports.report(worst).must_converge
    if result.status != "converged" and (must_converge or _has_no_answer(columns, reports)):
        failed = np.flatnonzero(columns.statuses() != "converged")
        which = f" for {'column' if layout.axis == 0 and len(layout.shape) == 1 else 'case'} "
        which += (
            _convert.place(np.unravel_index(worst, layout.shape), layout.labels or [axes.cases.labels])
            .replace("row ", "")
            .replace("column ", "")
        )
        others = f" ({len(failed)} of {len(reports)} cases failed; see this exception's result.statuses)"
        raise _failure(
            result, reports.report(worst), which * (len(reports) > 1), reports.error(worst), others * (len(failed) > 1)
        )
    _warn(result, any(reports.report(case).ill_conditioned for case in doubtful))
    return result


def _has_no_answer(columns: Columns, reports: CaseReports) -> bool:
    """Whether some case has no solution or bad input, and was not merely ended early."""
    statuses = columns.statuses()
    failed = np.flatnonzero(statuses != "converged")
    return any(statuses[case] == "inconsistent" or reports.error(int(case)) is not None for case in failed)


def checked(x: Array, report: Report, axes: Axes | None, **more: Any) -> Result:
    """The result of one point, if it converged."""
    result = single(x, report, axes, **more)
    if not report.is_sound:
        if result.status == "inconsistent" or (result.status != "converged" and report.must_converge):
            raise _failure(result, report)
        _warn(result, report.ill_conditioned)
    return result


def _warn(result: Result, is_ill_conditioned: bool) -> None:
    if is_ill_conditioned:
        result.__dict__["_is_ill_conditioned"] = True
        message = "the equations are ill-conditioned, so x is less accurate than its residual; see error_estimate"
        _labels.warn(message, IllConditionedWarning)
    for doubt in result.warnings:
        _labels.warn(doubt.message, IllConditionedWarning)


def _failure(result: Result, report: Report, which: str = "", fault: str | None = None, others: str = "") -> SolveError:
    kind = InconsistentError if result.status == "inconsistent" else NotConvergedError
    message = f"there is no answer{which}: {fault}" if fault else _cause(result, report, which)
    return kind(". Also, ".join(map(str, (message + others, *result.warnings))), result)


def _cause(result: Result, report: Report, which: str) -> str:
    if result.status != "inconsistent":
        return (
            f"{result.status}{which}: the residual is {result.residual:.1e} after {result.iterations} sweeps; "
            "the best point is in this exception's result.x"
        )
    if report.is_due_to_covariance:
        return f"the constraints{which} have a solution, but the covariance is singular and keeps x from reaching it"
    if result.gap is not None:
        beside = "" if result.inconsistent_rows else " and the other constraints"
        return (
            f"there is no common point{which}: sets {list(result.inconsistent_sets)}{beside} leave a gap of "
            f"{result.gap:.3g}; the point that is least far from all the sets is in this exception's result.x"
        )
    proof = result.multipliers
    if (
        proof is not None
        or result.inconsistent_bounds
        or result.inconsistent_sets != result.inconsistent_rows
        and result.inconsistent_sets
    ):
        kinds = [
            ("the equations", result.inconsistent_rows, result.row_labels),
            ("the inequalities", result.inconsistent_inequalities, proof and proof.inequality_labels),
            (
                "the bounds or fixed values of",
                result.inconsistent_bounds,
                result.labels if result.x.ndim == 1 or result.columns else None,
            ),
            ("the sets", result.inconsistent_sets, None),
        ]
        where = "; the proof is in this exception's result.multipliers" * (proof is not None)
        conflict = _limits.conflict(kinds)
        return f"no point satisfies all the constraints{which}; the conflict lies mainly in {conflict}{where}"
    rounding = " (as data rounded to six digits would)" if report.is_rounding_sized else ""
    rows = list(result.inconsistent_rows)
    where = f"or sets {rows}" if result.row_labels is None else _labels.listed(result.row_labels[rows])
    return (
        f"there is no common solution{which}: the best fit leaves a residual of {result.residual:.1e}{rounding}, "
        f"mostly in rows {where}; pass least_squares=True, or a larger tol"
    )
