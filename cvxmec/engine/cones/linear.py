"""Linear inequalities and equations."""

import numpy as np

from cvxmec.engine.cones.family import Family, either
from cvxmec.engine.sparse import Entries
from cvxmec.model.keys import Array


class Linear(Family):
    """Rows v >= 0."""

    def __init__(self, count: int) -> None:
        self.count = self.parameters = self.directions = count
        self.owner = np.arange(count)

    def holds(self, v: Array) -> np.ndarray:
        return v >= 0

    def pushed(self, v: Array, margin: float) -> Array:
        return np.maximum(v, margin)

    def metric(self, v: Array) -> Entries:
        return [(self.owner, self.owner, 1 / v)]

    def axes(self, v: Array) -> Entries:
        return [(self.owner, self.owner, v)]

    def symmetries(self) -> Entries:
        return [(self.owner, self.owner, 1.0)]

    def scaling(self, sizes: Array) -> Entries:
        return [(self.owner, self.owner, 1 / either(sizes, 1.0))]

    def dual_signs(self, zero: np.ndarray) -> Array:
        return np.ones(self.count)


class Equations(Linear):
    """Rows v = 0. They have no inside, so the geometry here is that of their multipliers, which are free.

    Whoever moves or checks a point sees to these rows separately.
    """

    def holds(self, v: Array) -> np.ndarray:
        return np.isfinite(v)

    def pushed(self, v: Array, margin: float) -> Array:
        return v

    def metric(self, v: Array) -> Entries:
        return [(self.owner, self.owner, 1.0)]

    def axes(self, v: Array) -> Entries:
        return [(self.owner, self.owner, (v != 0).astype(float))]

    def dual_signs(self, zero: np.ndarray) -> Array:
        return np.zeros(self.count)
