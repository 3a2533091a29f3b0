"""A problem without its equations that have no coefficients. On those, ECOS ends the whole process."""

from dataclasses import replace

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.engine.cones.standard import Standard


class WithoutBlanks:
    def __init__(self, problem: Standard) -> None:
        self.blank = np.bincount(problem.A.rows, minlength=len(problem.b)) == 0
        self.blank[problem.dimensions.equations :] = False

    def apply(self, problem: Standard) -> Standard:
        kept, d = np.flatnonzero(~self.blank), problem.dimensions
        fewer = replace(d, equations=d.equations - int(self.blank.sum()))
        return replace(problem, A=problem.A.take(kept), b=problem.b[kept], dimensions=fewer)

    def invert(self, x: Array | None, y: Array | None) -> tuple[Array | None, Array | None]:
        if y is None:
            return x, None
        whole = np.zeros(len(self.blank))
        whole[~self.blank] = y
        return x, whole
