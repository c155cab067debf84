"""A caller's PyTorch tensors as arrays, and answers as tensors again. PyTorch is never imported here."""

import sys
from typing import Any

import numpy as np
from scipy import sparse


def is_tensor(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def first_among(*values: Any) -> Any:
    """The first tensor that holds numbers, or else the first that is empty, or else `None`."""
    kind = getattr(sys.modules.get("torch"), "Tensor", ())
    found = [value for value in values if type(value) is not np.ndarray and isinstance(value, kind)]
    return max(found, key=lambda tensor: tensor.numel() > 0) if found else None


def _is_sparse(tensor: Any) -> bool:
    return bool(tensor.layout != sys.modules["torch"].strided)


def untensored(value: Any) -> Any:
    """A tensor as NumPy's or SciPy's array, and anything else as it is."""
    if not is_tensor(value):
        return value
    tensor = value.detach().cpu()
    if _is_sparse(tensor):
        listed = tensor.to_sparse_coo().coalesce()
        return sparse.coo_array((untensored(listed.values()), listed.indices().numpy()), tuple(listed.shape))
    return (tensor.float() if tensor.dtype == sys.modules["torch"].bfloat16 else tensor).numpy(force=True)


def like(model: Any, array: Any) -> Any:
    """A number or an array, dense or sparse, on the device of `model` and of its type, or else float64."""
    torch = sys.modules["torch"]
    dtype = model.dtype if model.is_floating_point() else torch.float64
    if not sparse.issparse(array):
        return torch.as_tensor(array, dtype=dtype, device=model.device)
    listed = array.tocoo()
    places = torch.as_tensor(np.stack(listed.coords), dtype=torch.int64, device=model.device)
    return torch.sparse_coo_tensor(
        places, like(model, listed.data), listed.shape, check_invariants=True
    ).coalesce()


def with_slope(total: Any, given: Any, slope: Any) -> Any:
    """`total` unchanged, but with the gradient `slope` in `given` if that is a tensor that wants one.

    A matrix's slope is a sparse array, and only the entries that it lists are touched.
    """
    if not (is_tensor(given) and given.requires_grad):
        return total
    if sparse.issparse(slope):
        listed = slope.tocoo()
        given, slope = _entries(given, *(index.astype(np.int64) for index in listed.coords)), listed.data
    return total + ((given - given.detach()) * like(given, slope)).sum().to(total)


def _entries(matrix: Any, rows: np.ndarray, cols: np.ndarray) -> Any:
    if not _is_sparse(matrix):
        return matrix[rows, cols]
    listed, width = matrix.to_sparse_coo().coalesce(), matrix.shape[1]
    own_rows, own_cols = listed.indices().cpu().numpy()
    return listed.values()[np.searchsorted(own_rows * width + own_cols, rows * width + cols)]
