"""Power cones as exponential ones, for solvers that have only those."""

from dataclasses import replace

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.engine.cones.sparse import assemble, mapped, transposed_times
from cvxmec.engine.cones.standard import Standard


class PowersAsExponentials:
    """x^α y^β >= |z| holds if u >= |z|, βv <= u log(x/u) and -αv <= u log(y/u) for some u and v."""

    def __init__(self, problem: Standard) -> None:
        d, (height, width) = problem.dimensions, (problem.A.height, problem.A.width)
        alpha, linear = np.array(d.power), d.equations + d.inequalities
        count, k = len(alpha), np.arange(len(alpha))
        kept = np.arange(height - 3 * count)
        x, y, z = (len(kept) + 3 * k + i for i in range(3))
        above, below, first = linear + k, linear + count + k, len(kept) + 2 * count + 6 * k
        u, v, shape = width + k, width + count + k, (height + 5 * count, width + 2 * count)
        moved = (kept + 2 * count * (kept >= linear), kept, 1.0)
        self._rows = assemble(
            [moved, (above, z, -1.0), (below, z, 1.0), (first + 2, x, 1.0), (first + 5, y, 1.0)],
            shape[0],
            height,
        )
        own = [(row, u, 1.0) for row in (above, below, first + 1, first + 4)]
        self._own = assemble([*own, (first, v, 1 - alpha), (first + 3, v, -alpha)], *shape)
        self._width = width
        self._dimensions = replace(
            d, inequalities=d.inequalities + 2 * count, exponential=d.exponential + 2 * count, power=[]
        )

    def apply(self, problem: Standard) -> Standard:
        (A, b), own = mapped(self._rows, problem.A, problem.b), self._own
        c = np.append(problem.c, np.zeros(own.width - self._width))
        return Standard(c, problem.d, assemble([A[:3], own[:3]], own.height, own.width), b, self._dimensions)

    def invert(self, x: Array | None, y: Array | None) -> tuple[Array | None, Array | None]:
        return None if x is None else x[: self._width], None if y is None else transposed_times(self._rows, y)
