"""`transport_cost`: exact optimal transport as a PyTorch loss. Only this module imports PyTorch."""

from functools import reduce
from typing import Any, Unpack

import numpy as np

from pins_stream.api import Size
from pins_stream.base.errors import InputError
from pins_stream.base.options import CostFunction, Keywords
from pins_stream.many import solve_many
from pins_stream.problem.coercion import as_array, load
from pins_stream.results.maps import gradient

try:
    import torch
except ModuleNotFoundError as error:
    raise ImportError("pins_stream.torch needs the torch extra: pip install 'pins-stream[torch]'") from error

__all__ = ["transport_cost"]


def transport_cost(
    x: Any,
    y: Any,
    a: Any = None,
    b: Any = None,
    metric: str | CostFunction = "sqeuclidean",
    rtol: float | None = None,
    memory_budget: Size = None,
    **keywords: Unpack[Keywords],
) -> torch.Tensor:
    """The value of `solve`, differentiable once in the points and the weights. It is solved on the CPU.

    Points (m, d) give a scalar, and (B, m, d) give (B,). Weights are (m,) or (B, m). An argument without
    the batch's axis serves every pair. The result has the inputs' type and device.
    """
    given = {name: value for name, value in zip("xyab", (x, y, a, b), strict=True) if value is not None}
    tensors = {name: _as_tensor(value, name) for name, value in ({"x": x, "y": y} | given).items()}
    if callable(metric) and torch.is_grad_enabled() and any(tensors[side].requires_grad for side in "xy"):
        raise InputError(
            "a cost function has no known derivative in the points: detach them, or name a metric"
        )
    batched = {name: len(each) for name, each in tensors.items() if each.ndim == _axes(name) + 1}
    if len(set(batched.values())) > 1:
        sizes = ", ".join(f"{name} has {size}" for name, size in batched.items())
        raise InputError(f"the batches differ in size: {sizes}")
    size = next(iter(batched.values()), 1)
    wide = {
        name: each if name in batched else each.expand(size, *each.shape) for name, each in tensors.items()
    }
    options = {"metric": metric, "rtol": rtol, "memory_budget": memory_budget, **keywords}
    own = [value for value in given.values() if isinstance(value, torch.Tensor)] or list(tensors.values())
    dtype = reduce(torch.promote_types, (each.dtype for each in own))
    dtype = dtype if dtype.is_floating_point else torch.get_default_dtype()
    values = _TransportCost.apply(options, *map(wide.get, "xyab")).to(dtype).to(own[0].device)
    return values if batched else values[0]


def _axes(name: str) -> int:
    """Of one pair's argument."""
    return 2 if name in "xy" else 1


def _as_tensor(value: Any, name: str) -> torch.Tensor:
    tensor = (
        value
        if isinstance(value, torch.Tensor)
        else torch.from_numpy(load(as_array(value, name)).astype(float))
    )
    if tensor.is_complex() or tensor.layout != torch.strided:
        raise InputError(f"{name} must be a dense tensor of real numbers")
    tensor = tensor[:, None] if tensor.ndim == 1 and name in "xy" else tensor  # points on a line
    if tensor.ndim - _axes(name) not in (0, 1):
        wanted = "(m, d) or (B, m, d)" if name in "xy" else "(m,) or (B, m)"
        raise InputError(f"{name} has shape {tuple(tensor.shape)}, but needs {wanted}")
    return tensor


def _numbers(tensor: torch.Tensor | None) -> Any:
    return None if tensor is None else tensor.detach().cpu().double().resolve_neg().numpy()


class _TransportCost(torch.autograd.Function):
    """By the envelope theorem the plan and the potentials stay fixed, so they are all that backward needs."""

    @staticmethod
    def forward(ctx: Any, options: dict[str, Any], *inputs: torch.Tensor | None) -> torch.Tensor:
        x, y, a, b = map(_numbers, inputs)
        ctx.results = solve_many(x, y, a, b, **options)
        ctx.save_for_backward(*inputs)
        return torch.tensor([result.value for result in ctx.results], dtype=torch.float64)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, outer: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        inputs, needed = ctx.saved_tensors, ctx.needs_input_grad[1:]
        points = [_numbers(side) for side in inputs[:2]] if any(needed[:2]) else []
        slopes = [
            np.empty(each.shape) if wanted else None for each, wanted in zip(inputs, needed, strict=True)
        ]
        for k, (result, factor) in enumerate(zip(ctx.results, outer.tolist(), strict=True)):
            for slope, part in zip(slopes, gradient(result, *(side[k] for side in points)), strict=True):
                if slope is not None:
                    slope[k] = factor * part
        return None, *(
            None if slope is None else torch.from_numpy(slope).to(each.dtype).to(each.device)
            for slope, each in zip(slopes, inputs, strict=True)
        )
