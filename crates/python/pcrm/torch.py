"""A projection as a layer of a PyTorch model. PyTorch is needed only for this module.

Near a point, the projection is linear. Its derivative and the transpose of that are functions of their own here,
and each is the other's backward pass, so derivatives of any order and in either mode exist.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ._convert import Array
from ._projector import Projector

__all__ = ["Layer"]


def _columns(tensor: Tensor) -> Any:
    """A case in each column. It is widened only on the CPU, since some devices have no 64 bits."""
    return tensor.detach().cpu().to(torch.float64).reshape(tensor.shape[:-1].numel(), tensor.shape[-1]).numpy().T


def _tensor(columns: Array, like: Tensor) -> Tensor:
    """The way back, to the cases, the dtype and the device of `like`."""
    return (
        torch.from_numpy(np.ascontiguousarray(columns.T).reshape(*like.shape[:-1], len(columns)))
        .to(like.dtype)
        .to(like.device)
    )


def _linear(
    apply: Callable[..., Any], sizes: tuple[int, ...], answers: tuple[Tensor, ...], *tensors: Tensor
) -> list[Tensor]:
    """The results of a linear map, which have these `sizes`. A case that is not finite gives NaN."""
    inputs = list(map(_columns, tensors))
    if not inputs[0].shape[1]:
        return [_tensor(np.zeros((size, 0)), tensors[0]) for size in sizes]
    is_finite = np.logical_and.reduce([np.isfinite(each).all(axis=0) for each in inputs])
    if not is_finite.all():
        inputs = [np.where(is_finite, each, 0.0) for each in inputs]
    results = apply(list(map(_columns, answers)), *inputs)
    results = results if isinstance(results, tuple) else (results,)
    return [_tensor(each if is_finite.all() else np.where(is_finite, each, np.nan), tensors[0]) for each in results]


class _Batched(torch.autograd.Function):  # type: ignore[misc]
    """A function of a projector and of tensors that share their leading axes."""

    @classmethod
    def vmap(cls, info: Any, axes: tuple[int | None, ...], projector: Projector, *tensors: Tensor | None) -> Any:
        def batched(tensor: Tensor, axis: int | None) -> Tensor:
            return tensor.expand(info.batch_size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)

        given = [None if each is None else batched(each, axis) for each, axis in zip(tensors, axes[1:], strict=True)]
        results = cls.apply(projector, *given)
        return results, (0,) * len(results) if isinstance(results, tuple) else 0


def _keep(ctx: Any, projector: Projector, answers: tuple[Tensor, ...]) -> None:
    ctx.projector = projector
    ctx.save_for_backward(*answers)
    ctx.save_for_forward(*answers)


def _push(ctx: Any, of_x0: Tensor | None, of_b: Tensor | None) -> Tensor:
    """A change that is None is zero."""
    rows, columns = ctx.projector.shape
    given = of_b if of_x0 is None else of_x0
    assert given is not None
    of_x0 = given.new_zeros((*given.shape[:-1], columns)) if of_x0 is None else of_x0
    of_b = given.new_zeros((*given.shape[:-1], rows)) if of_b is None else of_b
    return _PushForward.apply(ctx.projector, *ctx.saved_tensors, of_x0, of_b)


class _Projection(_Batched):
    """Returns x, and then what its derivative depends on: x in 64 bits, and the two kinds of multipliers."""

    @staticmethod
    def forward(projector: Projector, x0: Tensor, b: Tensor | None) -> tuple[Tensor, ...]:
        answers = [_columns(x0)] * 3
        if x0.shape[:-1].numel():
            if b is not None:
                is_shared = not any(b.stride()[:-1])
                projector = projector.with_rhs(_columns(b[(0,) * (b.ndim - 1)] if is_shared else b))
            result = projector.project(answers[0], axis=0)
            answers[0] = result.x
            # What has no derivative can still be projected, and is refused only in a backward pass.
            if (found := result.multipliers) is not None:
                answers[1:] = found.inequalities, found.bounds
            else:
                answers[1:] = [result.x[:0]] * 2
        exact = torch.empty((*x0.shape[:-1], 0), dtype=torch.float64)
        return _tensor(answers[0].copy("K"), x0), *(_tensor(each, exact) for each in answers)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        ctx.mark_non_differentiable(*output[1:])
        ctx.has_b = inputs[2] is not None
        _keep(ctx, inputs[0], output[1:])

    @staticmethod
    def backward(ctx: Any, gradient: Tensor, *_: Tensor) -> tuple[Tensor | None, ...]:
        for_x0, for_b = _PullBack.apply(ctx.projector, *ctx.saved_tensors, gradient)
        return None, for_x0, for_b if ctx.has_b else None

    @staticmethod
    def jvp(ctx: Any, _: None, of_x0: Tensor | None, of_b: Tensor | None) -> tuple[Tensor | None, ...]:
        return _push(ctx, of_x0, of_b), None, None, None


class _PullBack(_Batched):
    @staticmethod
    def forward(projector: Projector, x: Tensor, z: Tensor, w: Tensor, gradient: Tensor) -> tuple[Tensor, ...]:
        return tuple(_linear(projector._pull_back, projector.shape[::-1], (x, z, w), gradient))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _keep(ctx, inputs[0], inputs[1:4])

    @staticmethod
    def backward(ctx: Any, of_x0: Tensor, of_b: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, None, None, _push(ctx, of_x0, of_b)

    @staticmethod
    def jvp(ctx: Any, *changes: Tensor | None) -> Any:
        return _PullBack.apply(ctx.projector, *ctx.saved_tensors, changes[4])


class _PushForward(_Batched):
    @staticmethod
    def forward(projector: Projector, x: Tensor, z: Tensor, w: Tensor, of_x0: Tensor, of_b: Tensor) -> Tensor:
        return _linear(projector._push_forward, projector.shape[1:], (x, z, w), of_x0, of_b)[0]

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _keep(ctx, inputs[0], inputs[1:4])

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, None, None, *_PullBack.apply(ctx.projector, *ctx.saved_tensors, gradient)

    @staticmethod
    def jvp(ctx: Any, *changes: Tensor | None) -> Tensor:
        return _push(ctx, changes[4], changes[5])


class Layer(torch.nn.Module):  # type: ignore[misc]
    """Projects the last axis of a tensor with a `Projector`. It keeps the dtype, and computes in 64 bits on the CPU."""

    def __init__(self, projector: Projector) -> None:
        super().__init__()
        self.projector = projector

    def forward(self, x0: Tensor, b: Tensor | None = None) -> Tensor:
        """`b` replaces the projector's own, for all cases or for each. Gradients flow to both."""
        if x0.shape[-1:] != self.projector.shape[1:]:
            raise ValueError(f"x0 has shape {tuple(x0.shape)}, but there are {self.projector.shape[1]} unknowns")
        if not x0.is_floating_point():
            x0 = x0.to(torch.get_default_dtype())
        if b is not None:
            b = torch.atleast_1d(b if isinstance(b, Tensor) else torch.tensor(b, dtype=torch.float64))
            cases = torch.broadcast_shapes(x0.shape[:-1], b.shape[:-1])
            x0, b = x0.expand(*cases, x0.shape[-1]), b.expand(*cases, b.shape[-1])
        return _Projection.apply(self.projector, x0, b)[0]
