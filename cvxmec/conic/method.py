"""The conic method: solve, check the answer against the physics, and re-centre on it while that helps.

A fixed split is one convex program, so later rounds only improve its units. A free split is a sequence
of convex restrictions, each exact at the rates of the one before.
"""

from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from cvxmec.conic import scaling, solvers
from cvxmec.conic.program import coefficients, program_for
from cvxmec.conic.reading import Reading, read, recentred, repair
from cvxmec.conic.scaling import Centre
from cvxmec.model import audit
from cvxmec.model.allocation import Allocation, overloads_a_user
from cvxmec.model.errors import one_of, positive_number
from cvxmec.model.keys import Array
from cvxmec.model.result import Attempt
from cvxmec.model.scenario import Scenario

_MAX_STEPS = 30  # of the sequence for a free split
_MAX_RETRIES = 3  # after solves that were not good enough
_NUDGES = (1.0, 0.5, 2.0, 0.25)  # a stalled interior-point method seldom stalls again in other units


def solve_conic(
    scenario: Scenario,
    split: Array | None,
    tolerance: float,
    *,
    solver: str | None = None,
    formulation: str = "scaled",
    time_limit: float | None = None,
    **options: Any,
) -> Attempt:
    """`formulation` is "scaled" or "printed". `time_limit` is in seconds. `options` go to the solver."""
    solver = solvers.solver_name(solver)
    one_of("formulation", formulation, scaling.FORMULATIONS)
    if time_limit is not None:
        time_limit = positive_number("time_limit", time_limit)
    elif solver == "SCS":
        time_limit = solvers.SCS_TIME_LIMIT
    if split is not None and overloads_a_user(scenario, split):
        return Attempt("infeasible", solver=solver, note="The split breaks (13e), so no solver was called.")
    with np.errstate(all="ignore"):
        return _Rounds(scenario, split, tolerance, solver, formulation, time_limit, options).run()


@dataclass
class _Rounds:
    scenario: Scenario
    split: Array | None
    tolerance: float
    solver: str
    formulation: str
    time_limit: float | None
    options: dict[str, Any]

    def __post_init__(self) -> None:
        self.start = perf_counter()
        self.calls: list[solvers.Call] = []
        self.retries = 0

    def run(self) -> Attempt:
        s, split = self.scenario, self.split
        centre = scaling.guess(s, split)
        best: tuple[float, Allocation, Reading, str] | None = None
        sought_power = False
        for _ in range(_MAX_STEPS):
            call, reading = self._solve(centre)
            status = call.status
            sound = False
            if reading is not None:
                allocation, energy = repair(s, split, centre, reading, self.tolerance)
                if best is None or energy < best[0]:
                    best = energy, allocation, reading, status
                # The solver's objective bounds this program from below, and the repair from above.
                slack = self._restriction_cost(centre, reading)
                closed = abs(energy - reading.objective) + 4 * slack <= self.tolerance / 10 * energy < np.inf
                if closed and (status == "optimal" or self.retries):
                    break
                # A sound round is held back by the restriction alone, and not by the solver's error.
                sound = slack > max(abs(energy + slack - reading.objective), self.tolerance / 100 * energy)
                centre = recentred(s, split, centre, reading.raw)
            elif split is None and len(centre.senders) and not sought_power and not self._stopped(call):
                # The rates that were guessed may be all that keeps the power above its cap.
                sought_power = True
                if (within_cap := self._least_power(centre)) is not None:
                    centre, sound = within_cap, True
            if (status == "infeasible" and not sound) or self._stopped(call):
                break
            self.retries += not sound
            if self.retries > (_MAX_RETRIES if self.formulation == "scaled" else 0):
                break
        return self._attempt(best, call)

    def _solve(self, centre: Centre, power_only: bool = False) -> tuple[solvers.Call, Reading | None]:
        s, split = self.scenario, self.split
        units = scaling.FORMULATIONS[self.formulation](s, split, centre)
        units = replace(units, objective=units.objective * _NUDGES[self.retries])
        c = coefficients(s, split, centre, units)
        if power_only:
            c |= {name: c[name] * 1e-6 for name in ("compute_cost", "air_cost", "water_cost")}
            c |= {"power_use": 0 * c["power_use"], "power_cap": 1.0}
        if not all(np.isfinite(value).all() for value in c.values()):
            return solvers.Call("solver_error", 0, 0.0, "The program's data overflow."), None
        program = program_for(c, s.users, centre.senders, split is None, self.solver)
        remaining = None if self.time_limit is None else max(self.time_limit - self._elapsed(), 1e-3)
        settings = solvers.settings(self.solver, self.tolerance, remaining, self.formulation == "scaled")
        call = solvers.call(program.problem, self.solver, settings, self.options)
        self.calls.append(call)
        usable = call.answered and all(np.isfinite(v.value).all() for v in program.problem.variables())
        return call, read(program, s, split, centre, units) if usable else None

    def _least_power(self, centre: Centre) -> Centre | None:
        """Follow the sequence with power as the only cost, until it is inside its cap or stops falling."""
        previous = np.inf
        for _ in range(_MAX_STEPS):
            call, reading = self._solve(centre, power_only=True)
            if reading is None or self._stopped(call):
                return None
            centre = recentred(self.scenario, None, centre, reading.raw)
            power = reading.raw.wpt_power.sum()
            if power < self.scenario.max_wpt_power:
                return centre
            if power > previous * (1 - 1e-8):
                return None
            previous = power
        return None

    def _restriction_cost(self, centre: Centre, reading: Reading) -> float:
        """What the bound on xt cost at this answer: its excess, (x - rt)²/4r, at the price of frequency."""
        if reading.clock_price is None:
            return 0.0
        s, senders = self.scenario, centre.senders
        nats, time = (
            ((1 - reading.raw.local_fraction) * s.task_size)[senders],
            reading.raw.offload_time[senders],
        )
        rate = centre.rate(s.deadline)
        excess = (nats - rate * time) ** 2 / (4 * rate * np.abs(s.deadline - time))
        return float(reading.clock_price @ (excess * s.cycles_per_nat[senders]) / s.deadline)

    def _elapsed(self) -> float:
        return perf_counter() - self.start

    def _stopped(self, call: solvers.Call) -> bool:
        """Whether a limit that the user set, on time or on iterations, has been reached."""
        late = self.time_limit is not None and self._elapsed() >= self.time_limit
        capped = call.status != "optimal" and not {"max_iter", "max_iters"}.isdisjoint(self.options)
        return late or capped

    def _attempt(self, best: tuple[float, Allocation, Reading, str] | None, last: solvers.Call) -> Attempt:
        seconds = sum(call.seconds for call in self.calls)
        attempt = Attempt(
            last.status,
            solver=self.solver,
            iterations=sum(call.iterations for call in self.calls),
            build_time=max(self._elapsed() - seconds, 0.0),
            solver_time=seconds,
            note=last.error,
        )
        if best is None:
            return attempt
        _, allocation, reading, status = best
        raw_violation = audit.violation_of(self.scenario, reading.raw, self.split)
        return replace(
            attempt,
            solver_status=status,
            allocation=allocation,
            multipliers=reading.multipliers,
            raw_violation=raw_violation,
            note="",
        )
