"""Bad arguments to the solve functions get an error that names the cause."""

import numpy as np
import pytest

import pins_stream as ps

X = np.arange(12.0).reshape(6, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": X[:, :1]}, "x has 2 dimensions and y has 1"),
        ({"x": np.empty((0, 2))}, "x is empty"),
        ({"x": [[1, 2], [3]]}, "x is not an array of numbers"),
        ({"x": X + 1j}, "real numbers"),
        ({"x": X.reshape(2, 3, 2)}, r"shape \(2, 3, 2\)"),
        ({"y": np.where(X == 7, np.inf, X)}, "y has inf at row 3, column 1"),
        ({"x": np.ma.masked_equal(X, 3)}, "masked"),
        ({"a": [1, 1, np.nan, 1, 1, 1]}, "a has NaN at index 2"),
        ({"b": [1, 1, 1, -2, 1, 1]}, "b has a negative weight.*index 3"),
        ({"b": np.zeros(6)}, "b has no mass"),
        ({"a": np.ones(5)}, "5 weights, but there are 6 points"),
        ({"metric": "l2"}, "unknown metric 'l2'"),
        ({"metric": lambda p, q: np.ones(3)}, r"shape \(6, 6\)"),
        ({"metric": lambda p, q: np.full((6, 6), np.nan)}, r"NaN at \(0, 0\)"),
        ({"rtol": -1}, "rtol must be a positive number"),
        ({"memory_budget": "lots"}, "not a size"),
        ({"eta": 0.1}, "paper's methods"),
        ({"x": "no such file.csv"}, "no such file"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        ps.solve(**{"x": X, "y": X + 1} | arguments)


def test_a_bad_pixel_is_named():
    with pytest.raises(ValueError, match=r"image_b has NaN at index \(2, 1\)"):
        ps.solve_grid(X, np.where(X == 5, np.nan, X))


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="budget"):
        ps.solve(X, X, budget="1GiB")
