"""Algorithm 1: solve (15) for the split, step the split by (35) or (36), and repeat."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from cvxmec.dual import closed_forms
from cvxmec.model.allocation import Allocation, Multipliers, largest_split
from cvxmec.model.errors import InputError, one_of, whole_number
from cvxmec.model.keys import Array, read_split
from cvxmec.model.result import Attempt, Result
from cvxmec.model.scenario import Scenario
from cvxmec.solving import solve

_HALVINGS = 30
Inner = Callable[[Array], Result]


def solve_alternating(
    scenario: Scenario,
    split: None,
    tolerance: float,
    *,
    start: Any = 0.5,
    load_step: int | str = 36,
    safeguard: bool = True,
    inner: str | None = None,
    solver: str | None = None,
    inner_options: dict[str, Any] | None = None,
    max_iterations: int = 200,
) -> Attempt:
    """`inner` is any fixed-split method, run with `solver` and `inner_options`. `load_step` is 35 or 36.

    With `safeguard`, an infeasible start is moved, a step is kept within the users' frequency caps and is
    halved until the energy falls, and a user at a = 1, where (36) is undefined, can start to offload.
    """
    lagrangian = one_of("load_step", str(load_step), ("35", "36")) == "36"
    max_iterations = whole_number("max_iterations", max_iterations, 1, 1_000_000)
    shares = read_split(start, scenario.users, scenario.names)
    if shares is None or not isinstance(safeguard, bool):
        raise InputError("start must be a split, such as 0.5, and safeguard must be true or false.")
    began, solves = perf_counter(), []

    def fixed(shares: Array) -> Result:
        result = solve(
            scenario, shares, method=inner, solver=solver, tolerance=tolerance, **inner_options or {}
        )
        solves.append(result.timing.build)
        return result

    for candidate in _starts(scenario, shares) if safeguard else [shares]:
        current = fixed(candidate)
        if _energy(current, tolerance) < np.inf:
            break
    else:
        return Attempt("no_feasible_start", solver=current.solver, note=f"At the start: {current.message}")

    history = [_entry(0, current, 0.0)]
    word, note = "iteration_limit", ""
    while len(history) <= max_iterations:
        before = _energy(current, tolerance)
        moved, length = _step(current, fixed, lagrangian, safeguard, tolerance)
        if (after := _energy(moved, tolerance)) == np.inf:
            word, note = (
                "no_feasible_step",
                f"Round {len(history)} stepped to a split with no answer: {moved.message}",
            )
            break
        if moved is not current:
            history.append(_entry(len(history), current := moved, length))
        if abs(before - after) <= 1e-4 * tolerance * before:
            word, note = "converged", "Algorithm 1 stalled."
            break
    return Attempt(
        word,
        current.allocation,
        current.multipliers,
        solver=current.solver,
        iterations=len(history) - 1,
        build_time=sum(solves),
        solver_time=perf_counter() - began - sum(solves),
        history=tuple(history),
        note=note,
    )


def _starts(s: Scenario, chosen: Array) -> Iterator[Array]:
    """The chosen start, then splits that need little power and fit the server, for several sending times."""
    most = largest_split(s)
    yield np.minimum(chosen, most)
    yield most
    for sending in (0.5, 0.9, 0.2, 0.99, 0.7, 0.05, 0.999, 0.01, 1e-3):
        yield _frugal_split(s, most, sending * s.deadline)


def _frugal_split(s: Scenario, most: Array, time: float) -> Array:
    """(36) for power alone, at the lowest price of a server cycle under which the work fits the cap."""
    ones = np.ones(s.users)
    sending = replace(Allocation.tight(s, 0.5, time), server_frequency=ones)
    low, high, fitting = -250.0, 250.0, most
    for _ in range(16):
        middle = (low + high) / 2
        prices = Multipliers(1 / s.harvest_gain, np.exp(middle) * ones, 0.0, 0.0, 0.0)
        split = np.minimum(closed_forms.load_step_lagrangian(s, sending, prices), most)
        if Allocation.tight(s, split, time).server_frequency.sum() <= s.server_max_frequency:
            high, fitting = middle, split
        else:
            low = middle
    return fitting


def _step(
    current: Result, fixed: Inner, lagrangian: bool, safeguard: bool, tolerance: float
) -> tuple[Result, float]:
    s, allocation, prices = current.scenario, current.allocation, current.multipliers
    assert allocation is not None and prices is not None
    if lagrangian:
        target = closed_forms.load_step_lagrangian(s, allocation, prices)
    else:
        target = closed_forms.load_step_constrained(s, allocation)
    if not safeguard:
        return fixed(target), 1.0
    if lagrangian:
        first = closed_forms.first_nat_split(s, prices)
        target = np.where(allocation.server_frequency > 0, np.maximum(target, first), first)
    direction = np.minimum(target, largest_split(s)) - allocation.local_fraction
    best, best_length = current, 0.0
    for length in 0.5 ** np.arange(_HALVINGS):
        if length * np.abs(direction).max() < 1e-3 * tolerance:
            break
        trial = fixed(np.clip(allocation.local_fraction + length * direction, 0, 1))
        if _energy(trial, tolerance) < _energy(best, tolerance):
            best, best_length = trial, float(length)
        elif best is not current:
            break
    return best, best_length


def _energy(result: Result, tolerance: float) -> float:
    """Infinite unless the result is a usable allocation."""
    if result.energy is None or result.violation is None or result.violation > tolerance:
        return np.inf
    return result.energy.total


def _entry(iteration: int, result: Result, length: float) -> dict[str, float]:
    assert result.energy is not None and result.allocation is not None
    mean = float(result.allocation.local_fraction.mean())
    return {
        "iteration": iteration,
        "energy": result.energy.total,
        "mean_local_fraction": mean,
        "step": length,
    }
