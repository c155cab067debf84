"""The built-in metrics, each one small class. Listing them needs no NumPy.

A metric maps points into a space, and there its cost is a power of a norm of their difference. The
tree and the tiles need only that `Form` and `embed`; the plan tools need `slope` and `order` too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from pins_stream.base.errors import InputError

if TYPE_CHECKING:
    import numpy as np

L2, L1, LINF = range(3)
EARTH_RADIUS = 6371.0088  # the mean, in kilometres


class Form(NamedTuple):
    """All that a kernel knows of a metric. Between embedded points the cost is `norm(p - q) ** power`."""

    norm: int
    power: float
    radius: float = 0.0  # if set, points are unit vectors, and the arc on such a sphere replaces the chord


SQUARED = Form(L2, 2.0)


@dataclass(frozen=True)
class Metric:
    """A power of a norm, between the points as they are."""

    form: Form

    def raised(self, power: float | None) -> Metric:
        return self if power is None else replace(self, form=self.form._replace(power=float(power)))

    def embedded_dim(self, dim: int) -> int:
        """The coordinates of an embedded point, or `InputError` if no point has `dim` of its own."""
        return dim

    @property
    def order(self) -> float | None:
        """The p for which the cost is a distance to the power p, if there is one."""
        return self.form.power

    def check(self, points: np.ndarray, first: int, name: str) -> None:
        """Refuse any of these finite (k, d) points, rows `first` onward of `name`, that has no cost."""

    def embed(self, points: np.ndarray) -> np.ndarray:
        """(k, d) points as the kernels take them: float64, contiguous and writable."""
        import numpy as np

        return np.require(points, np.float64, ("C", "W", "A"))

    def slope(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """(k, d) the derivative of `cost(p, q)` in p for k pairs, and one-sided at a corner."""
        import numpy as np

        (norm, power, _), step = self.form, p - q
        lengths = np.linalg.norm(step, {L2: 2, L1: 1, LINF: np.inf}[norm], axis=1, keepdims=True)
        direction = step / np.where(lengths > 0, lengths, 1) if norm == L2 else np.sign(step)
        if norm == LINF:
            direction *= np.arange(p.shape[1]) == abs(step).argmax(axis=1, keepdims=True)
        return power * lengths ** (power - 1) * direction


class Cosine(Metric):
    """The squared distance between points scaled to length sqrt(1/2), which keeps its digits near zero."""

    order = None

    def check(self, points: np.ndarray, first: int, name: str) -> None:
        if not (nonzero := points.any(axis=1)).all():
            row = first + nonzero.argmin()
            raise InputError(f"{name} has a zero vector at row {row}, for which the cosine cost is undefined")

    def embed(self, points: np.ndarray) -> np.ndarray:
        import numpy as np

        points = np.array(points, np.float64, order="C")
        points /= np.maximum(points.max(axis=1), -points.min(axis=1))[:, None]  # so squares cannot overflow
        points /= np.sqrt(2 * np.einsum("ij,ij->i", points, points))[:, None]
        return points

    def slope(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        u, v = self.embed(p), self.embed(q)
        return (2 * (u * v).sum(axis=1, keepdims=True) * u - v) / (u * p).sum(axis=1, keepdims=True)


class GreatCircle(Metric):
    """Kilometres on the globe between (latitude, longitude) in degrees."""

    def embedded_dim(self, dim: int) -> int:
        if dim != 2:
            raise InputError(
                f"great_circle needs a latitude and a longitude, but the points have {dim} columns"
            )
        return 3

    def check(self, points: np.ndarray, first: int, name: str) -> None:
        if (beyond := abs(points[:, 0]) > 90).any():
            raise InputError(
                f"{name} has the latitude {points[beyond.argmax(), 0]:g} at row {first + beyond.argmax()}: "
                "great_circle takes a latitude from -90 to 90 degrees first, and then the longitude"
            )

    def embed(self, points: np.ndarray) -> np.ndarray:
        import numpy as np

        lat, lon = np.radians(np.fmod(points, 360, dtype=np.float64)).T
        return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)

    def slope(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        import numpy as np

        (_, power, radius), (lat, other), turn = self.form, np.radians([p[:, 0], q[:, 0]]), np.radians(q - p)
        # Where q lies as seen from p, in a form that keeps its digits when they are close.
        halved = 2 * np.cos(other) * np.sin(turn[:, 1] / 2) ** 2
        north, east = np.sin(turn[:, 0]) + np.sin(lat) * halved, np.cos(other) * np.sin(turn[:, 1])
        across = np.hypot(north, east)
        arc = radius * np.arctan2(across, np.cos(turn[:, 0]) - np.cos(lat) * halved)
        scale = power * arc ** (power - 1) * np.radians(radius) / np.where(across > 0, across, 1)
        return -scale[:, None] * np.stack([north, east * np.cos(lat)], axis=1)


METRICS = {
    "sqeuclidean": Metric(SQUARED),
    "euclidean": Metric(Form(L2, 1.0)),
    "cityblock": Metric(Form(L1, 1.0)),
    "chebyshev": Metric(Form(LINF, 1.0)),
    "cosine": Cosine(SQUARED),
    "great_circle": GreatCircle(Form(L2, 1.0, EARTH_RADIUS)),
}
DISTANCES = tuple(name for name, metric in METRICS.items() if metric.order == 1)  # these take a power
