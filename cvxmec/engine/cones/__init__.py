"""A problem's cone K: the product of its families, whose rows follow one another."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from cvxmec.engine.cones.exponential import Exponential
from cvxmec.engine.cones.family import Family
from cvxmec.engine.cones.linear import Equations, Linear
from cvxmec.engine.cones.mean import Mean
from cvxmec.engine.cones.semidefinite import Semidefinite
from cvxmec.engine.sparse import Entries, Matrix, assemble
from cvxmec.model.keys import Array

__all__ = ["Cones", "Equations", "Exponential", "Linear", "Mean", "Semidefinite"]


class Cones:
    """Each method is that of `Family`, over all rows. Equations come first, then linear inequalities."""

    def __init__(self, equations: int, inequalities: int, curved: Sequence[Family]) -> None:
        self.equations, self.linear = equations, equations + inequalities
        self.families: list[tuple[Family, slice]] = []
        owners, self.size, self.count = [np.empty(0, int)], 0, 0
        for family in (Equations(equations), Linear(inequalities), *curved):
            if family.count:
                self.families.append((family, slice(self.size, self.size + len(family.owner))))
                owners.append(self.count + family.owner)
                self.size, self.count = self.size + len(family.owner), self.count + family.count
        self.owner = np.concatenate(owners)

    def holds(self, v: Array) -> np.ndarray:
        return np.concatenate([family.holds(v[rows]) for family, rows in self.families])

    def pushed(self, v: Array, margin: float) -> Array:
        return np.concatenate([family.pushed(v[rows], margin) for family, rows in self.families])

    def dual_signs(self, zero: np.ndarray) -> Array:
        return np.concatenate([family.dual_signs(zero[rows]) for family, rows in self.families])

    def metric(self, v: Array) -> Matrix:
        return self._blocks(lambda family, rows: family.metric(v[rows]), height="directions")

    def axes(self, v: Array) -> Matrix:
        return self._blocks(lambda family, rows: family.axes(v[rows]), height="directions")

    def scaling(self, sizes: Array) -> Matrix:
        return self._blocks(lambda family, rows: family.scaling(sizes[rows]))

    @cached_property
    def symmetries(self) -> Matrix:
        return self._blocks(lambda family, _: family.symmetries(), width="parameters")

    @cached_property
    def from_dual(self) -> Matrix:
        return self._blocks(lambda family, _: family.from_dual())

    @cached_property
    def to_dual(self) -> Matrix:
        return self._blocks(lambda family, _: family.to_dual())

    def _blocks(self, block: Callable[[Family, slice], Entries], height: str = "", width: str = "") -> Matrix:
        """A block for each family, down the diagonal. A side is its number of rows, or the named count."""
        entries, top, left = [], 0, 0
        for family, rows in self.families:
            entries += [(top + i, left + j, value) for i, j, value in block(family, rows)]
            top += getattr(family, height, len(family.owner))
            left += getattr(family, width, len(family.owner))
        return assemble(entries, (top, left))
