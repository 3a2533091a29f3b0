"""One run, timed and judged. This is the code that a worker process executes."""

import json
import os
import platform
import statistics
import sys
import types
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from time import perf_counter
from typing import Any

from cvxmec.harness.comparison import errors, load_libraries
from cvxmec.harness.runs import Algorithm, Run
from cvxmec.model.allocation import Allocation, Multipliers, read_record
from cvxmec.model.result import Attempt, Result
from cvxmec.model.scenario import Scenario
from cvxmec.solving import judge, proof, solve

PREPARATION_LIMIT = 300.0  # seconds for imports, compiling and judging, which are not the solver's
LONG_RUN = 0.5  # seconds: a first call this long owes little to warming up, and is not repeated
_PACKAGES = ("cvxmec", "cvxpy", "clarabel", "ecos", "scs", "numba", "numpy", "scipy")
Allow = Callable[[float], None]  # tells the supervisor how long the next step may take


def measure(run: Run, allow: Allow) -> dict[str, Any]:
    """The measured columns of a row."""
    scenario, split = run.instance.scenario, run.instance.split
    reference = proof(scenario, split)
    call = _caller(run)

    def timed() -> Result:
        allow(run.time_limit)
        result = call()
        allow(PREPARATION_LIMIT)
        if result.timing.wall > run.time_limit:
            raise TimeoutError
        return result

    first = timed()
    results = [first] if first.timing.wall > LONG_RUN else [timed() for _ in range(run.repeats)]
    # An algorithm that draws random numbers is held to its worst repeat.
    result = max(results, key=lambda r: (not _succeeded(r), abs(r.gap or 0.0)))
    walls = [r.timing.wall for r in results]
    row = {
        "status": result.status,
        "solver_status": result.solver_status,
        "feasible": reference.status != "infeasible",
        "success": _succeeded(result),
        "false_optimal": result.solver_status in ("optimal", "converged") and result.status != "optimal",
        "false_infeasible": _claims_infeasible(result) and reference.status == "optimal",
        "energy": result.energy and result.energy.total,
        **{
            name: getattr(result, name)
            for name in ("lower_bound", "gap", "violation", "raw_violation", "iterations")
        },
        **errors(result, reference),
        "warmup_time": first.timing.wall,
        **{
            f"{part}_time": statistics.median(getattr(r.timing, part) for r in results)
            for part in ("build", "solver", "wall")
        },
        "wall_min": min(walls),
        "wall_max": max(walls),
        "repeats": len(results),
        "message": result.message,
    }
    if result.options:
        row["options"] = json.dumps(result.options, default=str)
    return row


def _succeeded(result: Result) -> bool:
    """On an infeasible problem the solver has to say so itself: our proof earns it nothing."""
    return result.status == "optimal" or (result.status == "infeasible" and _claims_infeasible(result))


def _claims_infeasible(result: Result) -> bool:
    return result.solver_status.startswith("infeasible")


def _caller(run: Run) -> Callable[[], Result]:
    c, scenario, split = run.contender, run.instance.scenario, run.instance.split
    if c.algorithm is None:
        load_libraries(c.method, c.solver)
        return lambda: solve(
            scenario, split, method=c.method, solver=c.solver, tolerance=run.tolerance, **run.solve_options()
        )
    function = _load_function(c.algorithm)

    def call() -> Result:
        shares = None if split is None else split.copy()
        start = perf_counter()
        answer = function(scenario, shares, run.tolerance, **c.options)
        seconds = perf_counter() - start
        result = judge(
            scenario,
            split,
            replace(_attempt(answer, scenario), solver_time=seconds),
            "function",
            run.tolerance,
        )
        return replace(result, timing=replace(result.timing, wall=seconds))

    return call


def _attempt(answer: Any, scenario: Scenario) -> Attempt:
    """An allocation, or one with multipliers, claims to be optimal. None claims infeasibility."""
    if isinstance(answer, Result):
        if answer.allocation is None:
            return Attempt("infeasible" if answer.status == "infeasible" else "failed")
        answer = answer.allocation, answer.multipliers
    if answer is None:
        return Attempt("infeasible")
    allocation, prices = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
    multipliers = None if prices is None else read_record(Multipliers, prices, scenario.users)
    return Attempt("optimal", read_record(Allocation, allocation, scenario.users), multipliers)


@cache
def _load_function(algorithm: Algorithm) -> Callable[..., Any]:
    path = Path(algorithm.path)
    module = types.ModuleType(f"cvxmec_algorithm_{len(sys.modules)}")
    sys.modules[module.__name__] = module
    module.__file__ = str(path)
    sys.path.append(str(path.parent))  # for the modules that lie beside it
    exec(compile(algorithm.source, str(path), "exec"), vars(module))
    return getattr(module, algorithm.function)


@cache
def machine() -> dict[str, str]:
    import cpuinfo

    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            continue
    info = Path("/proc/cpuinfo")  # read directly where it exists, as cpuinfo takes a second
    names = (
        [
            line.partition(":")[2].strip()
            for line in info.read_text().splitlines()
            if line.startswith("model name")
        ]
        if info.exists()
        else []
    )
    return {
        "cpu": names[0] if names else cpuinfo.get_cpu_info().get("brand_raw", platform.machine()),
        "system": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        "versions": ", ".join(f"{name} {number}" for name, number in versions.items()),
    }
