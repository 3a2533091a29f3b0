"""A first guess at the size of each variable, from the data alone."""

import numpy as np
import qdldl

from cvxmec.engine.cones import Exponential
from cvxmec.engine.form import Form
from cvxmec.engine.sparse import Matrix, assemble, augmented, entries_of_rows, largest_by
from cvxmec.model.keys import Array

_ROUNDS = 25
_CURVED = 5.0  # the weight of an entry of a curved cone, which is mostly tight, as inequalities are not
_DEMAND, _COST = 3.0, 0.5
_RIDGE = 1e-7  # decides what the data leave open, such as the size of a variable in no row


def first_guess(form: Form, known: Array | None = None) -> Array:
    """Choose the logarithms of all factors so that the entries of A, b and c are nearest 1.

    It is a least-squares fit, reweighted so that a cap of 1e30 or a negligible cost counts as an outlier.
    Positive entries of `known` are sizes to keep. The curved cones then tell the rest, in one round.
    """
    design, logs, weights = _equations(form)
    n, (count, width) = len(form.c), design.shape
    anchor, pull = np.zeros(width), np.full(width, _RIDGE)
    if known is not None:
        given = np.flatnonzero(known > 0)
        anchor[given], pull[given] = np.log(known[given]), 1e6
        weights = np.where(weights == _CURVED, 1.0, 1e-4)
    system, diagonal = augmented(design, design.data, pull, -1 / weights)
    factors, target = qdldl.Solver(system, upper=True), np.concatenate([pull * anchor, -logs])
    fit = factors.solve(target)[:width]
    for _ in range(_ROUNDS if known is None else 0):
        system.data[diagonal[-count:]] = -((1 + ((design @ fit + logs) / 3) ** 2) ** 0.75) / weights
        factors.update(system, upper=True)
        previous, fit = fit, factors.solve(target)[:width]
        if np.abs(fit - previous)[:n].max() < 0.3:
            break
    return np.exp(np.clip(fit[:n], -300, 300))


def _equations(form: Form) -> tuple[Matrix, Array, Array]:
    """log|entry| + log(column's size) + log(row's factor) = 0, for each entry, and its weight.

    The unknowns are the columns' sizes, the cones' free parameters, and the objective's factor.
    """
    cones, n, A = form.cones, len(form.c), form.A
    filled, constant, costly = np.flatnonzero(A.data), np.flatnonzero(form.b), np.flatnonzero(form.c)
    rows = np.concatenate([form.rows[filled], constant])
    equation, parameter, power = entries_of_rows(cones.symmetries, rows)
    width, count = n + cones.symmetries.shape[1] + 1, len(rows) + len(costly)
    of_cost = np.arange(len(rows), count)
    entries = [
        (np.arange(len(filled)), A.indices[filled], 1.0),
        (equation, n + parameter, power),
        (of_cost, costly, 1.0),
        (of_cost, np.full(len(costly), width - 1), 1.0),
    ]
    values = np.concatenate([A.data[filled], form.b[constant]])
    logs = np.log(np.abs(np.concatenate([values, form.c[costly]])))
    # The terms on one side of a linear row share its size between them.
    side = 2 * rows + (values > 0)
    logs[: len(rows)] += np.where(rows < cones.linear, np.log(np.bincount(side)[side]), 0.0)
    # A row that x = 0 would break shows how large its variables must be. A cap may be anything.
    demands = (form.b < 0) | ((np.arange(len(form.b)) < cones.equations) & (form.b != 0))
    weights = np.where(rows < cones.linear, np.where(demands[rows], _DEMAND, 1.0), _CURVED)
    weights[_idle_caps(form)[rows]] = 1e-4
    weights = np.concatenate([weights, np.full(len(costly), _COST)])

    # Exponents are seldom large, so y and z of an exponential cone are taken to be alike, weakly.
    start, ties = n, 0
    for family, _ in cones.families:
        if isinstance(family, Exponential):
            ties = family.count
            entries += [(count + family.x, start + family.x, 1.0), (count + family.x, start + family.y, -1.0)]
        start += family.parameters
    design = assemble(entries, (count + ties, width))
    return design, np.concatenate([logs, np.zeros(ties)]), np.concatenate([weights, np.ones(ties)])


def _idle_caps(form: Form) -> np.ndarray:
    """Rows b - aᵀx >= 0 with a >= 0 that are far looser on each of their variables than another is."""
    rows, columns, data, m = form.rows, form.A.indices, form.A.data, len(form.b)
    caps = (form.b > 0) & (np.bincount(rows, data > 0, m) == 0)
    caps[: form.cones.equations] = caps[form.cones.linear :] = False
    tightness = np.where(caps[rows], -data / form.b[rows], 0.0)
    matters = 1e3 * tightness > largest_by(columns, tightness, len(form.c))[columns]
    return caps & (np.bincount(rows, matters, m) == 0)
