"""How well a polished answer is known. One that is flat or not unique must not pass for sharp."""

from typing import Any, NamedTuple

import numpy as np

from cvxmec.engine.drivers.findings import Findings
from cvxmec.engine.frontend.compiling import Compiled
from cvxmec.engine.frontend.internals import ById, dense

_SHARP = 1e-9  # of an entry's own size
_SHARP_ZERO = 1e-12  # of its unit in the scaled problem, for an entry that is 0
_CONVERGED = 1e-12  # residual of Newton's method
_SAFETY = 3  # times the largest of the few trial moves


class Values(NamedTuple):
    """Of the variables and the constraints' multipliers, by id."""

    primal: ById
    dual: ById


class Sharpness(NamedTuple):
    """`at` has exact zeros. `moves` are what rounding could change, and `blunt` what they move too far."""

    at: Values
    moves: list[Values]
    blunt: Values

    @property
    def is_sharp(self) -> bool:
        return not any(np.any(flags) for part in self.blunt for flags in part.values())


def sharpness(program: Compiled, found: Findings) -> Sharpness | None:
    """None unless the proved point is one that Newton's method converged to."""
    if not found.optimal or found.point is None or found.nodes:
        return None
    answer, x = found.point.answer, found.point.x
    if answer.newton is None or answer.newton.error > _CONVERGED:
        return None
    scaling, own = answer.scaling, program.own_ids

    def read(x: Any, y: Any) -> Values:
        parts = zip((program.values(x), program.multipliers(y)), own, strict=True)
        return Values(*({id_: _array(part[id_]) for id_ in ids if id_ in part} for part, ids in parts))

    at, moves = read(x, answer.y), []
    for dx, dy in answer.newton.doubts():
        moved = read(x + scaling.invert_point(dx), scaling.invert_multipliers(dy))
        moves.append(Values({id_: v - at.primal[id_] for id_, v in moved.primal.items()}, moved.dual))
    units = Values(program.sizes(scaling.sizes), read(x, np.abs(scaling.multiplier_sizes)).dual)
    blunt = Values({}, {})
    for side, values in enumerate(at):
        for id_, value in values.items():
            error = _SAFETY * np.max([np.abs(move[side][id_]) for move in moves], axis=0)
            unit = np.abs(units[side][id_]) if side == 0 else np.abs(units[side][id_]).max(initial=0.0)
            blunt[side][id_] = ~(error <= np.maximum(_SHARP * np.abs(value), _SHARP_ZERO * unit))
            values[id_] = np.where(np.abs(value) <= _SHARP_ZERO * unit, 0, value)
    return Sharpness(at, moves, blunt)


def _array(value: Any) -> Any:
    return np.asarray(dense(value))
