"""What scaling and proof need to know of a kind of cone."""

from abc import ABC, abstractmethod

import numpy as np

from cvxmec.engine.sparse import Entries
from cvxmec.model.keys import Array


class Family(ABC):
    """All of a problem's cones of one kind. Vectors and indices cover this family's rows alone."""

    owner: np.ndarray  # for each row, the cone that it belongs to
    count: int  # of cones
    parameters: int  # how many factors can be chosen freely without changing the cones
    directions: int  # how many rows `metric` and `axes` have

    @abstractmethod
    def holds(self, v: Array) -> np.ndarray:
        """For each cone, whether v is in it. The boundary counts as in."""

    @abstractmethod
    def pushed(self, v: Array, margin: float) -> Array:
        """A point near v that is inside by at least the margin, for v of a size near 1."""

    @abstractmethod
    def metric(self, v: Array) -> Entries:
        """G such that a step d from the interior point v stays inside while ‖Gd‖ is well under 1.

        GᵀG is the Hessian of the cone's barrier to within a small factor, written so that it stays sparse.
        """

    @abstractmethod
    def axes(self, v: Array) -> Entries:
        """The axes of the same ellipsoid, one in each row. On a face of the cone they stay in that face."""

    @abstractmethod
    def symmetries(self) -> Entries:
        """The logarithm of each row's factor, as a linear function of the free parameters."""

    @abstractmethod
    def scaling(self, sizes: Array) -> Entries:
        """A map of the cones onto themselves that brings rows of these sizes near 1. Zero is no size."""

    @abstractmethod
    def dual_signs(self, zero: np.ndarray) -> Array:
        """The sign that each multiplier must have, or 0, given those that are known to be `zero`.

        `zero` is amended in place so that it marks a face of the dual cone.
        """

    def from_dual(self) -> Entries:
        """A map of the dual cones onto the cones. Most are their own duals."""
        rows = np.arange(len(self.owner))
        return [(rows, rows, 1.0)]

    def to_dual(self) -> Entries:
        """The inverse of `from_dual`."""
        return self.from_dual()


def either(sizes: Array, otherwise: Array | float) -> Array:
    return np.where(sizes > 0, sizes, otherwise)
