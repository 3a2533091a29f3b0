"""The dual method: the kernel's raw output as results."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter
from typing import Any

import numpy as np

from cvxmec.dual import infeasibility, kernel
from cvxmec.dual.state import Record
from cvxmec.model import audit
from cvxmec.model.allocation import Allocation, Multipliers
from cvxmec.model.batch import Batch
from cvxmec.model.keys import Array
from cvxmec.model.result import Result, Status, Timing, verdict
from cvxmec.model.scenario import Scenario

_USERS_PER_CHUNK = 20_000
_OUT_OF_RANGE = "The data span more orders of magnitude than double precision holds. Check their units."


def solve_dual(scenario: Scenario, split: Array | None, tolerance: float) -> Result:
    """The global optimum of (15), or of (13) when `split` is None, or a proof that there is none."""
    start = perf_counter()
    work, summary, detail = kernel.buffers(1, scenario.users, keep_detail=True)
    arguments = scenario._shared[None], scenario._per_user[None], kernel.split_rows(split, 1)
    built = perf_counter()
    kernel.solve_all(*arguments, work, summary, detail)
    solved = perf_counter()
    outcome, passes, wpt, compute, cooling, bound, violation, nu, pi, rho, _ = summary.item(0)

    status: Status
    if outcome == kernel.SOLVED:
        total = wpt + compute + cooling
        gap = audit.relative_gap(total, bound)
        status, message = verdict(gap, violation, tolerance)
        share, time, server, local, beam, energy_price, latency_price = detail[0]
        word = "converged"
        found: dict[str, Any] = {
            "energy": audit.Energy(total, wpt, compute, cooling),
            "lower_bound": bound,
            "gap": gap,
            "violation": violation,
            "raw_violation": violation,
            "objective": total,
            "raw_gap": gap,
            "allocation": Allocation(share, time, server, local, beam),
            "multipliers": Multipliers(energy_price, latency_price, nu, pi, rho),
        }
    elif outcome == kernel.OUT_OF_RANGE:
        status, word, message, found = "failed", "out_of_range", _OUT_OF_RANGE, {}
    else:
        shortfalls, message = infeasibility.explain(scenario, split, work, summary)
        status, word, found = "infeasible", "infeasible", {"shortfalls": shortfalls}
    timing = Timing(built - start, solved - built, perf_counter() - start)
    return Result(scenario, status, message, "dual", "dual", word, passes, timing, **found)


def solve_rows(
    batch: Batch,
    split: Array | None,
    tolerance: float,
    keep_detail: bool,
    threads: int,
    advance: Callable[[int], object],
) -> tuple[dict[str, Any], Array]:
    """A batch, as columns and allocations. Each problem starts cold, so threads cannot change an answer."""
    _, summary, detail = kernel.buffers(len(batch), batch.users, keep_detail)
    size = max(min(_USERS_PER_CHUNK // batch.users, -(-len(batch) // threads)), 1)

    def solve_chunk(first: int) -> int:
        rows = slice(first, min(first + size, len(batch)))
        work, _, scratch = kernel.buffers(1, batch.users, keep_detail=False)
        shares = split if split is None or split.ndim == 1 else split[rows]
        arguments = batch.shared[rows], batch.per_user[rows], kernel.split_rows(shares, rows.stop - first)
        kernel.solve_all(*arguments, work, summary[rows], detail[rows] if keep_detail else scratch)
        return rows.stop - first

    with ThreadPoolExecutor(threads) as pool:
        for count in pool.map(solve_chunk, range(0, len(batch), size)):
            advance(count)
    if keep_detail:
        detail[summary["outcome"] != kernel.SOLVED] = np.nan
    return _columns(summary, tolerance), detail[:, :5]


@np.errstate(invalid="ignore")
def _columns(summary: Record, tolerance: float) -> dict[str, Any]:
    solved = summary["outcome"] == kernel.SOLVED
    figures = {name: np.where(solved, summary[name], np.nan) for name in kernel.FIGURES}
    parts = {f"{part}_energy": figures.pop(part) for part in ("wpt", "compute", "cooling")}
    total, bound = sum(parts.values()), figures.pop("lower_bound")
    gap = np.where(total == 0, 0.0, (total - bound) / total)
    optimal = audit.is_optimal(gap, figures["violation"], tolerance)
    kind = np.select([optimal, solved, summary["outcome"] == kernel.OUT_OF_RANGE], [0, 1, 2], 3)
    status = np.array(["optimal", "inaccurate", "failed", "infeasible"], dtype=object)[kind]
    head = {"status": status, "energy": total, **parts, "lower_bound": bound, "gap": gap}
    return head | figures | {"iterations": summary["iterations"]}
