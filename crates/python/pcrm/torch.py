"""A projection as a layer of a PyTorch model. PyTorch is needed only for this module."""

from typing import Any

import numpy as np
import torch

from ._projector import Projector

__all__ = ["Layer"]


def _numbers(tensor: torch.Tensor) -> Any:
    return tensor.detach().to("cpu", torch.float64).numpy()


class _Projection(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(ctx: Any, projector: Projector, x0: torch.Tensor, b: torch.Tensor | None) -> torch.Tensor:
        points = _numbers(x0).reshape(-1, x0.shape[-1])
        if b is not None:
            sides = np.broadcast_to(_numbers(b), (*x0.shape[:-1], b.shape[-1])).reshape(len(points), -1)
            projector = projector.with_rhs(sides.T if b.ndim > 1 else sides[0])
        ctx.projector, ctx.result = projector, projector.project(points.T)
        ctx.b = None if b is None else (b.shape, b.dtype)
        dtype = x0.dtype if x0.is_floating_point() else torch.get_default_dtype()
        return torch.tensor(ctx.result.x.T.reshape(x0.shape), dtype=dtype, device=x0.device)

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[None, torch.Tensor, torch.Tensor | None]:
        found = ctx.projector._gradients(ctx.result, _numbers(gradient).reshape(-1, gradient.shape[-1]).T)
        for_x0, for_b = (torch.tensor(each.T.reshape(*gradient.shape[:-1], len(each))) for each in found)
        return None, for_x0.to(gradient), ctx.b and for_b.sum_to_size(ctx.b[0]).to(gradient.device, ctx.b[1])


class Layer(torch.nn.Module):  # type: ignore[misc]
    """Projects the last axis of a tensor with a `Projector`. It keeps the dtype, and computes in 64 bits on the CPU."""

    def __init__(self, projector: Projector) -> None:
        super().__init__()
        self.projector = projector

    def forward(self, x0: torch.Tensor, b: torch.Tensor | None = None) -> torch.Tensor:
        """`b` replaces the projector's own, for all cases or for each. Gradients flow to both."""
        return _Projection.apply(self.projector, x0, b)
