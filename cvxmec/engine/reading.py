"""From conic vectors back to values by variable and by constraint.

CVXPY's way back takes longer than a small solve, and for most problems it only picks out entries. So it is
sent numbered vectors once, to learn which.
"""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from cvxmec.model.keys import Array

ById = dict[int, Any]
Reader = Callable[[Array], ById]


def shortcut(read: Reader, size: int, nonnegative: Collection[int] = ()) -> Reader:
    """A faster `read` if it only picks out entries, and otherwise `read` itself.

    `read` is linear, but for raising the values of the `nonnegative` ids to zero.
    """
    numbered = read(np.arange(size, dtype=float))
    if not all(isinstance(value, float | np.ndarray) and np.isrealobj(value) for value in numbered.values()):
        return read
    places = {id_: np.clip(value, 0, size - 1).astype(int) for id_, value in numbered.items()}

    def pick(vector: Array) -> ById:
        picked = {id_: vector[place] for id_, place in places.items()}
        for id_ in nonnegative:
            picked[id_] = np.maximum(picked[id_], 0.0)
        return picked

    trial = np.random.default_rng(0).uniform(1, 2, size)
    picked = pick(trial)
    return pick if all(np.array_equal(value, picked[id_]) for id_, value in read(trial).items()) else read
