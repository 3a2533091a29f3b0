"""The conic method: the statement, solved by the engine, and repaired with the physical equations.

A fixed split is one convex program, and is solved again only if the proof falls short. A free split is a
sequence of convex steps, each exact at the rates of the one before.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cvxmec.conic.guess import Centre, guess
from cvxmec.conic.program import Program, program_for
from cvxmec.conic.reading import Reading, read, recentred, repair, step_cost
from cvxmec.engine.answer import Answer, solve_once
from cvxmec.engine.caller import Caller
from cvxmec.model.allocation import Allocation, overloads_a_user
from cvxmec.model.keys import Array
from cvxmec.model.result import Attempt
from cvxmec.model.scenario import Scenario

_MAX_STEPS = 30  # of the sequence for a free split
_MAX_RETRIES = 7  # after solves that were not good enough


@np.errstate(all="ignore")
def solve_conic(
    scenario: Scenario, split: Array | None, tolerance: float, *, solver: Any = None, **options: Any
) -> Attempt:
    """`formulation`, `time_limit` and `settings` are ours. Other `options` go to the solver."""
    caller = Caller(solver, tolerance, **options)
    caller.require("exponential", "second-order")
    if split is not None and overloads_a_user(scenario, split):
        return Attempt(
            "not_called", solver=caller.name, calls=0, note="The split breaks (13e), so no solver was called."
        )
    # In a step, or with many users, the solver's last digit would cost most of its iterations.
    caller.is_rough = split is None or scenario.users > 100
    rounds = _Rounds(scenario, split, caller)
    centre = guess(scenario, split)
    (_follow_steps if split is None and len(centre.senders) else _solve_fixed)(rounds, centre)
    return rounds.attempt()


@dataclass(frozen=True)
class _Round:
    answer: Answer
    reading: Reading
    allocation: Allocation  # repaired
    energy: float  # of that allocation
    overrun: float  # of the caps, relative
    next_centre: Callable[[], Centre]

    def is_clean(self, error: float) -> bool:
        """So near the optimum, by the solver's residuals, that the engine's bound would only cost time."""
        repair_was_small = abs(self.reading.objective - self.energy) <= error * self.energy
        return repair_was_small and self.overrun <= error and self.answer.error <= error


class _Rounds:
    """The solves made for one problem."""

    def __init__(self, scenario: Scenario, split: Array | None, caller: Caller) -> None:
        self.scenario, self.split, self.caller = scenario, split, caller
        self.done: list[_Round] = []
        self.latest: Answer | None = None
        self.bound: float | None = None  # the engine's, on (15)

    def solve(self, program: Program, centre: Centre, retry: int) -> _Round | None:
        s, split = self.scenario, self.split
        if (data := program.at(s, split, centre)) is None:
            return None
        form, sizes = data
        # What the last answer taught of the rows is used once: if the solver then breaks down, it may be why.
        previous, self.latest = self.latest if retry else None, None
        if previous is not None and previous.form.layout is not form.layout:
            previous = None
        answer = solve_once(form, sizes if self.caller.scales else None, self.caller, retry, previous)
        broke_down = answer.call.status == "solver_error" and not answer.is_promising(1e-2)
        if broke_down or not answer.has_point or answer.call.y is None:
            return None
        self.latest = answer
        return self._repaired(program, centre, answer, answer.x)

    def move_inside(self, program: Program, centre: Centre, answer: Answer) -> None:
        """Try the engine's repair before ours. Near a cap it finds a way in that ours does not."""
        x = answer.feasible_point(self.caller.tolerance).x
        self.done.append(self._repaired(program, centre, answer, x))

    def _repaired(self, program: Program, centre: Centre, answer: Answer, x: Array) -> _Round:
        s, split = self.scenario, self.split
        reading = read(program, answer, x, s, split)
        allocation, energy, overrun = repair(s, split, centre, reading, self.caller.tolerance)
        is_rough = overrun <= self.caller.tolerance and not answer.is_promising(1e-5)
        next_centre = partial(recentred, s, split, centre, allocation if is_rough else reading.raw)
        return _Round(answer, reading, allocation, energy, overrun, next_centre)

    @property
    def best(self) -> _Round:
        """Of the allocations that are within their caps, if any is, the one of least energy."""
        return min(self.done, key=lambda r: (max(r.overrun, self.caller.tolerance / 2), r.energy))

    @property
    def meets_bound(self) -> bool:
        energy = self.best.energy
        return self.bound is not None and energy - self.bound <= self.caller.tolerance / 2 * energy < np.inf

    @property
    def hopeless(self) -> bool:
        calls = self.caller.calls
        return not calls or calls[-1].status == "infeasible" or self.caller.stopped

    def attempt(self) -> Attempt:
        caller, timing = self.caller, self.caller.timing
        if not caller.calls:
            return Attempt("not_called", solver=caller.name, calls=0, note="The program's data overflow.")
        best = self.best if self.done else None
        call = caller.calls[-1] if best is None else best.answer.call
        found: dict[str, Any] = {}
        if best is not None:
            first = self.done[0].reading.raw if self.done[0].answer.retry == 0 else None
            found = {"allocation": best.allocation, "multipliers": best.reading.multipliers}
            found |= {"raw_allocation": first, "bound": self.bound}
        return Attempt(
            call.status,
            solver=caller.name,
            iterations=caller.iterations,
            build_time=timing.build,
            solver_time=timing.solver,
            note=call.error,
            calls=len(caller.calls),
            native_status=call.native_status,
            options=caller.first_options,
            **found,
        )


