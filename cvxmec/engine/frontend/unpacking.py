"""From conic vectors back to values by variable and by constraint.

CVXPY's way back takes longer than a small solve. For most problems it only picks out entries, and then we do
so ourselves.
"""

import cvxpy as cp
import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.engine.frontend.chain import ConicProgram
from cvxmec.engine.frontend.internals import ById
from cvxmec.engine.frontend.rewriting import Rewriting


class Unpacking:
    """With `reused`, it is worth finding out where the multipliers lie."""

    def __init__(self, rewriting: Rewriting, program: ConicProgram, reused: bool) -> None:
        self._rewriting, self._program = rewriting, program
        self._variables: list[cp.Variable] = rewriting.problem.variables()
        self._are_plain = all(variable.id in program.columns for variable in self._variables)
        self._rows = self._find_rows() if reused else None

    def values(self, x: Array) -> ById:
        if not self._are_plain:
            unused = {variable.id: np.zeros(variable.shape) for variable in self._variables}
            return unused | self._program.invert(x).primal_vars
        values = {}
        for variable in self._variables:
            value = x[self._program.columns[variable.id]].reshape(variable.shape, order="F")
            values[variable.id] = variable.project(value) if variable.num_attributes else value
        return values

    def multipliers(self, y: Array) -> ById:
        if self._rows is None:
            return self._by_cvxpy(y)
        return {id_: y[rows] for id_, rows in self._rows.items()}

    def _by_cvxpy(self, y: Array) -> ById:
        """It maps a complex problem's multipliers back only together with a point."""
        point = np.zeros(self._program.width)
        return self._rewriting.invert(self._program.invert(point, y).dual_vars)

    def _find_rows(self) -> ById | None:
        """Send CVXPY the rows' numbers, and then test what came back on other values. Its map is linear."""
        height = self._program.height
        numbered = self._by_cvxpy(np.arange(height, dtype=float))
        if not all(isinstance(v, float | np.ndarray) and np.isrealobj(v) for v in numbered.values()):
            return None
        rows = {id_: np.clip(numbers, 0, height - 1).astype(int) for id_, numbers in numbered.items()}
        y = np.random.default_rng(0).normal(size=height)
        return rows if all(np.array_equal(v, y[rows[id_]]) for id_, v in self._by_cvxpy(y).items()) else None
