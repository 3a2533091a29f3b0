"""The exponential cone, y e^(x/y) <= z."""

import numpy as np

from cvxmec.engine.cones.family import Family, either
from cvxmec.engine.sparse import Entries
from cvxmec.model.keys import Array


class Exponential(Family):
    """The rows are every x, then every y, then every z. Below, `room` is y log(z/y) - x."""

    def __init__(self, count: int) -> None:
        self.count, self.parameters, self.directions = count, 2 * count, 3 * count
        self.x, self.y, self.z = np.arange(3 * count).reshape(3, count)
        self.owner = np.tile(self.x, 3)

    def holds(self, v: Array) -> np.ndarray:
        x, y, z = v.reshape(3, -1)
        return (y >= 0) & (z >= 0) & (y * _exponent(y, z) >= x)

    def pushed(self, v: Array, margin: float) -> Array:
        x, y, z = v.reshape(3, -1)
        y, z = np.maximum(y, margin), np.maximum(z, margin)
        # Lower x or raise z, whichever is the shorter move.
        lowered = np.minimum(x, y * _exponent(y, z))
        raised = np.fmax(z, np.where(y > 0, y * np.exp(x / y), np.inf))
        by_z = raised - z < x - lowered
        x, z = np.where(by_z, x, lowered), np.where(by_z, raised, z)
        least = 1e-14 * (margin > 0)  # so that rounding cannot undo the push
        return np.concatenate([x - margin - least * (np.abs(x) + y), y, z + margin])

    def _frame(self, v: Array) -> tuple[Array, ...]:
        x, y, z = v.reshape(3, -1)
        exponent = _exponent(y, z)
        room = np.maximum(y * exponent - x, 1e-16 * y)
        return y, z, exponent, room, np.sqrt(y / either(room, 1.0) + 1)

    def metric(self, v: Array) -> Entries:
        y, z, exponent, room, bend = self._frame(v)
        X, Y, Z = self.x, self.y, self.z
        towards_boundary = [(X, X, -1 / room), (X, Y, (exponent - 1) / room), (X, Z, y / (z * room))]
        return [*towards_boundary, (Y, Y, bend / y), (Y, Z, -bend / z), (Z, Y, 0.5 / y), (Z, Z, 0.5 / z)]

    def axes(self, v: Array) -> Entries:
        y, z, exponent, room, bend = self._frame(v)
        X, Y, Z, half = self.x, self.y, self.z, 0.5 / bend
        y_against_z = [(Y, X, half * y * (exponent - 2)), (Y, Y, half * y), (Y, Z, -half * z)]
        return [(X, X, room), *y_against_z, (Z, X, y * exponent), (Z, Y, y), (Z, Z, z)]

    def symmetries(self) -> Entries:
        return [(self.x, self.x, 1.0), (self.y, self.x, 1.0), (self.z, self.y, 1.0)]

    def scaling(self, sizes: Array) -> Entries:
        """A common factor, and the shift (x - βy, y, e^-β z)."""
        x, y, z = sizes.reshape(3, -1)
        y = either(y, either(x, 1.0))
        z = either(z, y)
        X, Y, Z = self.x, self.y, self.z
        return [(X, X, 1 / y), (X, Y, -np.log(z / y) / y), (Y, Y, 1 / y), (Z, Z, 1 / z)]

    def dual_signs(self, zero: np.ndarray) -> Array:
        zero[self.x] |= zero[self.z]
        zero[self.y] &= zero[self.x]
        return np.concatenate([-np.ones(self.count), zero[self.x], np.ones(self.count)])

    def from_dual(self) -> Entries:
        """(u, v, w) is in the dual cone when (u - v, -u, w) is in the cone."""
        X, Y, Z = self.x, self.y, self.z
        return [(X, X, 1.0), (X, Y, -1.0), (Y, X, -1.0), (Z, Z, 1.0)]

    def to_dual(self) -> Entries:
        X, Y, Z = self.x, self.y, self.z
        return [(X, Y, -1.0), (Y, X, -1.0), (Y, Y, -1.0), (Z, Z, 1.0)]


def _exponent(y: Array, z: Array) -> Array:
    """log(z/y), and 0 on the face y = 0."""
    return np.where(y > 0, np.log(z / y), 0.0)
