"""How to solve. This is the one place that lists the options."""

import functools
import inspect
import operator
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from . import _native
from ._convert import vector

Function = TypeVar("Function", bound=Callable[..., Any])


def _count(value: Any, name: str) -> int:
    try:
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}") from None
    if count < 0:
        raise ValueError(f"{name} must not be negative, but it is {count}")
    return min(count, sys.maxsize)


def options(
    *,
    method: str = "auto",
    blocks: int | None = None,
    memory: int | None = None,
    tol: float = 1e-12,
    max_iter: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    least_squares: bool = False,
    weights: ArrayLike | None = None,
    statistics: bool = False,
    rank_tol: float | None = None,
    certify: bool = False,
    multipliers: bool = False,
    must_converge: bool = True,
) -> _native.Options:
    """How to solve. Every call passes through here, so an option that is not given must cost next to nothing."""
    if time_limit is not None and not time_limit >= 0:
        raise ValueError(f"time_limit must be 0 or more seconds, not {time_limit}")
    if weights is not None and method != "fspm":
        raise ValueError(
            f"weights belong to the method fspm, not {method}; to weigh the values, pass their standard deviations "
            "as sigma= (1 / sqrt(weight)), or b_sigma= for the equations"
        )
    return _native.Options(
        method,
        None if blocks is None else _count(blocks, "blocks"),
        None if memory is None else _count(memory, "memory"),
        tol,
        None if max_iter is None else _count(max_iter, "max_iter"),
        time_limit,
        None if threads is None else _count(threads, "threads"),
        bool(least_squares),
        None if weights is None else vector(weights, "weights").tolist(),
        bool(statistics),
        rank_tol,
        bool(certify),
        bool(multipliers),
        bool(must_converge),
    )


NAMES = frozenset(inspect.signature(options).parameters)
DEFAULTS = options()
LIMITS = "tol max_iter time_limit threads must_converge"
# For a problem that calls back into Python.
ONE_THREAD: dict[str, Any] = {"threads": 1}


def split(keywords: dict[str, Any]) -> dict[str, Any]:
    """Takes the options out of `keywords`, and returns them."""
    return {name: keywords.pop(name) for name in NAMES.intersection(keywords)}


def taking(*sources: Callable[..., Any], only: str = "") -> Callable[[Function], Function]:
    """Shows the keywords of `sources`, or `only` those named, in place of a function's ``**keywords``."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        others = [each for source in sources for each in inspect.signature(source).parameters.values()]
        shown = [each for each in others if each.kind == each.KEYWORD_ONLY and each.name not in signature.parameters]
        shown = [each for each in shown if not only or each.name in only.split()]
        known = {each.name for each in own + others}

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            # An inner function would refuse it too, but under its own name.
            if not known.issuperset(keywords):
                unknown = next(name for name in keywords if name not in known)
                raise TypeError(f"{function.__qualname__}() got an unexpected keyword argument {unknown!r}")
            return function(*arguments, **keywords)

        call.__signature__ = signature.replace(parameters=own + shown)  # type: ignore[attr-defined]
        return call  # type: ignore[return-value]

    return decorate