def _solve_fixed(rounds: _Rounds, centre: Centre) -> None:
    """Until the repaired allocation meets the bound that the engine proves, or leaves no doubt."""
    s, split, tolerance = rounds.scenario, rounds.split, rounds.caller.tolerance
    program = program_for(s, split, centre.senders)
    for retry in range(_MAX_RETRIES + 1):
        if (last := rounds.solve(program, centre, retry)) is not None:
            rounds.done.append(last)
            if last.is_clean(tolerance / 4):
                return
            if last.answer.is_promising(tolerance) and (bound := last.answer.bound(tolerance)):
                rounds.bound = max(bound.value, rounds.bound or -np.inf)
            if not rounds.meets_bound and last.answer.is_promising(1e-6):
                rounds.move_inside(program, centre, last.answer)
            if rounds.meets_bound:
                return
            centre = last.next_centre()
        if rounds.hopeless:
            return


def _follow_steps(rounds: _Rounds, centre: Centre) -> None:
    """Until a step costs nothing. One step is not (13), so the engine's bound on it would prove nothing."""
    s, caller, tolerance = rounds.scenario, rounds.caller, rounds.caller.tolerance
    program = program_for(s, None, centre.senders)
    retry, cost, solved_at = 0, 0.0, centre
    last = rounds.solve(program, centre, retry)
    if last is None and caller.calls and not caller.stopped:
        # The rates that were guessed may be all that keeps the power above its cap.
        within_cap = _least_power(rounds, centre)
        if within_cap is None and caller.calls[0].claim == "infeasible":
            caller.calls.append(caller.calls.pop(0))  # that claim stands
            return
        centre = within_cap or centre
        last = rounds.solve(program, centre, retry)
    for _ in range(_MAX_STEPS):
        progress = False
        if last is not None:
            rounds.done.append(last)
            before, cost = cost, step_cost(s, centre, last.reading)
            error = abs(last.energy + cost - last.reading.objective)  # the solver's
            settled = 4 * error + 2 * _still_to_gain(cost, before) <= tolerance / 2 * last.energy < np.inf
            converged = last.answer.call.status == "optimal" or last.answer.gap < tolerance / 30
            if settled and (converged or retry):
                return
            progress = cost > max(error, tolerance / 100 * last.energy)
            if not progress and last.answer.is_promising(1e-6):
                rounds.move_inside(program, centre, last.answer)
            solved_at, centre = centre, last.next_centre()
        elif rounds.done and caller.calls[-1].claim == "infeasible":
            centre = _least_power(rounds, solved_at) or solved_at  # a rough answer's rates left no room
        retry += not progress
        if retry > _MAX_RETRIES or (rounds.hopeless and not (progress and caller.has_time)):
            return
        last = rounds.solve(program, centre, retry)


def _still_to_gain(cost: float, before: float) -> float:
    """From two steps' costs. The rates' errors shrink by a steady factor, and the cost by its square."""
    shrink = np.sqrt(cost / before) if 0 <= cost < 0.25 * before else 0.95
    return cost * shrink / (1 - shrink)


def _least_power(rounds: _Rounds, centre: Centre) -> Centre | None:
    """Follow the steps with power as the only cost, until it is inside its cap or stops falling."""
    s, previous = rounds.scenario, np.inf
    program = program_for(s, None, centre.senders, power_only=True)
    for _ in range(_MAX_STEPS):
        if (last := rounds.solve(program, centre, 0)) is None or rounds.caller.stopped:
            return None
        centre, power = last.next_centre(), last.reading.raw.wpt_power.sum()
        if power < s.max_wpt_power:
            return centre
        if power > previous * (1 - 1e-8):
            return None
        previous = power
    return None
