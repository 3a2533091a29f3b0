"""The dual solver against the fastest general solvers. Prints the table of docs/performance.md.

A peer is charged its own solve time alone, for one solve at 1e-8. We are charged the whole warm call.
"""

import pickle
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from time import perf_counter

import numpy as np
from ipopt import Nlp

import cvxmec
from cvxmec.conic import program
from cvxmec.harness.families import FAMILIES
from cvxmec.harness.measure import machine
from cvxmec.io.markup import TextTable
from cvxmec.model.units import engineering

Row = list[str]
MILLION = """
import pickle, re, sys, cvxmec
result = cvxmec.solve(pickle.load(sys.stdin.buffer))
print(result.status, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def seconds(time: float) -> str:
    return engineering(time, "s")


def median_time(call: Callable[[], object], repeats: int) -> float:
    call()
    times = []
    for _ in range(repeats):
        start = perf_counter()
        call()
        times.append(perf_counter() - start)
    return statistics.median(times)


def cell(users: int, split: float | None, family: str = "cell", seed: int = 1) -> cvxmec.Scenario:
    return FAMILIES[family](
        np.random.default_rng(seed), users, None if split is None else np.full(users, split)
    )


def ours(scenario: cvxmec.Scenario, split: float | None, family: str = "cell") -> float:
    result = cvxmec.solve(scenario, split, tolerance=1e-9)
    prices = result.multipliers
    assert result.status == "optimal" and prices is not None
    assert prices.server_frequency > 0 and prices.cooling == scenario.chiller_coefficient
    assert (prices.wpt_power > 0) == (family == "tight-cell")
    return median_time(lambda: cvxmec.solve(scenario, split), max(7, 20_000 // scenario.users))


def conic_peer(scenario: cvxmec.Scenario, split: float) -> tuple[float, str]:
    """The fastest, however accurate. Clarabel also runs with its stock settings, which give up sooner."""
    peers = []
    stock = {"min_switch_step_length": 0.1, "min_terminate_step_length": 1e-4}
    for solver, options in (
        ("CLARABEL", {}),
        ("CLARABEL", stock),
        ("CLARABEL", stock | {"equilibrate_enable": True}),
        ("ECOS", {}),
    ):
        model = cvxmec.Model(scenario, split)
        results = [
            model.solve(solver, tolerance=1e-5, **options) for _ in range(max(3, 100 // scenario.users))
        ]
        peers.append(
            (statistics.median(r.timing.solver for r in results), f"{solver}, gap {results[0].gap:.0e}")
        )
    return min(peers)


def ipopt_peer(scenario: cvxmec.Scenario, split: None = None) -> tuple[float, str]:
    nlp = Nlp(scenario)
    answers = [nlp.solve() for _ in range(5)]
    gap = cvxmec.certify(scenario, answers[0][0]).gap
    return statistics.median(time for _, time in answers), f"IPOPT, gap {gap:.0e}"


def single_solves() -> Iterator[Row]:
    for users, split, family, target in (
        (5, 0.5, "cell", "10×"),
        (1000, 0.5, "cell", "100×"),
        (10_000, 0.5, "cell", "100×"),
        (1000, None, "cell", "30×, then 100×"),
        (1000, 0.5, "tight-cell", "none"),
        (1000, None, "tight-cell", "none"),
    ):
        scenario = cell(users, split, family)
        time, (peer, name) = (
            ours(scenario, split, family),
            (conic_peer if split else ipopt_peer)(scenario, split),
        )
        work = f"{'Fixed split' if split else 'Joint'}, {users:,} users" + ", both caps" * (family != "cell")
        yield [work, seconds(time), f"{seconds(peer)} ({name})", f"{peer / time:,.0f}×", target]


def batch() -> Iterator[Row]:
    """100,000 cells of five, each with its server capped at 60% of what it would use."""
    problems, pool = 100_000, cell(500_000, None).to_dict()
    arrays = {
        name: np.reshape(value, (problems, 5)) for name, value in pool.items() if isinstance(value, list)
    }
    arrays |= {"max_wpt_power": 1e3, "air_capacity": 1e-6}
    used = cvxmec.solve_many(arrays, allocations=True).filter(regex=r"^server_frequency_\d").sum(axis=1)
    arrays["server_max_frequency"] = 0.6 * used.to_numpy()
    assert (cvxmec.solve_many(arrays, tolerance=1e-9)["status"] == "optimal").all()
    one, two = (median_time(lambda n=n: cvxmec.solve_many(arrays, threads=n), 7) / problems for n in (1, 2))
    rows = ({name: v[row] if np.ndim(v) else v for name, v in arrays.items()} for row in range(20))
    peer = statistics.median(ipopt_peer(cvxmec.Scenario(**row))[0] for row in rows)
    work = "Batch of 100,000 joint problems of 5, each"
    yield [work, seconds(one), f"{seconds(peer)} (IPOPT)", f"{peer / one:,.0f}×", "100×"]
    yield [
        "The same on two threads",
        seconds(two),
        f"{seconds(one)} (one thread)",
        f"{one / two:.2f}×",
        "1.7×",
    ]


def million() -> Iterator[Row]:
    small, large = cell(100_000, None), cell(1_000_000, None)
    base, time = ours(small, None), ours(large, None)
    work = "Joint, 1,000,000 users"
    yield [
        work,
        seconds(time),
        f"{seconds(base)} (100,000 users)",
        f"{time / base:.1f}× the time",
        "at most 12×",
    ]
    child = subprocess.run(
        [sys.executable, "-c", MILLION], input=pickle.dumps(large), capture_output=True, check=True
    )
    status, kibibytes = child.stdout.split()
    assert status == b"optimal"
    yield ["Its whole process, at the peak", f"{int(kibibytes) * 1024 / 1e6:.0f} MB", "", "", "under 600 MB"]


def conic_resolve() -> Iterator[Row]:
    """The first call is the first for its shape of program, with CVXPY already loaded and warm."""
    firsts, later = [], []
    for seed in range(15):
        program._template.cache_clear()
        firsts.append(cvxmec.solve(cell(5, 0.5, seed=seed), 0.5, method="conic").timing.wall)
        later.append(cvxmec.solve(cell(5, 0.5, seed=100 + seed), 0.5, method="conic").timing.wall)
    first, again = statistics.median(firsts), statistics.median(later)
    work = "Conic re-solve, 5 users, new data"
    yield [work, seconds(again), f"{seconds(first)} (first call)", f"{first / again:.1f}×", "5×"]


if __name__ == "__main__":
    table = [*single_solves(), *batch(), *million(), *conic_resolve()]
    print(TextTable(["Work", "Ours", "Against", "Ratio", "Target"], table, 5).markdown())
    print("; ".join(machine().values()))
